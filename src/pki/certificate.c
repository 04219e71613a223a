#include "stirvault/certificate.h"

#include "pem.h"

#include <limits.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <string.h>
#include <time.h>

/* Reads one certificate from the front of `der`, and moves past it. */
static bool take_der(certificate_list *list, struct view *der, struct error *error)
{
    const unsigned char *at = (const unsigned char *)der->ptr;
    X509 *certificate = d2i_X509(NULL, &at, (long)der->len);
    if (!certificate) {
        return FAIL(error, "certificate %d is damaged", sk_X509_num(list) + 1);
    }
    *der = view_skip(*der, (size_t)((const char *)at - der->ptr));
    bool ok = X509_add_cert(list, certificate, X509_ADD_FLAG_UP_REF | X509_ADD_FLAG_NO_DUP) == 1;
    X509_free(certificate);
    return ok || FAIL(error, "out of memory");
}

static bool take_pem(certificate_list *list, struct view *bytes, struct error *error)
{
    struct buffer der = {0};
    bool ok = pem_take_block(bytes, PEM_STRING_X509, &der, error) &&
              take_der(list, &(struct view){der.data, der.len}, error);
    buffer_free(&der);
    return ok;
}

static bool take_all(certificate_list *list, struct view bytes, struct error *error)
{
    bool is_der = pem_is_der(bytes);
    while (is_der ? view_trim(bytes).len > 0 : pem_has_block(bytes)) {
        if (!(is_der ? take_der : take_pem)(list, &bytes, error)) {
            return false;
        }
    }
    return sk_X509_num(list) > 0 ||
           FAIL(error, view_is_utf16(bytes) ? "the text is UTF-16; save it as UTF-8"
                                            : "no certificate found, in PEM or DER");
}

certificate_list *certificates_parse(struct view bytes, struct error *error)
{
    certificate_list *list = bytes.len <= INT_MAX ? sk_X509_new_null() : NULL;
    if (!list) {
        error_set(error, "out of memory");
    } else if (!take_all(list, bytes, error)) {
        certificates_free(list);
        list = NULL;
    }
    ERR_clear_error();
    return list;
}

void certificates_free(certificate_list *list)
{
    sk_X509_pop_free(list, X509_free);
}

bool certificates_add(certificate_list *list, const certificate_list *more)
{
    for (int i = 0; i < sk_X509_num(more); i++) {
        if (X509_add_cert(list, sk_X509_value(more, i), X509_ADD_FLAG_UP_REF) != 1) {
            return false;
        }
    }
    return true;
}

bool certificates_have_key(const certificate_list *list, const X509 *certificate)
{
    const EVP_PKEY *key = X509_get0_pubkey(certificate);
    for (int i = 0; key && i < sk_X509_num(list); i++) {
        const EVP_PKEY *other = X509_get0_pubkey(sk_X509_value(list, i));
        if (other && EVP_PKEY_eq(key, other) == 1) {
            return true;
        }
    }
    return false;
}

static bool issues_another(const certificate_list *list, const X509 *certificate)
{
    for (int i = 0; i < sk_X509_num(list); i++) {
        const X509 *other = sk_X509_value(list, i);
        if (other != certificate &&
            X509_NAME_cmp(X509_get_issuer_name(other), X509_get_subject_name(certificate)) == 0) {
            return true;
        }
    }
    return false;
}

X509 *certificates_find_leaf(const certificate_list *list, struct error *error)
{
    X509 *leaf = NULL;
    for (int i = 0; i < sk_X509_num(list); i++) {
        X509 *candidate = sk_X509_value(list, i);
        if ((X509_get_extension_flags(candidate) & EXFLAG_CA) || issues_another(list, candidate)) {
            continue;
        }
        if (leaf) {
            error_set(error, "there is more than one end-entity certificate");
            return NULL;
        }
        leaf = candidate;
    }
    if (!leaf) {
        error_set(error, "there is no end-entity certificate, only CAs");
    }
    return leaf;
}

static void drain(struct buffer *out, BIO *memory, bool written)
{
    char *data = NULL;
    long len = written ? BIO_get_mem_data(memory, &data) : 0;
    out->failed |= !written;
    buffer_add(out, (struct view){data, (size_t)len});
    BIO_free(memory);
}

void certificate_write(struct buffer *out, const X509 *certificate)
{
    BIO *memory = BIO_new(BIO_s_mem());
    drain(out, memory, memory && PEM_write_bio_X509(memory, certificate) == 1);
}

void certificates_write(struct buffer *out, const certificate_list *list)
{
    for (int i = 0; i < sk_X509_num(list); i++) {
        certificate_write(out, sk_X509_value(list, i));
    }
}

void public_key_write(struct buffer *out, const EVP_PKEY *key)
{
    BIO *memory = BIO_new(BIO_s_mem());
    drain(out, memory, memory && PEM_write_bio_PUBKEY(memory, key) == 1);
}

int64_t asn1_unix_time(const ASN1_TIME *time, int64_t unreadable)
{
    struct tm calendar;
    return time && ASN1_TIME_to_tm(time, &calendar) == 1 ? timegm(&calendar) : unreadable;
}

struct validity certificate_validity(const X509 *certificate)
{
    return (struct validity){asn1_unix_time(X509_get0_notBefore(certificate), INT64_MAX),
                             asn1_unix_time(X509_get0_notAfter(certificate), 0)};
}

struct validity validity_overlap(struct validity a, struct validity b)
{
    return (struct validity){a.not_before > b.not_before ? a.not_before : b.not_before,
                             a.not_after < b.not_after ? a.not_after : b.not_after};
}

bool validity_ends_soon(struct validity validity, int64_t now)
{
    int64_t left = validity.not_after - now;
    return left < 14 * 86400 && left <= validity.not_after / 4 - validity.not_before / 4;
}

/* Of two editions of an issuer, a verifier can use the one that lasts longer. */
X509 *certificates_find_issuer(const certificate_list *list, const X509 *certificate)
{
    X509 *issuer = NULL;
    for (int i = 0; i < sk_X509_num(list); i++) {
        X509 *other = sk_X509_value(list, i);
        if (X509_NAME_cmp(X509_get_issuer_name(certificate), X509_get_subject_name(other)) == 0 &&
            (!issuer ||
             certificate_validity(other).not_after > certificate_validity(issuer).not_after)) {
            issuer = other;
        }
    }
    return issuer;
}

static bool is_self_issued(const X509 *certificate)
{
    return X509_NAME_cmp(X509_get_issuer_name(certificate), X509_get_subject_name(certificate)) ==
           0;
}

certificate_list *certificates_path(const certificate_list *list, X509 *leaf)
{
    certificate_list *path = sk_X509_new_null();
    for (X509 *next = leaf; path && next && sk_X509_num(path) < sk_X509_num(list);
         next = is_self_issued(next) ? NULL : certificates_find_issuer(list, next)) {
        if (X509_add_cert(path, next, X509_ADD_FLAG_UP_REF) != 1) {
            certificates_free(path);
            return NULL;
        }
    }
    return path;
}

struct validity certificates_validity(const certificate_list *list, const X509 *leaf)
{
    struct validity validity = certificate_validity(leaf);
    for (int depth = 1; leaf && depth < sk_X509_num(list); depth++) {
        const X509 *issuer = certificates_find_issuer(list, leaf);
        /* A root in the file counts for nothing: verifiers use their own copy. */
        bool counts = issuer && !is_self_issued(issuer);
        validity = counts ? validity_overlap(validity, certificate_validity(issuer)) : validity;
        leaf = counts ? issuer : NULL;
    }
    return validity;
}

struct name_text name_format(const X509_NAME *name)
{
    struct name_text out = {""};
    BIO *memory = BIO_new(BIO_s_mem());
    if (memory && X509_NAME_print_ex(memory, name, 0, XN_FLAG_RFC2253) > 0) {
        BIO_read(memory, out.text, sizeof out.text - 1);
    }
    BIO_free(memory);
    return out;
}

struct name_text name_part(const X509_NAME *name, int nid)
{
    struct name_text out = {""};
    int at = X509_NAME_get_index_by_NID(name, nid, -1);
    unsigned char *text = NULL;
    int len =
        at < 0 || X509_NAME_get_index_by_NID(name, nid, at) >= 0
            ? 0
            : ASN1_STRING_to_UTF8(&text, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(name, at)));
    if (len > 0 && (size_t)len < sizeof out.text && !memchr(text, '\0', (size_t)len)) {
        memcpy(out.text, text, (size_t)len);
    }
    OPENSSL_free(text);
    return out;
}

struct view asn1_view(const ASN1_STRING *string)
{
    return (struct view){(const char *)ASN1_STRING_get0_data(string),
                         (size_t)ASN1_STRING_length(string)};
}

/* Moves `*at` into the SEQUENCE that stands there, and returns the length of its contents, or -1.
 */
static long enter_sequence(const unsigned char **at, long room)
{
    long len = 0;
    int tag = 0;
    int class = 0;
    bool ok = room > 0 && ASN1_get_object(at, &len, &tag, &class, room) == V_ASN1_CONSTRUCTED;
    return ok && tag == V_ASN1_SEQUENCE ? len : -1;
}

static bool identify_der(const unsigned char *der, long size, struct digest *identity)
{
    long whole = enter_sequence(&der, size);
    long len = enter_sequence(&der, whole);
    ERR_clear_error();
    return len >= 0 && digest_compute((struct view){(const char *)der, (size_t)len}, identity);
}

bool certificate_identify(const X509 *certificate, struct digest *identity)
{
    unsigned char *der = NULL;
    int len = i2d_X509(certificate, &der);
    bool ok = identify_der(der, len, identity);
    OPENSSL_free(der);
    return ok;
}

bool certificate_identify_pem(struct view pem, struct digest *identity)
{
    struct buffer der = {0};
    struct error ignored;
    bool ok = pem_take_block(&pem, PEM_STRING_X509, &der, &ignored) &&
              identify_der((const unsigned char *)der.data, (long)der.len, identity);
    buffer_free(&der);
    return ok;
}
