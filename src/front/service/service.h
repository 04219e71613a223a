/* What all requests share, whichever transport brought them. It lasts as long as the process. */
#pragma once

#include "clients.h"
#include "observer.h"
#include "signer.h"
#include "trust_keeper.h"

#include "stirvault/verifier.h"

#include <pthread.h>
#include <stdatomic.h>

/* Starts zeroed, with its mutexes initialised. */
struct service {
    struct signer *signer;
    struct verifier *verifier;
    struct trust_keeper *trust_keeper;
    struct observer observer;
    struct rates rates;
    atomic_bool draining; /* the transports refuse new requests */

    pthread_mutex_t mutex; /* guards the rest */
    struct config *config;
};

/* The present configuration, which the caller releases; null before the first. */
struct config *service_hold_config(struct service *service);

/* Takes a hold of its own, for the requests to come. The trust keeper must have it already. */
void service_set_config(struct service *service, struct config *config);
