/* The US STI-PA's account API. It blocks. */
#pragma once

#include "stirvault/download.h"
#include "stirvault/json.h"

/* What a failure means for the next try. */
struct setback {
    bool may_pass;   /* by itself, as an outage does and a wrong password does not */
    int64_t wait_ms; /* the least that is asked for; up to an hour */
};

/* Of a download that failed, or whose status is not a success. */
struct setback sti_pa_setback(const struct download_answer *answer, enum cause cause);

/* Posts JSON to a path of the API, and returns the answer, which the caller owns, if it says
 * "success". `how` gives the rules and limits; `authorization` is a header line, or null.
 * A failure sets `*setback`. */
json_t *sti_pa_post(const struct download *how, const char *base_url, const char *path,
                    const char *authorization, const json_t *request, struct setback *setback,
                    struct error *error);

/* Logs in, and appends the "Authorization: ..." line that later requests carry. */
bool sti_pa_log_in(const struct download *how, const char *base_url, const char *user,
                   const char *password, struct buffer *authorization, struct setback *setback,
                   struct error *error);
