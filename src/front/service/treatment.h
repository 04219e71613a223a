/* Whether a call goes on: the do-not-originate list, and then the treatment rules. */
#pragma once

#include "request.h"

#include "stirvault/judgement.h"

/* The final response for a call that is blocked. */
struct rejection {
    int code;
    const char *text;
    char reason[400]; /* a whole Reason line */
};

/* For a listed caller. It is no 603+, which is kept for analytics. */
extern const struct rejection REJECTION_OF_LISTED;

/* Starts zeroed; release it with treatment_free. */
struct treatment {
    bool rejects;
    const char *rule;           /* that decided; null if the `sip` settings did */
    struct rejection rejection; /* if a rule rejects */
    json_t *counted;            /* the names of the matching rules that only count; null for none */
};

/* Whether any call could be rejected. */
bool treatment_may_reject(const struct request *request);

/* For a concluded judgement of that request's call. It tells the observer. */
void treatment_decide(struct treatment *treatment, const struct request *request,
                      const struct sip_request *sip, const struct judgement *judgement);
void treatment_free(struct treatment *treatment);

/* Refuse to sign for a listed caller. Unless it is an emergency call or lies within a dialog, the
 * refusal is REFUSAL_BLOCKED. `sip` is zeroed where the claims came without a message. */
bool treatment_screen_message(struct request *request, const struct sip_request *sip);
bool treatment_screen_claims(struct request *request, const struct claims *claims,
                             const struct sip_request *sip);

/* A proxy lets a call go on after a refusal, which must be no way past the list. Where the first
 * holds, the second makes the refusal REFUSAL_BLOCKED if that message's call is to be blocked. */
bool treatment_may_overrule(const struct request *request);
void treatment_overrule(struct request *request, struct view message);
