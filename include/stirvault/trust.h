/* What a verifier trusts, as one snapshot. Once it is shared it is immutable, and it is counted, so
 * any thread may hold it. */
#pragma once

#include "stirvault/arena.h"
#include "stirvault/pa_data.h"
#include "stirvault/verdict.h"

/* How long the STI-PA's data is used after it has expired, unless a setting says otherwise. */
#define TRUST_GRACE_SECONDS 604800

struct trust;

/* These take their own references to what they are given, and fail only without memory. Any list
 * may be null. */
struct trust *trust_new(const certificate_list *roots);
bool trust_add_intermediates(struct trust *trust, const certificate_list *intermediates);
bool trust_add_domain_roots(struct trust *trust, const certificate_list *roots);
/* `data` must be authenticated. A delegate CRL counts only for what its signer's key issued. */
bool trust_add_pa_data(struct trust *trust, const struct pa_data *data, int64_t grace_seconds);
/* Data of that kind is wanted and not at hand, so trust_check_age fails. */
void trust_note_missing(struct trust *trust, enum pa_kind kind);
/* That CA's delegate CRL is wanted and not at hand, which touches only the paths through it. */
bool trust_note_missing_crl_of(struct trust *trust, X509 *ca);

struct trust *trust_hold(struct trust *trust);
void trust_release(struct trust *trust);

/* Higher for each new snapshot: it tells which one a cached judgement rests on. */
uint64_t trust_serial(const struct trust *trust);

/* Borrowed, and not to be changed. */
X509_STORE *trust_store(const struct trust *trust);
X509_STORE *trust_domain_store(const struct trust *trust); /* null if there are no such roots */
const certificate_list *trust_intermediates(const struct trust *trust);

/* Gives the cause `revoked` if a CRL lists this issuer and serial. An entry for the leaves under a
 * shared root counts by its serial alone, unless a whole path, leaf first, shows that it is not
 * meant. */
bool trust_check_path(const struct trust *trust, const certificate_list *path,
                      struct verdict *verdict);
bool trust_check_revocation(const struct trust *trust, X509 *certificate, struct verdict *verdict);
bool trust_check_all(const struct trust *trust, const certificate_list *list,
                     struct verdict *verdict);

/* The same for certificates of which only this is at hand. Reading a whole one costs far more. */
struct certificate_mark {
    struct view issuer; /* both in DER */
    struct view serial;
    const char *subject; /* to show */
};

bool trust_mark_certificate(const X509 *certificate, struct arena *arena,
                            struct certificate_mark *mark);
/* `chain` has the certificate. It is read only if a delegate CRL may list it, since a mark cannot
 * tell apart two CAs of one name. */
bool trust_check_mark(const struct trust *trust, const struct certificate_mark *mark,
                      struct view chain, struct verdict *verdict);

/* Gives the cause `stale-trust` while any of the STI-PA's data is missing, or has outlived its
 * grace period. */
bool trust_check_age(const struct trust *trust, int64_t now, struct verdict *verdict);

/* Until when the delegate CRLs that a path needs can be used, and whose is the first to end. A CA
 * with a TNAuthList needs one if one is configured for its key or its name, or if the certificate
 * beneath it names a CRL of its issuer's. */
struct horizon {
    int64_t until;
    struct name_text ca;
};

#define HORIZON_UNCONFIGURED INT64_MIN
#define HORIZON_UNLOADED (INT64_MIN + 1)

struct horizon trust_find_horizon(const struct trust *trust, const certificate_list *path);
/* Gives the cause `stale-trust` beyond it. */
bool horizon_check(const struct horizon *horizon, int64_t now, struct verdict *verdict);
