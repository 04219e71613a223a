#include "stirvault/tnauthlist.h"

#include "extension.h"

#include "stirvault/certificate.h"
#include "stirvault/number_list.h"

#include <inttypes.h>
#include <openssl/asn1t.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdio.h>

/* 1.3.6.1.5.5.7.1.26, which OpenSSL 3.0 has no name for. */
#define OID_TEXT "1.3.6.1.5.5.7.1.26"
#define OID_DER "\x2B\x06\x01\x05\x05\x07\x01\x1A"
/* 1.3.6.1.5.5.7.48.14, the access method of a list by reference. */
#define REFERENCE_DER "\x2B\x06\x01\x05\x05\x07\x30\x0E"

#define TN_LEN_MAX 15

typedef struct {
    ASN1_IA5STRING *start;
    ASN1_INTEGER *count;
} TN_RANGE;

enum {
    ENTRY_SPC,
    ENTRY_RANGE,
    ENTRY_ONE,
};

typedef struct {
    int type;
    union {
        ASN1_IA5STRING *spc;
        TN_RANGE *range;
        ASN1_IA5STRING *one;
    } value;
} TN_ENTRY;

/* clang-format off */
ASN1_SEQUENCE(TN_RANGE) = {
    ASN1_SIMPLE(TN_RANGE, start, ASN1_IA5STRING),
    ASN1_SIMPLE(TN_RANGE, count, ASN1_INTEGER),
} static_ASN1_SEQUENCE_END(TN_RANGE)

ASN1_CHOICE(TN_ENTRY) = {
    ASN1_EXP(TN_ENTRY, value.spc, ASN1_IA5STRING, ENTRY_SPC),
    ASN1_EXP(TN_ENTRY, value.range, TN_RANGE, ENTRY_RANGE),
    ASN1_EXP(TN_ENTRY, value.one, ASN1_IA5STRING, ENTRY_ONE),
} static_ASN1_CHOICE_END(TN_ENTRY)

ASN1_ITEM_TEMPLATE(TN_LIST) = ASN1_EX_TEMPLATE_TYPE(ASN1_TFLG_SEQUENCE_OF, 0, entries, TN_ENTRY)
static_ASN1_ITEM_TEMPLATE_END(TN_LIST)

bool tnauthlist_is_extension(X509_EXTENSION *extension)
/* clang-format on */
{
    return oid_is(X509_EXTENSION_get_object(extension), OID_DER);
}

bool tnauthlist_is_present(const X509 *certificate)
{
    X509_EXTENSION *extension = NULL;
    return extensions_find(certificate, tnauthlist_is_extension, &extension) > 0;
}

static bool refers_to_list(X509_EXTENSION *extension)
{
    if (OBJ_obj2nid(X509_EXTENSION_get_object(extension)) != NID_info_access) {
        return false;
    }
    AUTHORITY_INFO_ACCESS *access = X509V3_EXT_d2i(extension);
    bool found = false;
    for (int i = 0; i < sk_ACCESS_DESCRIPTION_num(access); i++) {
        found |= oid_is(sk_ACCESS_DESCRIPTION_value(access, i)->method, REFERENCE_DER);
    }
    AUTHORITY_INFO_ACCESS_free(access);
    ERR_clear_error();
    return found;
}

bool tnauthlist_check_not_by_reference(const X509 *certificate, struct error *error)
{
    X509_EXTENSION *extension = NULL;
    return extensions_find(certificate, refers_to_list, &extension) == 0 ||
           FAIL(error, "its number list is given by reference, so its scope cannot be known");
}

static bool check_code(struct view code, struct error *error)
{
    return (code.len > 0 && code.len <= SPC_LEN_MAX && view_is_printable(code) &&
            !view_contains(code, ' ')) ||
           FAIL(error, "its SPC is not 1 to %d printable characters", SPC_LEN_MAX);
}

static bool take_spc(const OPENSSL_STACK *entries, struct spc *spc, struct error *error)
{
    const TN_ENTRY *entry = OPENSSL_sk_value(entries, 0);
    if (OPENSSL_sk_num(entries) != 1 || entry->type != ENTRY_SPC) {
        return FAIL(error, "its TNAuthList is not exactly one SPC");
    }
    struct view code = asn1_view(entry->value.spc);
    if (!check_code(code, error)) {
        return false;
    }
    snprintf(spc->text, sizeof spc->text, "%.*s", VIEW_ARG(code));
    return true;
}

static void free_list(ASN1_VALUE *list)
{
    ASN1_item_free(list, ASN1_ITEM_rptr(TN_LIST));
}

/* The caller frees it with free_list. */
static ASN1_VALUE *decode_list(const X509 *certificate, struct error *error)
{
    if (!tnauthlist_check_not_by_reference(certificate, error)) {
        return NULL;
    }
    X509_EXTENSION *extension = NULL;
    int count = extensions_find(certificate, tnauthlist_is_extension, &extension);
    if (count != 1) {
        error_set(error, "it has %s TNAuthList", count == 0 ? "no" : "more than one");
        return NULL;
    }
    ASN1_VALUE *list = extension_decode(extension, ASN1_ITEM_rptr(TN_LIST));
    if (!list) {
        error_set(error, "its TNAuthList is malformed");
    }
    return list;
}

bool tnauthlist_read_spc(const X509 *certificate, struct spc *spc, struct error *error)
{
    *spc = (struct spc){""};
    ASN1_VALUE *list = decode_list(certificate, error);
    bool ok = list && take_spc((const OPENSSL_STACK *)list, spc, error);
    free_list(list);
    return ok;
}

/* A table holds only digits, so an entry with "*" or "#" covers nothing. */
static bool add_numbers(struct number_table *table, struct view start, int64_t count,
                        struct error *error)
{
    int64_t first = 0;
    if (start.len == 0 || start.len > TN_LEN_MAX || !view_only(start, "0123456789#*") ||
        count < 1) {
        return FAIL(error, "its TNAuthList has a malformed number or range");
    }
    if (!view_to_int(start, &first)) {
        return true;
    }
    char last[24];
    snprintf(last, sizeof last, "%0*" PRIu64, (int)start.len,
             (uint64_t)first + (uint64_t)count - 1);
    return number_table_add_range(table, start, view_of(last), NULL, error) ||
           FAIL_IN(error, "its TNAuthList");
}

static bool add_entry(struct tn_scope *scope, const TN_ENTRY *entry, struct error *error)
{
    if (entry->type == ENTRY_SPC) {
        scope->has_spc = true;
        return check_code(asn1_view(entry->value.spc), error);
    }
    scope->listed = scope->listed ? scope->listed : number_table_new();
    if (!scope->listed) {
        return FAIL(error, "out of memory");
    }
    if (entry->type == ENTRY_ONE) {
        return add_numbers(scope->listed, asn1_view(entry->value.one), 1, error);
    }
    int64_t count = 0;
    bool counted = ASN1_INTEGER_get_int64(&count, entry->value.range->count) == 1;
    return add_numbers(scope->listed, asn1_view(entry->value.range->start), counted ? count : 0,
                       error);
}

bool tnauthlist_read_scope(const X509 *certificate, struct tn_scope *scope, struct error *error)
{
    *scope = (struct tn_scope){0};
    ASN1_VALUE *list = decode_list(certificate, error);
    const OPENSSL_STACK *entries = (const OPENSSL_STACK *)list;
    bool ok = list && (OPENSSL_sk_num(entries) > 0 || FAIL(error, "its TNAuthList is empty"));
    for (int i = 0; ok && i < OPENSSL_sk_num(entries); i++) {
        ok = add_entry(scope, OPENSSL_sk_value(entries, i), error);
    }
    free_list(list);
    if (!ok) {
        number_table_free(scope->listed);
        *scope = (struct tn_scope){0};
    } else if (scope->listed) {
        number_table_close(scope->listed);
    }
    return ok;
}

/* A new object, whose keys are the list's well-formed SPCs in their order; null without memory. */
static json_t *collect_spcs(const X509 *certificate)
{
    struct error ignored;
    ASN1_VALUE *list = decode_list(certificate, &ignored);
    const OPENSSL_STACK *entries = (const OPENSSL_STACK *)list;
    json_t *spcs = json_object();
    bool ok = true;
    for (int i = 0; ok && i < OPENSSL_sk_num(entries); i++) {
        const TN_ENTRY *entry = OPENSSL_sk_value(entries, i);
        struct view code = entry->type == ENTRY_SPC ? asn1_view(entry->value.spc) : view_of("");
        ok = !check_code(code, &ignored) ||
             json_object_setn_new(spcs, code.ptr, code.len, json_true()) == 0;
    }
    free_list(list);
    return json_keep_if(ok, spcs);
}

struct spc tnauthlist_first_spc(const X509 *certificate)
{
    json_t *spcs = collect_spcs(certificate);
    const char *first = json_object_iter_key(json_object_iter(spcs));
    struct spc spc;
    snprintf(spc.text, sizeof spc.text, "%s", first ? first : "");
    json_decref(spcs);
    return spc;
}

static bool holds_spcs(const X509 *parent, const X509 *child, struct error *error)
{
    json_t *held = collect_spcs(parent);
    json_t *claimed = collect_spcs(child);
    bool ok = json_object_size(claimed) > 0 || FAIL(error, "out of memory");
    for (void *at = json_object_iter(claimed); ok && at; at = json_object_iter_next(claimed, at)) {
        ok = json_object_get(held, json_object_iter_key(at)) ||
             FAIL(error, "its SPC %s is not the CA's", json_object_iter_key(at));
    }
    json_decref(held);
    json_decref(claimed);
    return ok;
}

static bool holds_numbers(const struct number_table *held, const struct number_table *claimed,
                          struct error *error)
{
    struct number_table *beyond = number_table_without(claimed, held);
    struct number first;
    uint64_t count = 0;
    bool ok = (beyond || FAIL(error, "out of memory")) &&
              (!number_table_range_at(beyond, 0, &first, &count) ||
               FAIL(error, "its number %s is not the CA's", first.text));
    number_table_free(beyond);
    return ok;
}

bool tnauthlist_encompasses(const X509 *parent, const X509 *child, struct error *error)
{
    struct tn_scope held;
    struct tn_scope claimed;
    if (!tnauthlist_read_scope(parent, &held, error)) {
        return false;
    }
    bool ok = tnauthlist_read_scope(child, &claimed, error) &&
              (!claimed.has_spc || holds_spcs(parent, child, error)) &&
              (held.has_spc || holds_numbers(held.listed, claimed.listed, error));
    number_table_free(held.listed);
    number_table_free(claimed.listed);
    return ok || FAIL_IN(error, "it does not encompass '%s'",
                         name_format(X509_get_subject_name(child)).text);
}

/* A new entry at the end of the list, with `text` as its SPC, its number or its range's start. */
static TN_ENTRY *append_entry(OPENSSL_STACK *entries, int type, const char *text)
{
    TN_ENTRY *entry = (TN_ENTRY *)ASN1_item_new(ASN1_ITEM_rptr(TN_ENTRY));
    if (!entry || OPENSSL_sk_push(entries, entry) <= 0) {
        ASN1_item_free((ASN1_VALUE *)entry, ASN1_ITEM_rptr(TN_ENTRY));
        return NULL;
    }
    entry->type = type;
    ASN1_IA5STRING *string = NULL;
    if (type == ENTRY_RANGE) {
        entry->value.range = (TN_RANGE *)ASN1_item_new(ASN1_ITEM_rptr(TN_RANGE));
        string = entry->value.range ? entry->value.range->start : NULL;
    } else {
        string = entry->value.one = ASN1_IA5STRING_new();
    }
    return string && ASN1_STRING_set(string, text, -1) == 1 ? entry : NULL;
}

static bool append_numbers(OPENSSL_STACK *entries, const char *first, uint64_t count)
{
    const TN_ENTRY *entry = append_entry(entries, count == 1 ? ENTRY_ONE : ENTRY_RANGE, first);
    return entry && (count == 1 || ASN1_INTEGER_set_uint64(entry->value.range->count, count) == 1);
}

/* Start plus count must be under 10^digits (RFC 8226 section 9), so all nines stands alone. */
static bool append_range(OPENSSL_STACK *entries, const struct number *first, uint64_t count)
{
    struct view start = view_of(first->text);
    int64_t value = 0;
    view_to_int(start, &value);
    char last[24];
    snprintf(last, sizeof last, "%0*" PRIu64, (int)start.len, (uint64_t)value + count - 1);
    return count > 1 && view_only(view_of(last), "9")
               ? append_numbers(entries, first->text, count - 1) && append_numbers(entries, last, 1)
               : append_numbers(entries, first->text, count);
}

/* Takes over the entries. */
static X509_EXTENSION *make_extension(bool is_whole, OPENSSL_STACK *entries)
{
    ASN1_OBJECT *oid = OBJ_txt2obj(OID_TEXT, 1);
    ASN1_STRING *der = NULL;
    X509_EXTENSION *extension =
        is_whole && oid && ASN1_item_pack(entries, ASN1_ITEM_rptr(TN_LIST), &der)
            ? X509_EXTENSION_create_by_OBJ(NULL, oid, 0, der)
            : NULL;
    ASN1_STRING_free(der);
    ASN1_OBJECT_free(oid);
    free_list((ASN1_VALUE *)entries);
    return extension;
}

X509_EXTENSION *tnauthlist_make(const char *spc)
{
    OPENSSL_STACK *entries = OPENSSL_sk_new_null();
    return make_extension(entries && append_entry(entries, ENTRY_SPC, spc), entries);
}

X509_EXTENSION *tnauthlist_make_numbers(const struct number_table *numbers, struct error *error)
{
    error_set(error, "out of memory");
    OPENSSL_STACK *entries = OPENSSL_sk_new_null();
    bool ok = entries && (!number_table_is_empty(numbers) || FAIL(error, "there are no numbers"));
    struct number first;
    uint64_t count = 0;
    for (size_t i = 0; ok && number_table_range_at(numbers, i, &first, &count); i++) {
        ok = (view_of(first.text).len <= TN_LEN_MAX ||
              FAIL(error, "%s has more than %d digits", first.text, TN_LEN_MAX)) &&
             append_range(entries, &first, count);
    }
    return make_extension(ok, entries);
}

bool spc_check(const char *text, struct error *error)
{
    struct view spc = view_of(text);
    return (spc.len > 0 && spc.len <= SPC_LEN_MAX &&
            view_only(spc, "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ")) ||
           FAIL(error, "an SPC is 1 to %d digits and capital letters", SPC_LEN_MAX);
}
