#include "stirvault/clock.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

static struct timespec read_clock(clockid_t clock)
{
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return now;
}

static struct timespec timespec_of(int64_t ms)
{
    return (struct timespec){.tv_sec = ms / 1000, .tv_nsec = ms % 1000 * 1000000};
}

int64_t clock_unix(void)
{
    return read_clock(CLOCK_REALTIME).tv_sec;
}

int64_t clock_monotonic_us(void)
{
    struct timespec now = read_clock(CLOCK_MONOTONIC);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t clock_monotonic_ms(void)
{
    return clock_monotonic_us() / 1000;
}

bool clock_within(int64_t a, int64_t b, int64_t window)
{
    uint64_t distance = a > b ? (uint64_t)a - (uint64_t)b : (uint64_t)b - (uint64_t)a;
    return distance <= (uint64_t)window;
}

struct timestamp clock_format(int64_t unix_time)
{
    struct timestamp stamp;
    time_t seconds = unix_time;
    struct tm calendar;
    if (!gmtime_r(&seconds, &calendar) ||
        strftime(stamp.text, sizeof stamp.text, "%Y-%m-%dT%H:%M:%SZ", &calendar) == 0) {
        snprintf(stamp.text, sizeof stamp.text, "%" PRId64, unix_time);
    }
    return stamp;
}

struct timestamp clock_format_now(void)
{
    struct timespec now = read_clock(CLOCK_REALTIME);
    struct timestamp stamp = clock_format(now.tv_sec);
    size_t zone = strlen(stamp.text) - 1;
    snprintf(stamp.text + zone, sizeof stamp.text - zone, ".%03ldZ", now.tv_nsec / 1000000);
    return stamp;
}

bool clock_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, int64_t until_ms)
{
    struct timespec until = timespec_of(until_ms);
    return pthread_cond_clockwait(condition, mutex, CLOCK_MONOTONIC, &until) == 0;
}

void clock_sleep_ms(int64_t duration)
{
    struct timespec left = timespec_of(duration);
    while (nanosleep(&left, &left) != 0 && errno == EINTR) {
    }
}
