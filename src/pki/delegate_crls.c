#include "delegate_crls.h"

#include "stirvault/tnauthlist.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

bool delegate_crls_add(struct delegate_crls *crls, struct delegate_crl crl)
{
    struct delegate_crl *each = reallocarray(crls->each, crls->count + 1, sizeof *each);
    if (!each) {
        return false;
    }
    X509_up_ref(crl.ca);
    if (crl.crl) {
        X509_CRL_up_ref(crl.crl);
    }
    each[crls->count++] = crl;
    crls->each = each;
    return true;
}

void delegate_crls_free(struct delegate_crls *crls)
{
    for (size_t i = 0; i < crls->count; i++) {
        X509_free(crls->each[i].ca);
        X509_CRL_free(crls->each[i].crl);
    }
    free(crls->each);
}

static bool is_by(const struct delegate_crl *crl, const X509 *issuer)
{
    const EVP_PKEY *key = X509_get0_pubkey(crl->ca);
    return key && EVP_PKEY_eq(key, X509_get0_pubkey(issuer)) == 1;
}

static bool has_issuers_name(const struct delegate_crl *crl, const X509 *certificate)
{
    return X509_NAME_cmp(X509_get_subject_name(crl->ca), X509_get_issuer_name(certificate)) == 0;
}

static const X509_REVOKED *find_serial(const struct delegate_crl *crl, const X509 *certificate)
{
    X509_REVOKED *entry = NULL;
    return crl->crl && X509_CRL_get0_by_serial(crl->crl, &entry,
                                               X509_get0_serialNumber(certificate)) == 1
               ? entry
               : NULL;
}

static bool has_signed(const struct delegate_crl *crl, X509 *certificate)
{
    bool ok = has_issuers_name(crl, certificate) &&
              X509_verify(certificate, X509_get0_pubkey(crl->ca)) == 1;
    ERR_clear_error();
    return ok;
}

const X509_REVOKED *delegate_crls_find(const struct delegate_crls *crls, X509 *certificate,
                                       const X509 *issuer)
{
    for (size_t i = 0; i < crls->count; i++) {
        const struct delegate_crl *each = &crls->each[i];
        const X509_REVOKED *entry = find_serial(each, certificate);
        if (entry && (issuer ? is_by(each, issuer) : has_signed(each, certificate))) {
            return entry;
        }
    }
    return NULL;
}

bool delegate_crls_may_list(const struct delegate_crls *crls, const X509 *shell)
{
    bool found = false;
    for (size_t i = 0; !found && i < crls->count; i++) {
        found = has_issuers_name(&crls->each[i], shell) && find_serial(&crls->each[i], shell);
    }
    return found;
}

/* A distribution point with a cRLIssuer is another's CRL, as the STI-PA's is. */
static bool names_issuers_crl(const X509 *certificate)
{
    CRL_DIST_POINTS *points =
        X509_get_ext_d2i(certificate, NID_crl_distribution_points, NULL, NULL);
    bool found = false;
    for (int i = 0; i < sk_DIST_POINT_num(points); i++) {
        found |= !sk_DIST_POINT_value(points, i)->CRLissuer;
    }
    CRL_DIST_POINTS_free(points);
    return found;
}

/* A CA that has taken a new key must not slip from under the CRL that was configured for it. */
static int64_t known_until(const struct delegate_crls *crls, const X509 *certificate,
                           const X509 *issuer)
{
    bool is_configured = false;
    bool is_wanted = names_issuers_crl(certificate);
    int64_t until = INT64_MAX;
    for (size_t i = 0; i < crls->count; i++) {
        const struct delegate_crl *each = &crls->each[i];
        is_wanted |= has_issuers_name(each, certificate);
        if (is_by(each, issuer)) {
            is_configured = true;
            until = each->usable_until < until ? each->usable_until : until;
        }
    }
    return is_wanted && !is_configured ? HORIZON_UNCONFIGURED : until;
}

struct horizon delegate_crls_find_horizon(const struct delegate_crls *crls,
                                          const certificate_list *path)
{
    struct horizon horizon = {.until = INT64_MAX};
    for (int i = 1; i < sk_X509_num(path); i++) {
        const X509 *issuer = sk_X509_value(path, i);
        int64_t until = tnauthlist_is_present(issuer)
                            ? known_until(crls, sk_X509_value(path, i - 1), issuer)
                            : INT64_MAX;
        if (until < horizon.until) {
            horizon = (struct horizon){until, name_format(X509_get_subject_name(issuer))};
        }
    }
    return horizon;
}
