#include "notify.h"

#include "stirvault/clock.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static struct {
    int fd;
    struct sockaddr_un address;
    socklen_t address_len;
    int64_t interval_us; /* 0 without a watchdog */
    int64_t next_us;
} manager = {.fd = -1, .address.sun_family = AF_UNIX};

void notify_open(void)
{
    struct view path = view_of(getenv("NOTIFY_SOCKET"));
    if (path.len > 1 && path.len < sizeof manager.address.sun_path) {
        memcpy(manager.address.sun_path, path.ptr, path.len);
        if (path.ptr[0] == '@') {
            manager.address.sun_path[0] = '\0';
        }
        manager.address_len = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + path.len);
        manager.fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    }
    int64_t limit_us = 0;
    int64_t pid = 0;
    bool is_ours = !view_to_int(view_of(getenv("WATCHDOG_PID")), &pid) || pid == getpid();
    if (is_ours && view_to_int(view_of(getenv("WATCHDOG_USEC")), &limit_us)) {
        manager.interval_us = limit_us / 3;
    }
    unsetenv("NOTIFY_SOCKET");
    unsetenv("WATCHDOG_PID");
    unsetenv("WATCHDOG_USEC");
}

void notify_send(const char *state)
{
    if (manager.fd >= 0) {
        sendto(manager.fd, state, strlen(state), MSG_NOSIGNAL, (struct sockaddr *)&manager.address,
               manager.address_len);
    }
}

void notify_reloading(void)
{
    char state[64];
    snprintf(state, sizeof state, "RELOADING=1\nMONOTONIC_USEC=%" PRId64, clock_monotonic_us());
    notify_send(state);
}

void notify_watchdog(void)
{
    if (manager.interval_us > 0 && clock_monotonic_us() >= manager.next_us) {
        manager.next_us = clock_monotonic_us() + manager.interval_us;
        notify_send("WATCHDOG=1");
    }
}
