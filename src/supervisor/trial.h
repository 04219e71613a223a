/* Whether something new may take the place of what serves: a token's settings, or a credential's
 * keys. What works is never given up for what does not. These only look. */
#pragma once

#include "crew.h"

enum ruling {
    RULING_ADOPT,
    RULING_WAIT,
    RULING_REFUSE, /* for now; `why` is set */
};

/* For a token that has candidates. */
enum ruling trial_of_token(const struct crew *crew, const char *token, const struct roster *serving,
                           const struct roster *wanted, struct error *why);

/* `newer` must have its keys. */
enum ruling trial_of_keys(const struct crew *crew, const struct credential *old,
                          const struct credential *newer, struct error *why);

/* The worst of the prospects of the keys that `credential` has on a token where `old`, which may be
 * null, has not. A token that is away counts for nothing. */
enum prospect trial_of_additions(const struct crew *crew, const struct credential *old,
                                 const struct credential *credential, struct error *why);

/* The best of the prospects of a credential's keys; PROSPECT_NONE if it has none to sign with. */
enum prospect trial_best_prospect(const struct crew *crew, const struct credential *credential,
                                  struct error *why);
