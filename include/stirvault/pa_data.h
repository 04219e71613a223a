/* What the policy administrator (STI-PA) signs: the list of trusted STI-CAs, and CRLs. Each is
 * parsed first, which tells where its signer is, and means nothing until it is authenticated. */
#pragma once

#include "stirvault/certificate.h"
#include "stirvault/json.h"

#define CA_LIST_BYTES_MAX (4 * 1024 * 1024)
#define CRL_BYTES_MAX (32 * 1024 * 1024)

enum pa_kind {
    PA_CA_LIST,
    PA_CRL,
    PA_DELEGATE_CRL, /* a carrier's CA's own, which the STI-PA has no part in */
    PA_KIND_COUNT,
};

/* Whom to believe. */
struct pa_authority {
    const certificate_list *roots;   /* for a delegate CRL: the CAs, of which one must sign it */
    const certificate_list *signers; /* candidates, and any intermediates of theirs */
    const char *const *list_signer_names; /* the common names of those whose role is the CA list */
    size_t list_signer_names_count;
    bool shared_root; /* the roots are also above carriers' certificates */
    int64_t now;
};

/* Starts zeroed; release it with pa_data_free, after a failure too. */
struct pa_data {
    enum pa_kind kind;
    char *signer_url; /* its x5u or caIssuers; may be null */
    int64_t expires;
    X509 *signer;      /* once a fit one is found */
    X509 *shared_root; /* likewise: the root of that signer, if it is shared; else null */
    bool is_early;     /* it was refused for a date that our clock has yet to reach */

    /* A CA list: */
    struct buffer token;
    json_t *payload;
    int64_t sequence;
    certificate_list *roots; /* once authenticated */
    json_t *skipped;         /* likewise: why, for each entry that is no usable root */

    /* A CRL: */
    X509_CRL *crl;
};

/* "ca-list", "crl" or "delegate-crl". */
const char *pa_kind_word(enum pa_kind kind);

/* A CA list is a compact JWS, bare or in the US wrapper, or a flattened JWS.
 * A CRL is PEM or DER. */
bool pa_data_parse(enum pa_kind kind, struct view bytes, struct pa_data *data, struct error *error);

/* Checks the signature, the signer's path to a PA root and the signer's role. Expiry is left to the
 * caller, which has a grace period for it. */
bool pa_data_authenticate(struct pa_data *data, const struct pa_authority *authority,
                          struct error *error);

/* Fails if `other` is a shared root's own CRL, and lists the signer of `data`. Either may be
 * zeroed. */
bool pa_data_check_not_disowned(const struct pa_data *data, const struct pa_data *other,
                                struct error *error);

/* Whether it is a CRL whose entries, where they name no issuer, are for the leaves under its shared
 * root. A signer there issues no certificates, so they can mean nothing else. */
bool pa_data_revokes_by_serial(const struct pa_data *data);

/* Refuses to go back to an earlier issue than `held`. */
bool pa_data_check_successor(const struct pa_data *data, const struct pa_data *held,
                             struct error *error);

/* The roots of a CA list, or the entries of a CRL. */
int pa_data_count(const struct pa_data *data);

/* Whether it is a CRL whose entries name no issuer, and so match only what its signer issued,
 * which is likely nothing. Never so under a shared root. */
bool pa_data_lists_only_its_own(const struct pa_data *data);

void pa_data_free(struct pa_data *data);
