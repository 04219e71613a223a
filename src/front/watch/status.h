/* The state of the running server, as one document. */
#pragma once

#include "watch.h"

/* A new object; null without memory. */
json_t *status_describe(struct watch *watch, struct snapshot now);
