/* What all of a call's Identity values come to. Between judgement_begin and judgement_conclude, the
 * caller has a verifier run each verification. No I/O. */
#pragma once

#include "stirvault/passport_content.h"
#include "stirvault/verification.h"

/* Starts zeroed. */
struct judgement {
    const struct config *config;
    const struct call *call;
    struct verification *each; /* one for each of the call's identities */
    size_t count;

    /* Once it is concluded: */
    const char *verstat;
    const char *summaries[PASSPORT_TYPE_COUNT]; /* each type's own verdict, or null */
    /* The SHAKEN or base PASSporT that passed, or else whose failure counts; null if none. */
    const struct verification *decisive;
    enum cause cause; /* of that failure, or of a required Identity that is missing */
    bool rejects;
    unsigned doubted; /* in a diverted call, a bit for each failure that proves no fault */
};

/* False without memory. */
bool judgement_begin(struct judgement *judgement, const struct config *config,
                     const struct call *call, int64_t now);
void judgement_conclude(struct judgement *judgement);
/* Fails values that have passed, given as a bit for each index, and concludes again without them.
 * What rested on them falls too. */
void judgement_fail_replayed(struct judgement *judgement, unsigned replayed);
/* What the div PASSporT at that index says of its diversion. */
const char *judgement_link_verstat(const struct judgement *judgement, size_t index);
/* Appends a STIR Reason line, with its end, for each Identity value that failed. */
void judgement_write_reasons(const struct judgement *judgement, struct buffer *out);
/* Adds the summaries to an answer or a record, which it takes over. Null without memory. */
json_t *judgement_add_summaries(const struct judgement *judgement, bool is_record, json_t *object);
/* A new sipVerificationResponse object; null without memory. */
json_t *judgement_describe(const struct judgement *judgement, const char *caller_field);
/* Fills an empty display with what the callee of that request may be shown. Only a SIP request that
 * is verified at A has any. */
void judgement_display(const struct judgement *judgement, const struct sip_request *request,
                       struct display *display);
void judgement_free(struct judgement *judgement);
