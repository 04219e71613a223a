/* What times a file can hold, told without reading it through. */
#pragma once

#include "files.h"
#include "span.h"

/* For the chain's file at `index`. It is SPAN_ALWAYS wherever anything is in doubt or unreadable,
 * so that a search reads the file, and reports what is wrong with it. */
struct span extent_of_file(const char *directory, struct audit_files chain, size_t index);

/* What a file's start tells. A time that it does not tell is -1. */
struct opening {
    bool is_gone;
    bool is_empty;
    bool is_exact;
    struct span exact;
    bool is_ordered;
    int64_t seq; /* of its first record, or else as its name has it */
    int64_t first;
    int64_t after; /* the time of the last record in the file before */
};

/* Without `needs_record` it reads only what is worth reading to rule the file out. */
struct opening extent_opening(const char *directory, struct audit_file *file, bool needs_record);

/* What the clock may have shown between two records. SPAN_ALWAYS if either time is -1. */
struct span extent_between(int64_t first, int64_t last, bool is_ordered);
