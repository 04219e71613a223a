/* Getting what an x5u serves, with no cache. A fetch blocks, for up to
 * fetch.download-timeout-ms and a name look-up. Any thread may call. */
#pragma once

#include "stirvault/chain.h"
#include "stirvault/config/fetch.h"

struct chain_result {
    struct chain *chain; /* good or failed, for the caller to release; null without memory */
    /* What the repository asks for, in seconds from now; 0 if nothing. */
    int64_t max_age;
    int64_t retry_after;
};

/* Judges at the time `now`. `cancel` may be null. */
struct chain_result chain_download(const char *url, const struct config_fetch *rules,
                                   const struct trust *trust, int64_t now,
                                   const atomic_bool *cancel);

/* Whether a chain that was judged at `judged_at` might fare otherwise now, as trust has moved on or
 * the clock is on another side of one of its dates. */
bool chain_needs_judging(const struct chain *chain, int64_t judged_at, const struct trust *trust,
                         int64_t now);

/* Whether one of our own x5us is to be fetched at all: not if fetch.x5u-check-seconds is 0, if the
 * guard refuses the URL, or if its host is reserved for tests and examples (RFC 6761). */
bool own_x5u_is_checked(const char *url, const struct config_fetch *rules);

enum own_x5u_state {
    OWN_X5U_UNKNOWN, /* the guard refuses its address, which others may see differently */
    OWN_X5U_SERVED,
    OWN_X5U_FAILING,
};

/* Fetches it as another carrier would, and compares its leaf with `leaf`. */
enum own_x5u_state own_x5u_check(const char *url, const struct digest *leaf,
                                 const struct config_fetch *rules, struct error *why);

/* Whether its host is in a domain that RFC 2606 reserves, where nothing of ours can be. */
bool url_is_example(const char *url);
