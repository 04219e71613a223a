/* Files that the front may open: what name look-ups and the web's CAs need, and its own state. */
#include "confine_private.h"

#include "stirvault/bytes.h"
#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/landlock.h>
#include <resolv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* What later versions of Landlock added, which older headers do not have. */
#define ACCESS_OF_VERSION_1 ((1ULL << 13) - 1)
#define ACCESS_REFER (1ULL << 13)
#define ACCESS_TRUNCATE (1ULL << 14)
#define SCOPE_SOCKETS_AND_SIGNALS 3

#define ACCESS_READ (LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_READ_DIR)
#define ACCESS_KEEP                                                              \
    (ACCESS_READ | LANDLOCK_ACCESS_FS_WRITE_FILE | LANDLOCK_ACCESS_FS_MAKE_REG | \
     LANDLOCK_ACCESS_FS_REMOVE_FILE)

static const char *const READABLE[] = {
    "/etc/gai.conf",
    "/etc/host.conf",
    "/etc/hosts",
    "/etc/ld.so.cache",
    "/etc/nsswitch.conf",
    "/etc/resolv.conf",
    "/etc/services",
    "/etc/ssl/openssl.cnf",
    "/lib",
    "/lib64",
    "/usr/lib",
    "/usr/lib64",
    "/usr/share/zoneinfo",
};

/* An update of the web's CAs makes new files and directories in these, which no rule for the old
 * ones would cover. Their parents hold private keys. */
static const char *const CA_STORES[] = {
    "/etc/ca-certificates", /* Arch */
    "/etc/pki/ca-trust",    /* Fedora and RHEL */
    "/etc/pki/tls/certs",
    "/etc/ssl/certs",
    "/usr/local/share/ca-certificates", /* Debian */
    "/usr/share/ca-certificates",
    "/var/lib/ca-certificates", /* SUSE */
};

/* A path that is not there needs no rule. */
static void allow(int ruleset, const char *path, uint64_t access)
{
    struct landlock_path_beneath_attr rule = {.parent_fd = open(path, O_PATH | O_CLOEXEC)};
    int fd = rule.parent_fd;
    struct stat status;
    if (fd >= 0 && fstat(fd, &status) == 0) {
        rule.allowed_access = S_ISDIR(status.st_mode) ? access : LANDLOCK_ACCESS_FS_READ_FILE;
        syscall(SYS_landlock_add_rule, ruleset, LANDLOCK_RULE_PATH_BENEATH, &rule, 0);
    }
    file_close(&fd);
}

/* A rule belongs to a file, not to its name, and resolv.conf is replaced by renaming. Where it has
 * a directory of its own, that is allowed. All of /etc cannot be, since the PIN may be there, so
 * otherwise the resolver is told to keep what it reads now. */
static void keep_resolver_working(int ruleset)
{
    char path[PATH_MAX];
    const char *directory = realpath("/etc/resolv.conf", path) ? dirname(path) : "/etc";
    if (view_starts_with(view_of(directory), "/run/")) {
        allow(ruleset, directory, ACCESS_READ);
        return;
    }
    struct buffer options = {0};
    const char *given = getenv("RES_OPTIONS");
    buffer_printf(&options, "%s no-reload", given ? given : "");
    setenv("RES_OPTIONS", buffer_view(&options).ptr, 1);
    buffer_free(&options);
    res_init();
}

static void allow_reading(int ruleset, struct view paths)
{
    for (size_t i = 0; i < ARRAY_LEN(READABLE); i++) {
        allow(ruleset, READABLE[i], ACCESS_READ);
    }
    for (size_t i = 0; i < ARRAY_LEN(CA_STORES); i++) {
        allow(ruleset, CA_STORES[i], ACCESS_READ);
    }
    while (paths.len > 0) {
        allow(ruleset, view_split(&paths, '\0').ptr, ACCESS_READ);
    }
}

bool confine_files(bool keeps_directory, struct view readable, struct error *error)
{
    long version = syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION);
    if (version < 1) {
        return FAIL(error, "this kernel has no Landlock: %s", strerror(errno));
    }
    /* In order: the rights to files, the rights to the network, and the scopes. */
    const uint64_t handled[3] = {
        ACCESS_OF_VERSION_1 | (version >= 2 ? ACCESS_REFER : 0) |
            (version >= 3 ? ACCESS_TRUNCATE : 0),
        0,
        version >= 6 ? SCOPE_SOCKETS_AND_SIGNALS : 0,
    };
    int ruleset = (int)syscall(SYS_landlock_create_ruleset, handled, sizeof handled, 0);
    if (ruleset < 0) {
        return FAIL(error, "Landlock refused the rules: %s", strerror(errno));
    }
    tzset();
    keep_resolver_working(ruleset);
    allow_reading(ruleset, readable);
    if (keeps_directory) {
        allow(ruleset, ".", ACCESS_KEEP);
    }
    if (CONFINE_SANITIZED) {
        allow(ruleset, "/proc", ACCESS_READ);
        allow(ruleset, "/proc/self/exe", ACCESS_READ);
    }
    bool ok = syscall(SYS_landlock_restrict_self, ruleset, 0) == 0 ||
              FAIL(error, "Landlock refused the rules: %s", strerror(errno));
    file_close(&ruleset);
    return ok;
}
