/* What times a file can hold, told without reading it through. */
#pragma once

#include "files.h"
#include "span.h"

/* For the chain's file at `index`. It is SPAN_ALWAYS wherever anything is in doubt or unreadable,
 * so that a search reads the file, and reports what is wrong with it. */
struct span extent_of_file(const char *directory, struct audit_files chain, size_t index);
