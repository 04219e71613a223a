/* Reading X.509 certificates. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

#include <openssl/x509.h>

typedef STACK_OF(X509) certificate_list;

/* Reads PEM, with any text around it, or one DER certificate after another. Repeats are dropped.
 * Null if there is no certificate, if one is damaged, or if a PEM block holds something else. */
certificate_list *certificates_parse(struct view bytes, struct error *error);
void certificates_free(certificate_list *list);

/* The one certificate that is no CA and issues none of the others, borrowed from the list. */
X509 *certificates_find_leaf(const certificate_list *list, struct error *error);

/* Append PEM. */
void certificate_write(struct buffer *out, const X509 *certificate);
void public_key_write(struct buffer *out, const EVP_PKEY *key);

/* Unix times. As in OpenSSL, a certificate has expired once `not_after` has come. */
struct validity {
    int64_t not_before;
    int64_t not_after;
};

/* An unreadable date gives a period that holds no time. */
struct validity certificate_validity(const X509 *certificate);
bool validity_holds(struct validity validity, int64_t time);

struct name_text {
    char text[200];
};

/* RFC 2253 text with everything but printable ASCII escaped, cut to fit. */
struct name_text name_format(const X509_NAME *name);
