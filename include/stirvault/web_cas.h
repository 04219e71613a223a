/* The system's CAs for the web, where libcurl was built to look for them, or else OpenSSL. Nothing
 * of them is kept, so an update counts from the next download. Any thread may call these. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

/* The directory is read one certificate at a time, as needed, while the bundle is parsed whole for
 * every download. So this is the directory, unless it has no certificate under a hashed name. */
struct web_cas {
    const char *path; /* static */
    bool is_directory;
};

struct web_cas web_cas_locate(void);

/* Appends the bundle, and a line end. It appends nothing after a failure. */
bool web_cas_read_bundle(struct buffer *out, struct error *error);

/* Appends every path that a download may open for them, each with a NUL after it. */
void web_cas_list(struct buffer *paths);

struct web_cas_survey {
    unsigned readable;    /* files */
    unsigned unreadable;  /* those that are there, but that this process may not read */
    struct error problem; /* with the first of those */
};

/* Reads the files that a download would now depend on. */
struct web_cas_survey web_cas_survey(void);
