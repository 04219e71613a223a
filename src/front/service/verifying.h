/* The one way to a call's judgement, whichever transport asks. In order: verifying_new;
 * verifying_read_sip, or filling in `sip.call`; verifying_run; verifying_go_on; verifying_finish.
 */
#pragma once

#include "judging.h"
#include "marks.h"
#include "treatment.h"

#include "stirvault/sip.h"

struct verifying {
    struct request *request;
    struct sip_request sip; /* only its call is filled in where there is no message */
    struct judging judging;

    /* Once it is finished: */
    struct treatment treatment;
    struct call_marks marks;
    struct display display; /* empty for a call that is rejected */
};

/* For an admitted request, if its client may verify here; else null, after refusing. */
struct verifying *verifying_new(struct request *request);
/* Not while the request is suspended. */
void verifying_free(struct verifying *verifying);

/* Reads the call from a message, into which it keeps no pointer; else refuses. */
bool verifying_read_sip(struct verifying *verifying, struct view message);

enum judging_progress verifying_run(struct verifying *verifying);
/* Once it is ready, and after each resumption. True if it has suspended the request again. It never
 * refuses. */
bool verifying_go_on(struct verifying *verifying);

/* Concludes the judgement, decides the treatment, and counts, records and logs them. Once only. The
 * result lasts as long as the verifying. */
const struct judgement *verifying_finish(struct verifying *verifying);

/* What a finished judgement means for the SIP request: whether it goes on or is rejected, and with
 * which header lines. A new object; null without memory. */
json_t *verifying_describe_sip(const struct verifying *verifying);

/* For a dialect that has no place for them: adds `treatment` and `headers` to its answer, where a
 * rule has decided or marks are wanted. Returns `answer`, or frees it for want of memory. */
json_t *verifying_extend(const struct verifying *verifying, json_t *answer);
