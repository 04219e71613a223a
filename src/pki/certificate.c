#include "stirvault/certificate.h"

#include <limits.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <string.h>
#include <time.h>

#define PEM_BEGIN "-----BEGIN "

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

static bool take_pem_block(certificate_list *list, struct view block, struct error *error)
{
    BIO *in = BIO_new_mem_buf(block.ptr, (int)block.len);
    char *label = NULL;
    char *headers = NULL;
    unsigned char *data = NULL;
    long len = 0;
    bool ok = false;
    if (!in || PEM_read_bio(in, &label, &headers, &data, &len) != 1) {
        error_set(error, "PEM block %d is damaged", sk_X509_num(list) + 1);
    } else if (strcmp(label, PEM_STRING_X509) != 0 && strcmp(label, PEM_STRING_X509_OLD) != 0) {
        error_set(error, "a PEM block holds a %.40s, not a CERTIFICATE", label);
    } else {
        ok = take_der(list, &(struct view){(const char *)data, (size_t)len}, error);
    }
    OPENSSL_free(label);
    OPENSSL_free(headers);
    OPENSSL_clear_free(data, (size_t)len);
    BIO_free(in);
    return ok;
}

static const char *find_pem_block(struct view bytes)
{
    return bytes.len > 0 ? memmem(bytes.ptr, bytes.len, PEM_BEGIN, strlen(PEM_BEGIN)) : NULL;
}

/* OpenSSL finds a block only at the start of a line. Files joined without a final line end, or
 * with a byte-order mark each, have them elsewhere, so the blocks are cut out first. */
static bool take_pem(certificate_list *list, struct view bytes, struct error *error)
{
    const char *end = bytes.ptr + bytes.len;
    for (const char *start = find_pem_block(bytes); start;) {
        const char *next = find_pem_block((struct view){start + 1, (size_t)(end - start - 1)});
        struct view block = {start, (size_t)((next ? next : end) - start)};
        const char *closing = memmem(block.ptr, block.len, "-----END ", 9);
        const char *dashes =
            closing ? memmem(closing + 9, block.len - (size_t)(closing + 9 - start), "-----", 5)
                    : NULL;
        block.len = dashes ? (size_t)(dashes + 5 - start) : block.len;
        if (!take_pem_block(list, block, error)) {
            return false;
        }
        start = next;
    }
    return true;
}

static bool take_all(certificate_list *list, struct view bytes, struct error *error)
{
    if (view_starts_with(bytes, "\x30\x82") || view_starts_with(bytes, "\x30\x81")) {
        while (view_trim(bytes).len > 0) {
            if (!take_der(list, &bytes, error)) {
                return false;
            }
        }
        return true;
    }
    if (find_pem_block(bytes)) {
        return take_pem(list, bytes, error);
    }
    return view_is_utf16(bytes) ? FAIL(error, "the text is UTF-16; save it as UTF-8")
                                : FAIL(error, "no certificate found, in PEM or DER");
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

void public_key_write(struct buffer *out, const EVP_PKEY *key)
{
    BIO *memory = BIO_new(BIO_s_mem());
    drain(out, memory, memory && PEM_write_bio_PUBKEY(memory, key) == 1);
}

static int64_t unix_time_of(const ASN1_TIME *time, int64_t unreadable)
{
    struct tm calendar;
    return time && ASN1_TIME_to_tm(time, &calendar) == 1 ? timegm(&calendar) : unreadable;
}

struct validity certificate_validity(const X509 *certificate)
{
    return (struct validity){unix_time_of(X509_get0_notBefore(certificate), INT64_MAX),
                             unix_time_of(X509_get0_notAfter(certificate), 0)};
}

bool validity_holds(struct validity validity, int64_t time)
{
    return validity.not_before <= time && time < validity.not_after;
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
