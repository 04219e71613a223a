/* Writes a compressed file, in the form that label.h describes. */
#pragma once

#include "stirvault/error.h"

#include <stdatomic.h>

/* Packs all of `from` into `to`, which is new and empty. It fails soon after `*stop` is set. */
bool pack_file(int from, int to, const atomic_bool *stop, struct error *error);
