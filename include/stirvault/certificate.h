/* Reading X.509 certificates. */
#pragma once

#include "stirvault/digest.h"
#include "stirvault/error.h"
#include "stirvault/validity.h"

#include <openssl/x509.h>

/* OpenSSL's 112 bits, for every path: no MD5, no SHA-1, and no RSA key under 2,048 bits. */
#define CERTIFICATE_SECURITY_LEVEL 2
#define CERTIFICATE_FILE_MAX (4 * 1024 * 1024)

typedef STACK_OF(X509) certificate_list;

/* Reads PEM, with any text around it, or one DER certificate after another. Repeats are dropped.
 * Null if there is no certificate, if one is damaged, or if a PEM block holds something else. */
certificate_list *certificates_parse(struct view bytes, struct error *error);
void certificates_free(certificate_list *list);

/* Takes its own references. `more` may be null. False without memory. */
bool certificates_add(certificate_list *list, const certificate_list *more);
/* Whether one of the list, which may be null, has the same public key. */
bool certificates_have_key(const certificate_list *list, const X509 *certificate);

/* The one certificate that is no CA and issues none of the others, borrowed from the list. */
X509 *certificates_find_leaf(const certificate_list *list, struct error *error);
/* A certificate of the list whose subject is this one's issuer, borrowed; or null. */
X509 *certificates_find_issuer(const certificate_list *list, const X509 *certificate);
/* A new list: the leaf and then its issuers in turn, as far as the list has them. They are found by
 * name, and nothing is verified. Null without memory. */
certificate_list *certificates_path(const certificate_list *list, X509 *leaf);

/* What tells one certificate from every other: the SHA-256 of the part that its issuer signed. The
 * signature is left out, since anyone can turn an ECDSA signature into another that verifies. The
 * second form takes the first certificate of a PEM text, and reads no more of it than that. */
bool certificate_identify(const X509 *certificate, struct digest *identity);
bool certificate_identify_pem(struct view pem, struct digest *identity);

/* Append PEM. */
void certificate_write(struct buffer *out, const X509 *certificate);
void certificates_write(struct buffer *out, const certificate_list *list);
void public_key_write(struct buffer *out, const EVP_PKEY *key);

/* An unreadable date gives a period that holds no time. */
struct validity certificate_validity(const X509 *certificate);
/* When the leaf, and the intermediates above it in the list, are all valid. */
struct validity certificates_validity(const certificate_list *list, const X509 *leaf);
struct validity validity_overlap(struct validity a, struct validity b);
/* In its last 14 days; or, as short lives are common, in its last quarter if that is less. */
bool validity_ends_soon(struct validity validity, int64_t now);

struct name_text {
    char text[200];
};

/* RFC 2253 text with everything but printable ASCII escaped, cut to fit. */
struct name_text name_format(const X509_NAME *name);
/* One attribute as UTF-8; empty unless the name has exactly one. */
struct name_text name_part(const X509_NAME *name, int nid);

struct view asn1_view(const ASN1_STRING *string);
int64_t asn1_unix_time(const ASN1_TIME *time, int64_t unreadable);
