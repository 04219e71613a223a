/* The TN Authorization List extension (RFC 8226 section 9). */
#pragma once

#include "stirvault/authority.h"

#include <openssl/x509.h>

#define SPC_LEN_MAX 32

/* A Service Provider Code: printable ASCII with no space. */
struct spc {
    char text[SPC_LEN_MAX + 1];
};

/* The stricter rule for an SPC of our own: digits and capital letters. */
bool spc_check(const char *text, struct error *error);

bool tnauthlist_is_extension(X509_EXTENSION *extension);
bool tnauthlist_is_present(const X509 *certificate);
/* Fails if it points to a list elsewhere (RFC 8226 section 10.1), as do the two readers below. */
bool tnauthlist_check_not_by_reference(const X509 *certificate, struct error *error);

/* Fails unless the certificate has one list, in DER, holding one SPC and nothing else. */
bool tnauthlist_read_spc(const X509 *certificate, struct spc *spc, struct error *error);

/* Takes any mixture of SPCs, numbers and ranges. After a failure the scope is empty. */
bool tnauthlist_read_scope(const X509 *certificate, struct tn_scope *scope, struct error *error);

/* Empty if the certificate has no well-formed list with an SPC. */
struct spc tnauthlist_first_spc(const X509 *certificate);

/* RFC 9060 section 4: the child has a list, each SPC in it is the parent's, and so is each number,
 * unless the parent has an SPC. The error speaks of the parent. */
bool tnauthlist_encompasses(const X509 *parent, const X509 *child, struct error *error);

/* A new extension for one SPC, which the caller frees; null without memory. */
X509_EXTENSION *tnauthlist_make(const char *spc);
/* The same for the numbers of a closed table, in as few entries as will hold them. */
X509_EXTENSION *tnauthlist_make_numbers(const struct number_table *numbers, struct error *error);
