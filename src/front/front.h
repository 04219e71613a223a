/* What all of the front's threads share. It lasts as long as the process. */
#pragma once

#include "http/connections.h"
#include "http/tls.h"
#include "service/clients.h"
#include "service/recorder.h"
#include "service/signer.h"
#include "service/trust_keeper.h"
#include "watch/counters.h"

#include "stirvault/verifier.h"

#include <pthread.h>

struct front {
    struct signer *signer;
    struct verifier *verifier;
    struct trust_keeper *trust_keeper;
    struct listener *listener;
    struct connections connections;
    struct rates rates;
    struct counters *counters;

    int64_t started_at;
    _Atomic int64_t configured_at;
    atomic_bool reload_failed;

    atomic_bool draining;  /* new requests are refused */
    atomic_bool closed;    /* and now those under way may no longer wait for anything */
    atomic_uint exchanges; /* requests begun and not yet answered in full */
    atomic_uint suspended;

    pthread_mutex_t mutex; /* guards the rest */
    struct config *config;
    struct tls_identity *tls;
};

/* The present configuration, which the caller releases; null before the first. */
struct config *front_hold_config(struct front *front);
/* Likewise; null without TLS. */
struct tls_identity *front_hold_tls(struct front *front);

/* Loads the configuration's trust and swaps both in, or changes nothing. One thread at a time. */
bool front_configure(struct front *front, struct config *config, struct error *error);

/* Sets a bit in `*unfit` for each of the credential's keys whose certificate is expired, not yet
 * valid or revoked, and fails if that leaves none to sign with. */
bool front_find_fit_keys(struct front *front, const struct config_credential *credential,
                         int64_t iat, uint64_t *unfit, struct error *error);

/* Whether the service would succeed now. */
bool front_can_sign(struct front *front, const struct config_credential *credential,
                    struct error *why_not);
bool front_can_verify(struct front *front, const struct config *config);

/* Starts zeroed. */
struct certificate_watch {
    uint64_t state;
    int64_t remind_ms;
};

/* Logs what is wrong with our own certificates: when that may have changed, and every hour. */
void front_watch_certificates(struct front *front, struct certificate_watch *watch);
