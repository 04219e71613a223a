/* Two clocks: the calendar for claims and certificates, and a monotonic one for deadlines. The
 * monotonic clock is the same in every process, so a deadline can travel between them. */
#pragma once

#include <pthread.h>

#include "stirvault/bytes.h"
#include <stdbool.h>
#include <stdint.h>

#define CLOCK_UNIX_MAX 253402300799 /* the end of the year 9999 */

int64_t clock_unix(void);
int64_t clock_monotonic_ms(void);
int64_t clock_monotonic_us(void);

/* Whether two times are at most `window` apart, either way; safe for any values. */
bool clock_within(int64_t a, int64_t b, int64_t window);

/* Returned by value, so that `clock_format(t).text` can be an argument. */
struct timestamp {
    char text[40];
};

/* RFC 3339 in UTC; a time beyond the calendar is shown as its number. */
struct timestamp clock_format(int64_t unix_time);
/* The present, to the millisecond. */
struct timestamp clock_format_now(void);

/* Reads Unix time, a date in UTC, or RFC 3339. */
bool clock_parse(const char *text, int64_t *unix_time);

/* The date of HTTP and SIP, as in "Sun, 20 Dec 2026 02:32:25 GMT". */
bool clock_parse_http(struct view text, int64_t *unix_time);
struct timestamp clock_format_http(int64_t unix_time);

/* pthread_cond_wait until a monotonic time; false once that time has come. */
bool clock_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t until_ms);
void clock_sleep_ms(int64_t duration);
