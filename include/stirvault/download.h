/* One HTTPS request, through libcurl. It blocks, and a name look-up can outlast its time limit, so
 * it never runs on an event loop. Any thread may call it. It follows no redirect, and takes no
 * proxy from the environment. */
#pragma once

#include "stirvault/config/fetch.h"
#include "stirvault/verdict.h"

#include <stdatomic.h>

struct download {
    const char *url;
    const struct config_fetch *rules;
    size_t limit; /* on the body, once decoded */
    int64_t timeout_ms;

    /* The rest is optional. */
    bool trusted;               /* the operator chose the origin, so any address and port will do */
    bool any_status;            /* else anything but 200 is a failure */
    bool takes_http;            /* as well as https */
    bool gzip;                  /* is offered, and decoded */
    bool head;                  /* HEAD, not GET */
    bool handshake_only;        /* connects, judges the certificate, and asks for nothing */
    struct view post;           /* a body, which makes it a POST */
    const char *const *headers; /* whole lines; ends with null */
    const atomic_bool *cancel;  /* noticed within a second */
};

/* The request for what an x5u serves. */
struct download download_of_chain(const char *url, const struct config_fetch *rules);

/* Starts zeroed. Free it after a failure too. */
struct download_answer {
    long status;
    bool distrusted; /* the server's certificate was refused, and not for its dates */
    struct buffer headers;
    struct buffer body;
};

/* The verdict's cause is `forbidden-url`, `too-large` or `unreachable`. */
bool download_run(const struct download *download, struct download_answer *answer,
                  struct verdict *verdict);

/* The value of the first header of that name; absent if there is none. */
struct view download_answer_header(const struct download_answer *answer, const char *name);
/* The seconds that Retry-After asks for, up to an hour; else 0. A date is measured by the server's
 * own clock, since ours may be wrong. */
int64_t download_answer_retry_after(const struct download_answer *answer);
void download_answer_free(struct download_answer *answer);
