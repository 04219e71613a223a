/* What the front counts of its requests, and how Prometheus reads it. Every label comes from a
 * table or from the configuration, so none grows without bound. Any thread may call. */
#pragma once

#include "service/observer.h"

struct counters;

/* They last as long as the process. Null without memory. */
struct counters *counters_new(void);

/* What the service calls to add to them. */
struct observer counters_observer(struct counters *counters);

/* Appends Prometheus's text format, and forgets the clients that `config` does not have. */
void counters_write(struct counters *counters, const struct roster *roster, struct buffer *out);

/* A new object with the totals, for a person. */
json_t *counters_describe(struct counters *counters);
