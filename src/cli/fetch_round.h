/* Many fetches for `check`, several at a time. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Makes one of them, on any thread, and tells whether a server answered. */
typedef bool round_fetch(void *context, size_t index);

/* Returns how many were made, which are the first. It gives up when none has been answered for a
 * while, or a dead server would hold a thousand tenants' check for most of an hour. */
size_t fetch_round(size_t count, round_fetch *fetch, void *context);
