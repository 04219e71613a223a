#include "state_open.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define LINKS_MAX 40

struct way {
    int at;
    char rest[PATH_MAX];
    size_t given; /* at most this much of its end is the caller's, and not from a link */
    int links;
};

static bool fail(int number, struct error *error)
{
    return FAIL(error, "%s", strerror(number));
}

static bool follow(struct way *way, int link, const struct stat *status, struct error *error)
{
    if (status->st_uid != 0 && status->st_uid != geteuid()) {
        return FAIL(error, "another user's symbolic link is in the way");
    }
    char target[PATH_MAX];
    ssize_t len = readlinkat(link, "", target, sizeof target);
    size_t kept = strlen(way->rest);
    if (len < 0 || (size_t)len + kept >= sizeof way->rest || ++way->links > LINKS_MAX) {
        return fail(len < 0 ? errno : ELOOP, error);
    }
    memmove(way->rest + len, way->rest, kept + 1);
    memcpy(way->rest, target, (size_t)len);
    way->given = kept < way->given ? kept : way->given;
    if (target[0] == '/') {
        file_close(&way->at);
        way->at = open("/", O_PATH | O_CLOEXEC);
    }
    return way->at >= 0 || fail(errno, error);
}

static bool step(struct way *way, struct error *error)
{
    char name[PATH_MAX];
    const char *start = way->rest + strspn(way->rest, "/");
    bool is_given = strlen(start) <= way->given;
    size_t len = strcspn(start, "/");
    snprintf(name, sizeof name, "%.*s", (int)len, start);
    memmove(way->rest, start + len, strlen(start + len) + 1);

    struct stat status;
    int next = openat(way->at, name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    bool ok = next >= 0 ? fstat(next, &status) == 0 || fail(errno, error)
                        : (errno == ENOENT && is_given) || fail(errno, error);
    if (ok && next >= 0 && S_ISLNK(status.st_mode)) {
        ok = follow(way, next, &status, error);
        file_close(&next);
        return ok;
    }
    if (ok && next >= 0 && S_ISREG(status.st_mode)) {
        file_close(&next);
        next = openat(way->at, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
        ok = next >= 0 || errno == ENOENT || fail(errno, error);
    }
    file_close(&way->at);
    way->at = next;
    return ok;
}

bool state_open(int directory, const char *path, int *fd, struct stat *status, struct error *error)
{
    struct way way = {fcntl(directory, F_DUPFD_CLOEXEC, 0), .given = strlen(path)};
    bool ok = (way.at >= 0 || fail(errno, error)) &&
              (way.given < sizeof way.rest || fail(ENAMETOOLONG, error));
    snprintf(way.rest, sizeof way.rest, "%s", path);
    while (ok && way.at >= 0 && way.rest[strspn(way.rest, "/")]) {
        ok = step(&way, error);
    }
    ok = ok && (way.at < 0 || fstat(way.at, status) == 0 || fail(errno, error));
    if (!ok) {
        file_close(&way.at);
    }
    *fd = way.at;
    return ok;
}
