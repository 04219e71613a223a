/* One HTTPS request, through libcurl. It blocks, and a name look-up can outlast its time limit, so
 * it never runs on an event loop. Any thread may call it. It follows no redirect, and takes no
 * proxy from the environment. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/verdict.h"

struct download {
    const char *url;
    const struct config_fetch *rules;
    size_t limit; /* on the body */
    int64_t timeout_ms;
};

/* Appends the body of a 200 answer. The verdict's cause is `forbidden-url`, `too-large` or
 * `unreachable`. */
bool download_run(const struct download *download, struct buffer *body, struct verdict *verdict);
