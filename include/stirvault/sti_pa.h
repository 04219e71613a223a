/* The US STI-PA's account API. It blocks. */
#pragma once

#include "stirvault/download.h"
#include "stirvault/json.h"

/* Posts JSON to a path of the API, and returns the answer, which the caller owns, if it says
 * "success". `how` gives the rules and limits; `authorization` is a header line, or null.
 * `*refused` tells a no from an outage. */
json_t *sti_pa_post(const struct download *how, const char *base_url, const char *path,
                    const char *authorization, const json_t *request, bool *refused,
                    struct error *error);

/* Logs in, and appends the "Authorization: ..." line that later requests carry. */
bool sti_pa_log_in(const struct download *how, const char *base_url, const char *user,
                   const char *password, struct buffer *authorization, bool *refused,
                   struct error *error);
