/* The service log: one JSON object a line, on standard error. Any thread may log. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum log_level {
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_ERROR,
};

struct log_field {
    const char *key;
    const char *text; /* null for a number */
    int64_t number;
};

/* Text may be anyone's bytes: it is escaped, and cut at 512 bytes. Null omits the field. */
struct log_field log_text(const char *key, const char *text);
struct log_field log_number(const char *key, int64_t number);

/* LOG(WARNING, "token-down", log_text("token", name), ...) */
#define LOG(level, event, ...)                                             \
    log_write(LOG_LEVEL_##level, event, (struct log_field[]){__VA_ARGS__}, \
              sizeof((struct log_field[]){__VA_ARGS__}) / sizeof(struct log_field))

void log_write(enum log_level level, const char *event, const struct log_field *fields,
               size_t count);

/* Starts the thread that writes the lines, so that a slow reader of the log never delays a call:
 * beyond 1 MiB of backlog, lines are dropped and counted. Until this call nothing is logged, which
 * keeps the commands' output clean. `program` must outlive the log. */
void log_open(const char *program);

int64_t log_count_lost(void);

/* Writes out the backlog, giving a stalled reader up to a second. */
void log_flush(void);
