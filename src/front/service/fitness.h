/* Whether our certificates, tokens and trust are fit for use now. Any thread may call. */
#pragma once

#include "service.h"

/* Sets a bit in `*unfit` for each of the credential's keys whose certificate is expired, not yet
 * valid or revoked, and fails if that leaves none to sign with. */
bool fitness_find_keys(struct service *service, const struct credential *credential, int64_t iat,
                       uint64_t *unfit, struct error *error);

/* Fails if the numbers that either may sign for have never been loaded. Either may be null. */
bool fitness_check_limits(const struct client *client, const struct credential *credential,
                          struct error *error);

/* Whether the service would succeed now. */
bool fitness_can_sign(struct service *service, const struct credential *credential,
                      struct error *why_not);
bool fitness_can_verify(struct service *service, const struct config *config);

/* Starts zeroed. */
struct certificate_watch {
    uint64_t state;
    int64_t remind_ms;
    struct roster *roster; /* the last that was looked at; held */
};

/* Logs what is wrong with our own certificates: when that may have changed, and every hour. */
void fitness_watch_certificates(struct service *service, struct certificate_watch *watch);
