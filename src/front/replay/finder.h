/* Keeps a courier connected to whichever of the configured servers takes writes. It has a thread of
 * its own, since a name look-up cannot be interrupted, and lasts as long as the process. */
#pragma once

#include "courier.h"

#include "stirvault/config.h"

struct finder;

/* Null without resources. */
struct finder *finder_new(struct courier *courier);

/* Takes a hold of its own, and does not wait. The old connection serves until a new one has been
 * tried. */
void finder_configure(struct finder *finder, struct config *config);
