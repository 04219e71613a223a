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

/* PROSPECT_PENDING if a key that `old`, which may be null, lacks has not been judged yet; else
 * PROSPECT_REFUSED if one is refused that has never signed. A token that is away, and a key that
 * worked and has gone, are not the file's doing, and count for nothing. */
enum prospect trial_of_additions(const struct crew *crew, const struct credential *old,
                                 const struct credential *credential, struct error *why);

/* The best of the prospects of a credential's keys; PROSPECT_NONE if it has none to sign with. */
enum prospect trial_best_prospect(const struct crew *crew, const struct credential *credential,
                                  struct error *why);

/* Whether the token's custodians refuse a key that is new since `before`. */
bool trial_needs_scouts(const struct crew *crew, const char *token, const struct roster *before,
                        const struct roster *wanted);

/* Scouts must sign with such a key, and with every key that signs on the token now. `why` is set
 * unless they are adopted. */
enum ruling trial_of_scouts(const struct crew *crew, const char *token, const struct roster *before,
                            const struct roster *serving, const struct roster *wanted,
                            struct error *why);
