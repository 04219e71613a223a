#include "stirvault/constraints_read.h"

#include "extension.h"

#include "stirvault/certificate.h"

#include <openssl/asn1t.h>

/* 1.3.6.1.5.5.7.1.27 and .33, which OpenSSL 3.0 has no names for. */
#define PLAIN_DER "\x2B\x06\x01\x05\x05\x07\x01\x1B"
#define ENHANCED_DER "\x2B\x06\x01\x05\x05\x07\x01\x21"

typedef struct {
    ASN1_IA5STRING *claim;
    OPENSSL_STACK *values;
} CLAIM_VALUES;

typedef struct {
    OPENSSL_STACK *include;
    OPENSSL_STACK *permitted;
    OPENSSL_STACK *exclude; /* only in the enhanced extension */
} CONSTRAINTS;

/* clang-format off */
ASN1_SEQUENCE(CLAIM_VALUES) = {
    ASN1_SIMPLE(CLAIM_VALUES, claim, ASN1_IA5STRING),
    ASN1_SEQUENCE_OF(CLAIM_VALUES, values, ASN1_UTF8STRING),
} static_ASN1_SEQUENCE_END(CLAIM_VALUES)

ASN1_SEQUENCE(CONSTRAINTS) = {
    ASN1_EXP_SEQUENCE_OF_OPT(CONSTRAINTS, include, ASN1_IA5STRING, 0),
    ASN1_EXP_SEQUENCE_OF_OPT(CONSTRAINTS, permitted, CLAIM_VALUES, 1),
    ASN1_EXP_SEQUENCE_OF_OPT(CONSTRAINTS, exclude, ASN1_IA5STRING, 2),
} static_ASN1_SEQUENCE_END(CONSTRAINTS)

static bool is_enhanced(X509_EXTENSION *extension)
/* clang-format on */
{
    return oid_is(X509_EXTENSION_get_object(extension), ENHANCED_DER);
}

bool constraints_is_extension(X509_EXTENSION *extension)
{
    return is_enhanced(extension) || oid_is(X509_EXTENSION_get_object(extension), PLAIN_DER);
}

bool constraints_are_present(const X509 *certificate)
{
    X509_EXTENSION *extension = NULL;
    return extensions_find(certificate, constraints_is_extension, &extension) > 0;
}

typedef bool item_reader(json_t *array, const void *item);

/* Null for an empty list too, which the syntax forbids. */
static json_t *read_list(const OPENSSL_STACK *items, item_reader *add)
{
    json_t *array = json_array();
    bool ok = OPENSSL_sk_num(items) > 0;
    for (int i = 0; ok && i < OPENSSL_sk_num(items); i++) {
        ok = add(array, OPENSSL_sk_value(items, i));
    }
    return json_keep_if(ok, array);
}

/* Names go into messages and logs. */
static json_t *read_name(const ASN1_IA5STRING *string)
{
    struct view name = asn1_view(string);
    return view_is_printable(name) ? json_stringn(name.ptr, name.len) : NULL;
}

static bool add_name(json_t *array, const void *item)
{
    return json_array_append_new(array, read_name(item)) == 0;
}

/* What the text is as JSON of any type, within the limits for a payload; or null. */
static bool parse_value(struct view text, json_t **value)
{
    struct buffer wrapped = {0};
    buffer_printf(&wrapped, "{\"\":%.*s}", VIEW_ARG(text));
    struct error ignored;
    json_t *object = json_parse_object(buffer_view(&wrapped), &ignored);
    *value = json_object_size(object) == 1 ? json_incref(json_object_get(object, "")) : NULL;
    bool ok = !wrapped.failed;
    json_decref(object);
    buffer_free(&wrapped);
    return ok;
}

/* A value is text, and no RFC says how it stands for a claim that is not a string. A string claim
 * is compared bare, and any other with the text read as JSON. The text of an object or an array
 * permits no string, or a signer could evade what the structure means by quoting it. */
static bool add_value(json_t *array, const void *item)
{
    struct view text = asn1_view(item);
    json_t *parsed = NULL;
    bool ok = !view_contains(text, '\0') && parse_value(text, &parsed) &&
              (!parsed || json_is_string(parsed) || json_array_append(array, parsed) == 0) &&
              (json_is_object(parsed) || json_is_array(parsed) ||
               json_array_append_new(array, json_stringn(text.ptr, text.len)) == 0);
    json_decref(parsed);
    return ok;
}

static bool add_rule(json_t *array, const void *item)
{
    const CLAIM_VALUES *rule = item;
    return json_array_append_new(array, json_pack("{so so}", "claim", read_name(rule->claim),
                                                  "values", read_list(rule->values, add_value))) ==
           0;
}

static bool add_member(json_t *object, const char *name, const OPENSSL_STACK *items,
                       item_reader *add)
{
    return !items || json_object_set_new(object, name, read_list(items, add)) == 0;
}

static json_t *decode(X509_EXTENSION *extension)
{
    ASN1_VALUE *value = extension_decode(extension, ASN1_ITEM_rptr(CONSTRAINTS));
    const CONSTRAINTS *read = (const CONSTRAINTS *)value;
    json_t *object = json_object();
    bool ok = read && (!read->exclude || is_enhanced(extension)) &&
              add_member(object, CONSTRAINT_INCLUDE, read->include, add_name) &&
              add_member(object, CONSTRAINT_VALUES, read->permitted, add_rule) &&
              add_member(object, CONSTRAINT_EXCLUDE, read->exclude, add_name) &&
              json_object_size(object) > 0;
    ASN1_item_free(value, ASN1_ITEM_rptr(CONSTRAINTS));
    return json_keep_if(ok, object);
}

/* RFC 9118 section 3: the certificate is then treated as if it had no such extension. */
static bool excludes_base_claim(const json_t *constraints)
{
    const json_t *excluded = json_object_get(constraints, CONSTRAINT_EXCLUDE);
    return json_has_text(excluded, "iat") || json_has_text(excluded, "orig") ||
           json_has_text(excluded, "dest");
}

bool constraints_read(const X509 *certificate, json_t **constraints, struct error *error)
{
    *constraints = NULL;
    X509_EXTENSION *extension = NULL;
    int count = extensions_find(certificate, constraints_is_extension, &extension);
    if (count != 1) {
        return count == 0 || FAIL(error, "it has more than one extension for claim constraints");
    }
    json_t *read = decode(extension);
    if (!read) {
        return FAIL(error, "its claim constraints are malformed");
    }
    *constraints = json_keep_if(!excludes_base_claim(read), read);
    return true;
}
