/* Prometheus's text format. Names are given without "stirvault_". */
#pragma once

#include "stirvault/json.h"

void exposition_family(struct buffer *out, const char *name, const char *type, const char *help);

/* `label` may be null. Its value must need no escaping, as no name in the configuration does. */
void exposition_sample(struct buffer *out, const char *name, const char *label, const char *text,
                       int64_t value);

/* Appends the metrics that a status document holds, so that the two cannot disagree. */
void exposition_write_status(struct buffer *out, const json_t *status);
