/* Which client a request comes from, and whether it is within its rate. */
#pragma once

#include "stirvault/roster.h"

#include <pthread.h>

/* What a request shows of itself. */
struct caller_facts {
    struct address peer;
    struct view forwarded_for; /* the hops that proxies have added, by commas; absent if none */
    struct view authorization; /* absent if none */
    X509 *certificate;         /* a trusted one, or null */
    struct view trunk;         /* absent if none; by commas if it names several */
    /* It is in a body that has not come yet. A client with a trunk is then only a guess. */
    bool is_trunk_to_come;
};

/* The one client whose conditions all hold, where one with a trunk beats any without. Null if there
 * is none or more than one, and if the request carries a secret that is not that client's.
 * `*address` becomes the one believed. */
const struct client *clients_identify(const struct config_api *api, const struct roster *roster,
                                      const struct caller_facts *facts, struct address *address,
                                      struct error *error);

/* Each client's use of its rate, kept by name so that a reload does not reset it. Starts zeroed,
 * with its mutex initialised. Any thread may call. */
struct rates {
    pthread_mutex_t mutex;
    void *tree;
};

bool rates_admit(struct rates *rates, const struct client *client, int64_t now_us);
