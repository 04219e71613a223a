#include "accounts.h"

#include "stirvault/audit_state.h"
#include "stirvault/confine.h"
#include "stirvault/file.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* No link is followed, since its last owner could make one. A failure shows soon enough, when the
 * child cannot write. */
static void give_file(int parent, const char *name, const struct account *to)
{
    int file = openat(parent, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    struct stat status;
    if (file >= 0 && fstat(file, &status) == 0 && S_ISREG(status.st_mode) && status.st_nlink == 1) {
        (void)!fchown(file, to->uid, to->gid);
    }
    file_close(&file);
}

/* A directory and the plain files in it. */
static void give_directory(int parent, const char *name, const struct account *to)
{
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *directory = fd >= 0 && fchown(fd, to->uid, to->gid) == 0 ? fdopendir(fd) : NULL;
    if (!directory) {
        file_close(&fd);
        return;
    }
    for (const struct dirent *entry = readdir(directory); entry; entry = readdir(directory)) {
        give_file(fd, entry->d_name, to);
    }
    closedir(directory);
}

bool accounts_prepare(const struct config *config, int trust_dir, struct error *error)
{
    static const char *const CUSTODIANS[] = {"audit", "locks", "pin-guard", AUDIT_SEALERS};
    struct account front;
    struct account custodian;
    if (geteuid() != 0) {
        return true;
    }
    const struct config_containment *users = &config->containment;
    if (!confine_find_accounts(users->front_user, users->custodian_user, &front, &custodian,
                               error)) {
        return FAIL_IN(error, "%s: containment", config->path);
    }
    give_directory(trust_dir, ".", &front);
    int state =
        custodian.uid != 0 ? open(config->state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (state >= 0 && fchown(state, custodian.uid, custodian.gid) == 0) {
        for (size_t i = 0; i < ARRAY_LEN(CUSTODIANS); i++) {
            give_directory(state, CUSTODIANS[i], &custodian);
        }
        give_file(state, AUDIT_CLOCK_MARK, &custodian);
    }
    file_close(&state);
    return true;
}
