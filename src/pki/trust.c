#include "stirvault/trust.h"

#include "delegate_crls.h"

#include "stirvault/clock.h"

#include <stdatomic.h>
#include <stdlib.h>

struct trust {
    atomic_uint holders;
    uint64_t serial;
    X509_STORE *store;
    X509_STORE *domain_store;
    certificate_list *intermediates;
    STACK_OF(X509_CRL) * crls;
    STACK_OF(X509_CRL) * leaf_crls; /* those of `crls` that revoke by serial, */
    certificate_list *shared_roots; /* each under the root at the same index */
    struct delegate_crls delegate_crls;
    const char *missing;
    int64_t expiry;
    enum pa_kind expiring;
    int64_t grace_seconds;
};

static bool add_roots(X509_STORE *store, const certificate_list *roots)
{
    for (int i = 0; i < sk_X509_num(roots); i++) {
        if (X509_STORE_add_cert(store, sk_X509_value(roots, i)) != 1) {
            return false;
        }
    }
    return true;
}

struct trust *trust_new(const certificate_list *roots)
{
    static atomic_uint_fast64_t serials;
    struct trust *trust = calloc(1, sizeof *trust);
    if (!trust) {
        return NULL;
    }
    atomic_init(&trust->holders, 1);
    trust->serial = atomic_fetch_add(&serials, 1) + 1;
    trust->expiry = INT64_MAX;
    trust->store = X509_STORE_new();
    trust->intermediates = sk_X509_new_null();
    trust->crls = sk_X509_CRL_new_null();
    trust->leaf_crls = sk_X509_CRL_new_null();
    trust->shared_roots = sk_X509_new_null();
    if (!trust->store || !trust->intermediates || !trust->crls || !trust->leaf_crls ||
        !trust->shared_roots || !add_roots(trust->store, roots)) {
        trust_release(trust);
        return NULL;
    }
    return trust;
}

bool trust_add_intermediates(struct trust *trust, const certificate_list *intermediates)
{
    return certificates_add(trust->intermediates, intermediates);
}

bool trust_add_domain_roots(struct trust *trust, const certificate_list *roots)
{
    if (roots && !trust->domain_store) {
        trust->domain_store = X509_STORE_new();
    }
    return !roots || (trust->domain_store && add_roots(trust->domain_store, roots));
}

bool trust_add_pa_data(struct trust *trust, const struct pa_data *data, int64_t grace_seconds)
{
    if (data->kind == PA_DELEGATE_CRL) {
        return delegate_crls_add(
            &trust->delegate_crls,
            (struct delegate_crl){data->signer, data->crl, data->expires + grace_seconds});
    }
    if (data->expires < trust->expiry) {
        trust->expiry = data->expires;
        trust->expiring = data->kind;
        trust->grace_seconds = grace_seconds;
    }
    if (data->kind == PA_CA_LIST) {
        return add_roots(trust->store, data->roots);
    }
    return sk_X509_CRL_push(trust->crls, data->crl) > 0 && X509_CRL_up_ref(data->crl) == 1 &&
           (!pa_data_revokes_by_serial(data) ||
            (sk_X509_CRL_push(trust->leaf_crls, data->crl) > 0 &&
             X509_add_cert(trust->shared_roots, data->shared_root, X509_ADD_FLAG_UP_REF) == 1));
}

static const char *name_kind(enum pa_kind kind)
{
    return kind == PA_CRL ? "CRL" : "CA list";
}

void trust_note_missing(struct trust *trust, enum pa_kind kind)
{
    trust->missing = name_kind(kind);
}

bool trust_note_missing_crl_of(struct trust *trust, X509 *ca)
{
    return delegate_crls_add(&trust->delegate_crls,
                             (struct delegate_crl){ca, NULL, HORIZON_UNLOADED});
}

struct trust *trust_hold(struct trust *trust)
{
    atomic_fetch_add(&trust->holders, 1);
    return trust;
}

void trust_release(struct trust *trust)
{
    if (trust && atomic_fetch_sub(&trust->holders, 1) == 1) {
        X509_STORE_free(trust->store);
        X509_STORE_free(trust->domain_store);
        certificates_free(trust->intermediates);
        sk_X509_CRL_pop_free(trust->crls, X509_CRL_free);
        sk_X509_CRL_free(trust->leaf_crls);
        certificates_free(trust->shared_roots);
        delegate_crls_free(&trust->delegate_crls);
        free(trust);
    }
}

uint64_t trust_serial(const struct trust *trust)
{
    return trust->serial;
}

X509_STORE *trust_store(const struct trust *trust)
{
    return trust->store;
}

X509_STORE *trust_domain_store(const struct trust *trust)
{
    return trust->domain_store;
}

const certificate_list *trust_intermediates(const struct trust *trust)
{
    return trust->intermediates;
}

/* By certificate, not by serial: only that look-up follows an indirect CRL's certificateIssuer. A
 * result of 2 is an entry that takes a certificate off hold. */
static const X509_REVOKED *find_by_issuer(const struct trust *trust, X509 *certificate)
{
    for (int i = 0; i < sk_X509_CRL_num(trust->crls); i++) {
        X509_REVOKED *entry = NULL;
        if (X509_CRL_get0_by_cert(sk_X509_CRL_value(trust->crls, i), &entry, certificate) == 1) {
            return entry;
        }
    }
    return NULL;
}

/* `root` is null if it is not known. */
static const X509_REVOKED *find_leaf(const struct trust *trust, X509 *leaf, const X509 *root)
{
    const X509_REVOKED *named = find_by_issuer(trust, leaf);
    for (int i = 0; !named && i < sk_X509_CRL_num(trust->leaf_crls); i++) {
        const EVP_PKEY *shared = X509_get0_pubkey(sk_X509_value(trust->shared_roots, i));
        X509_REVOKED *entry = NULL;
        if ((!root || EVP_PKEY_eq(X509_get0_pubkey(root), shared) == 1) &&
            X509_CRL_get0_by_serial(sk_X509_CRL_value(trust->leaf_crls, i), &entry,
                                    X509_get0_serialNumber(leaf)) == 1) {
            return entry;
        }
    }
    return named;
}

/* For a certificate whose path is not known. */
static const X509_REVOKED *find_alone(const struct trust *trust, X509 *certificate)
{
    const X509_REVOKED *entry = find_leaf(trust, certificate, NULL);
    return entry ? entry : delegate_crls_find(&trust->delegate_crls, certificate, NULL);
}

static bool reject_as_revoked(const X509_REVOKED *entry, const char *subject,
                              struct verdict *verdict)
{
    return REJECT(verdict, CAUSE_REVOKED, "The certificate '%s' was revoked at %s", subject,
                  clock_format(asn1_unix_time(X509_REVOKED_get0_revocationDate(entry), 0)).text);
}

static bool check_entry(const X509_REVOKED *entry, const X509 *certificate, struct verdict *verdict)
{
    return !entry ||
           reject_as_revoked(entry, name_format(X509_get_subject_name(certificate)).text, verdict);
}

bool trust_check_revocation(const struct trust *trust, X509 *certificate, struct verdict *verdict)
{
    return check_entry(find_alone(trust, certificate), certificate, verdict);
}

bool trust_check_path(const struct trust *trust, const certificate_list *path,
                      struct verdict *verdict)
{
    const X509 *root = sk_X509_value(path, sk_X509_num(path) - 1);
    bool ok = true;
    for (int i = 0; ok && i < sk_X509_num(path); i++) {
        X509 *each = sk_X509_value(path, i);
        const X509 *issuer = i + 1 < sk_X509_num(path) ? sk_X509_value(path, i + 1) : root;
        ok = check_entry(i == 0 ? find_leaf(trust, each, root) : find_by_issuer(trust, each), each,
                         verdict) &&
             check_entry(delegate_crls_find(&trust->delegate_crls, each, issuer), each, verdict);
    }
    return ok;
}

static struct view keep_der(struct arena *arena, unsigned char *der, int len)
{
    struct view bytes = {(const char *)der, (size_t)len};
    bytes.ptr = len > 0 ? arena_text(arena, bytes) : NULL;
    OPENSSL_free(der);
    return bytes;
}

bool trust_mark_certificate(const X509 *certificate, struct arena *arena,
                            struct certificate_mark *mark)
{
    unsigned char *issuer = NULL;
    unsigned char *serial = NULL;
    int issuer_len = i2d_X509_NAME(X509_get_issuer_name(certificate), &issuer);
    int serial_len = i2d_ASN1_INTEGER(X509_get0_serialNumber(certificate), &serial);
    mark->issuer = keep_der(arena, issuer, issuer_len);
    mark->serial = keep_der(arena, serial, serial_len);
    mark->subject =
        arena_text(arena, view_of(name_format(X509_get_subject_name(certificate)).text));
    return mark->issuer.ptr && mark->serial.ptr && mark->subject;
}

static bool check_whole(const struct trust *trust, struct view chain, struct verdict *verdict)
{
    struct error ignored;
    certificate_list *list = certificates_parse(chain, &ignored);
    bool ok = list ? trust_check_all(trust, list, verdict)
                   : REJECT(verdict, CAUSE_UNREACHABLE, "Out of memory for the certificate");
    certificates_free(list);
    return ok;
}

bool trust_check_mark(const struct trust *trust, const struct certificate_mark *mark,
                      struct view chain, struct verdict *verdict)
{
    if (sk_X509_CRL_num(trust->crls) <= 0 && trust->delegate_crls.count == 0) {
        return true;
    }
    const unsigned char *at = (const unsigned char *)mark->issuer.ptr;
    X509_NAME *issuer = d2i_X509_NAME(NULL, &at, (long)mark->issuer.len);
    at = (const unsigned char *)mark->serial.ptr;
    ASN1_INTEGER *serial = d2i_ASN1_INTEGER(NULL, &at, (long)mark->serial.len);
    X509 *shell = X509_new();
    bool made = issuer && serial && shell && X509_set_issuer_name(shell, issuer) == 1 &&
                X509_set_serialNumber(shell, serial) == 1;
    const X509_REVOKED *entry = made ? find_leaf(trust, shell, NULL) : NULL;
    bool is_suspect = made && delegate_crls_may_list(&trust->delegate_crls, shell);
    X509_free(shell);
    ASN1_INTEGER_free(serial);
    X509_NAME_free(issuer);
    return (made || REJECT(verdict, CAUSE_UNREACHABLE, "Out of memory for the certificate")) &&
           (!entry || reject_as_revoked(entry, mark->subject, verdict)) &&
           (!is_suspect || check_whole(trust, chain, verdict));
}

bool trust_check_all(const struct trust *trust, const certificate_list *list,
                     struct verdict *verdict)
{
    for (int i = 0; i < sk_X509_num(list); i++) {
        if (!trust_check_revocation(trust, sk_X509_value(list, i), verdict)) {
            return false;
        }
    }
    return true;
}

bool trust_check_age(const struct trust *trust, int64_t now, struct verdict *verdict)
{
    if (trust->missing) {
        return REJECT(verdict, CAUSE_STALE_TRUST, "The verifier has yet to load a usable %s",
                      trust->missing);
    }
    return now - trust->grace_seconds <= trust->expiry ||
           REJECT(verdict, CAUSE_STALE_TRUST,
                  "The verifier's %s expired at %s, and its grace period is over",
                  name_kind(trust->expiring), clock_format(trust->expiry).text);
}

struct horizon trust_find_horizon(const struct trust *trust, const certificate_list *path)
{
    return delegate_crls_find_horizon(&trust->delegate_crls, path);
}

bool horizon_check(const struct horizon *horizon, int64_t now, struct verdict *verdict)
{
    return now <= horizon->until ||
           REJECT(verdict, CAUSE_STALE_TRUST,
                  "The verifier cannot tell whether the delegate is revoked: the CRL of '%s' %s",
                  horizon->ca.text,
                  horizon->until == HORIZON_UNCONFIGURED ? "is not among its delegate CRLs"
                  : horizon->until == HORIZON_UNLOADED
                      ? "has yet to load"
                      : "has expired, and its grace period is over");
}
