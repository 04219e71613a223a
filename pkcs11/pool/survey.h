/* One pass over the token's private keys, to find many of ours at once. Some modules read every
 * object for each search, so that a thousand searches take a minute. A survey is only a short cut:
 * what it sights is vetted and proved as usual, and what it misses is searched for by name. */
#pragma once

#include "pool_private.h"

/* Starts zeroed. It is the keeper's. */
struct survey {
    struct sighting *sightings; /* null unless one is under way */
    size_t count;
    size_t read;
    int64_t begun_ms;
    int64_t listed_ms; /* when it had their handles, and began to read their names */
    int64_t next_ms;   /* the earliest time for another */
};

/* Both with the pool's lock held. The second lets go of it while it takes the survey further, for
 * about `slice_ms`. */
bool survey_is_wanted(const struct survey *survey, const struct pool *pool);
void survey_advance(struct survey *survey, struct pool *pool, struct session session,
                    int64_t slice_ms);

/* Drops one that is under way, as its handles may be void, and allows the next at once. */
void survey_reset(struct survey *survey);
