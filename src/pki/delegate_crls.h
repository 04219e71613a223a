/* The CRLs that carriers' CAs sign for their own delegates. Each speaks only for what the key that
 * signed it has issued, so one CA's CRL, or the lack of it, touches no other's certificates. */
#pragma once

#include "stirvault/trust.h"

struct delegate_crl {
    X509 *ca;
    X509_CRL *crl; /* null while it is not at hand */
    int64_t usable_until;
};

/* Starts zeroed. */
struct delegate_crls {
    struct delegate_crl *each;
    size_t count;
};

/* Takes its own references. False without memory. */
bool delegate_crls_add(struct delegate_crls *crls, struct delegate_crl crl);
void delegate_crls_free(struct delegate_crls *crls);

/* The entry that revokes a certificate, or null. If `issuer` is null, the signature tells. */
const X509_REVOKED *delegate_crls_find(const struct delegate_crls *crls, X509 *certificate,
                                       const X509 *issuer);

/* Whether a CA with its issuer's name lists its serial, which is all that `shell` need have. */
bool delegate_crls_may_list(const struct delegate_crls *crls, const X509 *shell);

/* As trust_find_horizon. */
struct horizon delegate_crls_find_horizon(const struct delegate_crls *crls,
                                          const certificate_list *path);
