/* Dates as others write them. */
#include "stirvault/clock.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

#define HTTP_DATE "%a, %d %b %Y %H:%M:%S GMT"

bool clock_parse(const char *text, int64_t *unix_time)
{
    if (view_to_int(view_of(text), unix_time)) {
        return *unix_time <= CLOCK_UNIX_MAX;
    }
    struct tm calendar = {0};
    const char *rest = strptime(text, "%Y-%m-%d", &calendar);
    if (rest && (*rest == 'T' || *rest == ' ')) {
        rest = strptime(rest + 1, "%H:%M:%S", &calendar);
        rest = rest && *rest == '.' ? rest + 1 + strspn(rest + 1, "0123456789") : rest;
        rest = rest ? strptime(rest, "%z", &calendar) : NULL;
    }
    long offset = calendar.tm_gmtoff;
    int day = calendar.tm_mday;
    *unix_time = timegm(&calendar) - offset;
    return rest && !*rest && day == calendar.tm_mday && *unix_time >= 0;
}

bool clock_parse_http(struct view text, int64_t *unix_time)
{
    char copy[64];
    snprintf(copy, sizeof copy, "%.*s", VIEW_ARG(text));
    struct tm calendar = {0};
    const char *rest = strptime(copy, HTTP_DATE, &calendar);
    int day = calendar.tm_mday;
    *unix_time = timegm(&calendar);
    return rest && (size_t)(rest - copy) == text.len && day == calendar.tm_mday;
}

struct timestamp clock_format_http(int64_t unix_time)
{
    struct timestamp stamp = {""};
    time_t seconds = unix_time;
    struct tm calendar;
    if (gmtime_r(&seconds, &calendar)) {
        strftime(stamp.text, sizeof stamp.text, HTTP_DATE, &calendar);
    }
    return stamp;
}
