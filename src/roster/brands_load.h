/* From the brands in a configuration, and their icon files, to brands that can go on calls. */
#pragma once

#include "stirvault/brand.h"

/* Replaces `brands->each` with loaded copies. One whose file cannot be read says so, and keeps the
 * digest that it has for that URL in `previous`, which may be null. False without memory. */
bool brands_load(struct brands *brands, const struct brands *previous, struct arena *arena);
