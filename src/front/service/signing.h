/* The one way to a signature, whichever transport asks: credential, policy, authority, custodian.
 * In order: signing_new; signing_read_claims, or sip_signing.h; signing_submit; and once the
 * request is resumed, signing_go_on until that is false, and signing_finish. */
#pragma once

#include "attestation.h"
#include "delegate_proof.h"
#include "request.h"

#include "stirvault/encoding.h"
#include "stirvault/sip.h"

struct signing {
    struct request *request;
    struct claims claims;
    bool is_compact;
    struct view reason; /* that is asked for, or absent; borrowed until it is submitted */
    struct attestation attestation; /* once it is submitted */

    /* Where the claims come from a SIP request: */
    struct sip_request sip;
    json_t *sip_claims;
    bool is_skipped; /* it is signed already and is to stay as it is: do not submit it */

    /* Its own: */
    struct delegate_proof *proof; /* until it is concluded */
    struct view delegate;         /* the x5u of one that has proved the number; or absent */
    bool needs_brand;             /* the request has asked for what only a brand can give */
    bool forgoes_brand;
    char origid[UUID_SIZE];
    struct buffer payload;
    struct buffer caller;
    struct buffer identity;
    struct sign_job job;
};

/* The credential that a request asks for. */
struct credential_choice {
    const char *field; /* a constant: the header that would name it, for refusals to quote */
    const char *name;  /* null if it names none */
};

/* Chooses the credential for an admitted request; else null, after refusing. */
struct signing *signing_new(struct request *request, struct credential_choice choice);
/* Not while the request is suspended. */
void signing_free(struct signing *signing);

/* Reads the claims of the type that `signing->claims` has, where `attest` may also be "auto"; else
 * refuses. `claims` may be changed, and must last until the signing is submitted. */
bool signing_read_claims(struct signing *signing, json_t *claims, const struct party_rules *rules);
/* Always false. */
bool signing_refuse_member(struct signing *signing, const struct member_fault *fault);

/* Suspends the request until a custodian has answered, a delegate's chain has arrived or the
 * deadline has come; else refuses. */
bool signing_submit(struct signing *signing);
/* True if it has suspended the request again. If not, it has refused or is to be finished. */
bool signing_go_on(struct signing *signing);

/* The Identity value, which lasts as long as the signing; else null, after refusing. */
const char *signing_finish(struct signing *signing);
