#include "stirvault/tnauthlist.h"

#include "stirvault/certificate.h"
#include "stirvault/number_list.h"

#include <inttypes.h>
#include <openssl/asn1t.h>
#include <openssl/err.h>
#include <stdio.h>

/* 1.3.6.1.5.5.7.1.26, which OpenSSL 3.0 has no name for. */
#define OID_TEXT "1.3.6.1.5.5.7.1.26"
#define OID_DER "\x2B\x06\x01\x05\x05\x07\x01\x1A"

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
    const ASN1_OBJECT *oid = X509_EXTENSION_get_object(extension);
    return view_is((struct view){(const char *)OBJ_get0_data(oid), OBJ_length(oid)}, OID_DER);
}

static int find_lists(const X509 *certificate, X509_EXTENSION **last)
{
    int count = 0;
    for (int i = 0; i < X509_get_ext_count(certificate); i++) {
        if (tnauthlist_is_extension(X509_get_ext(certificate, i))) {
            *last = X509_get_ext(certificate, i);
            count++;
        }
    }
    return count;
}

bool tnauthlist_is_present(const X509 *certificate)
{
    X509_EXTENSION *extension = NULL;
    return find_lists(certificate, &extension) > 0;
}

/* OpenSSL reads BER and stops at the end of the value, so DER is shown by encoding it again. */
static bool encodes_to(const ASN1_VALUE *list, struct view der)
{
    unsigned char *again = NULL;
    int len = ASN1_item_i2d(list, &again, ASN1_ITEM_rptr(TN_LIST));
    bool same = len > 0 && view_equal((struct view){(const char *)again, (size_t)len}, der);
    OPENSSL_free(again);
    return same;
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
    ERR_clear_error();
}

/* The caller frees it with free_list. */
static ASN1_VALUE *decode_list(const X509 *certificate, struct error *error)
{
    X509_EXTENSION *extension = NULL;
    int count = find_lists(certificate, &extension);
    if (count != 1) {
        error_set(error, "it has %s TNAuthList", count == 0 ? "no" : "more than one");
        return NULL;
    }
    struct view der = asn1_view(X509_EXTENSION_get_data(extension));
    const unsigned char *at = (const unsigned char *)der.ptr;
    ASN1_VALUE *list = ASN1_item_d2i(NULL, &at, (long)der.len, ASN1_ITEM_rptr(TN_LIST));
    if (!list || !encodes_to(list, der)) {
        error_set(error, "its TNAuthList is malformed");
        free_list(list);
        return NULL;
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

X509_EXTENSION *tnauthlist_make(const char *spc)
{
    TN_ENTRY entry = {.type = ENTRY_SPC, .value.spc = ASN1_IA5STRING_new()};
    OPENSSL_STACK *entries = OPENSSL_sk_new_null();
    ASN1_OBJECT *oid = OBJ_txt2obj(OID_TEXT, 1);
    ASN1_STRING *der = NULL;
    X509_EXTENSION *extension = NULL;
    if (entry.value.spc && entries && oid && ASN1_STRING_set(entry.value.spc, spc, -1) == 1 &&
        OPENSSL_sk_push(entries, &entry) == 1 &&
        ASN1_item_pack(entries, ASN1_ITEM_rptr(TN_LIST), &der)) {
        extension = X509_EXTENSION_create_by_OBJ(NULL, oid, 0, der);
    }
    ASN1_STRING_free(der);
    ASN1_OBJECT_free(oid);
    OPENSSL_sk_free(entries);
    ASN1_IA5STRING_free(entry.value.spc);
    return extension;
}

bool spc_check(const char *text, struct error *error)
{
    struct view spc = view_of(text);
    return (spc.len > 0 && spc.len <= SPC_LEN_MAX &&
            view_only(spc, "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ")) ||
           FAIL(error, "an SPC is 1 to %d digits and capital letters", SPC_LEN_MAX);
}
