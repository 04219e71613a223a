/* Starting threads. */
#pragma once

#include <stdbool.h>

/* Starts a thread that nobody joins, under a name for top and gdb of up to 15 characters. It takes
 * no signals. */
bool thread_detach(const char *name, void *(*run)(void *), void *argument);
