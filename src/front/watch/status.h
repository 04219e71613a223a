/* The state of the running server, as one document. */
#pragma once

#include "front.h"

/* A new object; null without memory. */
json_t *status_describe(struct front *front, const struct config *config);
