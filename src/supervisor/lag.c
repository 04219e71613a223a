#include "lag.h"

#include "stirvault/audit_shipped.h"

#include <fcntl.h>
#include <sys/param.h>
#include <sys/stat.h>

#define LOOK_EVERY_MS 1000

/* A note that is ahead of the clock counts as that far behind it, so a small step raises no alarm.
 * With no note, all has waited since the log began. */
static int64_t find_until(struct lag_watch *watch, const struct config_audit *audit)
{
    int64_t until = shipped_until(audit);
    int64_t now = clock_unix();
    if (until > 0) {
        return until <= now ? until : MAX(now - (until - now), 1);
    }
    struct statx status;
    if (statx(AT_FDCWD, audit->dir, 0, STATX_BTIME, &status) == 0 &&
        (status.stx_mask & STATX_BTIME) && status.stx_btime.tv_sec > 0 &&
        status.stx_btime.tv_sec <= now) {
        return status.stx_btime.tv_sec;
    }
    watch->began = watch->began ? watch->began : now;
    return watch->began;
}

bool lag_watch_look(struct lag_watch *watch, const struct config *config, bool now)
{
    if (!now && (!config->audit.warehouse.url || clock_monotonic_ms() < watch->next_ms)) {
        return false;
    }
    int64_t before = watch->until;
    watch->next_ms = clock_monotonic_ms() + LOOK_EVERY_MS;
    watch->until = config->audit.warehouse.url ? find_until(watch, &config->audit) : 0;
    return watch->until != before;
}
