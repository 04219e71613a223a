/* What all requests share, whichever transport brought them. It lasts as long as the process. */
#pragma once

#include "clients.h"
#include "observer.h"
#include "signer.h"
#include "trust_keeper.h"

#include "replay/replays.h"

#include "stirvault/verifier.h"

#include <pthread.h>
#include <stdatomic.h>

/* The two change apart from each other. There is a roster before there is a configuration. */
struct snapshot {
    struct config *config; /* without tokens, credentials and clients */
    struct roster *roster;
};

/* Starts zeroed, with its mutexes initialised. */
struct service {
    struct signer *signer;
    struct verifier *verifier;
    struct trust_keeper *trust_keeper;
    struct observer observer;
    struct rates rates;
    struct replay replay;
    atomic_bool draining; /* the transports refuse new requests */

    pthread_mutex_t mutex; /* guards the rest */
    struct snapshot now;
};

/* The present pair, which the caller releases; each is null before its first. */
struct snapshot service_hold(struct service *service);
void snapshot_release(struct snapshot snapshot);

/* Takes a hold of its own, for the requests to come. The trust keeper must have it already. */
void service_set_config(struct service *service, struct config *config);

/* Likewise. False without memory. */
bool service_set_roster(struct service *service, struct roster *roster);

/* How many event loops a transport runs. */
unsigned service_count_loops(const struct config *config);
