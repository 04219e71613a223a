/* Why something failed, in words for the person who must mend it. A function that takes a
 * `struct error` fills it when it fails, and may leave anything in it when it succeeds. */
#pragma once

#include <stdbool.h>

struct error {
    char text[512];
};

void error_set(struct error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));
/* Puts context before what is there: "CONTEXT: text". */
void error_prefix(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The same as expressions whose value is false, for `return FAIL(error, ...)`. */
#define FAIL(error, ...) (error_set((error), __VA_ARGS__), false)
#define FAIL_IN(error, ...) (error_prefix((error), __VA_ARGS__), false)

/* The exit statuses of all three programs. */
enum exit_status {
    EXIT_OK = 0,
    EXIT_FAILED = 1, /* the thing asked about failed */
    EXIT_USAGE = 2,  /* bad usage or configuration: running it again will not help */
};
