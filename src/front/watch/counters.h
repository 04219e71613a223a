/* What the front counts of its requests, and how Prometheus reads it. Every label comes from a
 * table or from the configuration, so none grows without bound. Any thread may call. */
#pragma once

#include "stirvault/judgement.h"

#include <pthread.h>

enum operation {
    OPERATION_SIGNING,
    OPERATION_VERIFICATION,
    OPERATION_SIP_SIGNING,
    OPERATION_SIP_VERIFICATION,
    OPERATION_SIP_REASONS,
    OPERATION_NONE, /* a path that is no route */
    OPERATION_COUNT,
};

struct counters;

/* They last as long as the process. Null without memory. */
struct counters *counters_new(void);

/* `client` may be null. */
void counters_add_request(struct counters *counters, const struct config_client *client,
                          enum operation operation, unsigned status, int64_t microseconds);
void counters_add_judgement(struct counters *counters, const struct judgement *judgement);
/* A Reason header with this code named one of our PASSporTs. */
void counters_add_rejection(struct counters *counters, int code);

/* Appends Prometheus's text format, and forgets the clients that `config` does not have. */
void counters_write(struct counters *counters, const struct config *config, struct buffer *out);

/* A new object with the totals, for a person. */
json_t *counters_describe(struct counters *counters);
