#pragma once

#include "stirvault/confine.h"

#include <seccomp.h>

#ifdef STIRVAULT_SANITIZED
/* A sanitizer reads /proc, and the leak checker traces its own process from a helper. */
#define CONFINE_SANITIZED true
#else
#define CONFINE_SANITIZED false
#endif

bool confine_become(const struct account *account, bool with_groups, struct error *error);
bool confine_files(bool keeps_directory, struct view readable, struct error *error);
bool confine_calls(struct error *error);
/* Fills a filter whose one architecture is `arch`. Zero, or a negative errno. */
int confine_add_calls(scmp_filter_ctx filter, uint32_t arch);
