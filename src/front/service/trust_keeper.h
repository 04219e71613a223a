/* Keeps the verifier's trust current, on a thread of its own. It lasts as long as the process. */
#pragma once

#include "stirvault/verifier.h"

struct trust_keeper;

/* Last good copies go in `directory`. Null without resources. */
struct trust_keeper *trust_keeper_new(struct verifier *verifier, const char *directory);

/* Loads a configuration's trust, which may take downloads, and gives the verifier both as one
 * snapshot. On failure nothing has changed. Until trust has first loaded, a fault that may pass is
 * no failure: the verifier is unready while it lasts. One thread at a time. */
bool trust_keeper_configure(struct trust_keeper *keeper, struct config *config,
                            struct error *error);

/* The worst of the feeds of one kind. */
struct feed_status {
    const char *name; /* of the kind; null if there is no such feed */
    int64_t read_at;
    int64_t expires;
    struct error problem;
};

/* Any thread may call it, and it waits for no download. */
struct feed_status trust_keeper_status(struct trust_keeper *keeper, enum pa_kind kind);
