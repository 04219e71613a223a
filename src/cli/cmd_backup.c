/* The copy is made and synced in a directory inside DIR, which may be a volume of its own, and is
 * moved up only when it is whole. */
#include "command.h"
#include "state_copy.h"

#include "stirvault/copy.h"
#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define UNFINISHED "unfinished-backup"
#define OPEN_DIRECTORIES_MAX 16

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* By identity, so that no link or bind mount hides it. `path` need not exist yet. */
static bool lies_within(const char *path, const char *directory)
{
    char nearest[PATH_MAX];
    char real[PATH_MAX];
    snprintf(nearest, sizeof nearest, "%s", path);
    struct stat outer;
    if (stat(directory, &outer) != 0 ||
        !(realpath(path, real) || realpath(dirname(nearest), real))) {
        return false;
    }
    for (char *at = real;; at = dirname(at)) {
        struct stat status;
        if (stat(at, &status) == 0 && is_same_file(&status, &outer)) {
            return true;
        }
        if (strcmp(at, "/") == 0) {
            return false;
        }
    }
}

static int is_content(const struct dirent *entry)
{
    return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
           strcmp(entry->d_name, "lost+found") != 0;
}

static void free_entries(struct dirent **entries, int count)
{
    for (int i = 0; i < count; i++) {
        free(entries[i]);
    }
    free((void *)entries);
}

static bool check_target(const struct config *config, const char *target, struct error *error)
{
    if (lies_within(target, config->state_dir) || lies_within(target, config->audit.dir) ||
        lies_within(target, config->stores_dir)) {
        return FAIL(error, "%.400s is inside state-dir", target);
    }
    char unfinished[PATH_MAX];
    snprintf(unfinished, sizeof unfinished, "%s/" UNFINISHED, target);
    if (access(unfinished, F_OK) == 0) {
        return FAIL(error,
                    "%.300s holds " UNFINISHED ", from a backup that is under way or was cut "
                    "short; if none is running, delete all that it holds",
                    target);
    }
    struct dirent **entries = NULL;
    int count = scandir(target, &entries, is_content, NULL);
    bool ok = count == 0 || (count < 0 && errno == ENOENT) ||
              FAIL(error, "%.400s: %s", target, count < 0 ? strerror(errno) : "it is not empty");
    free_entries(entries, count);
    return ok;
}

/* The log moves last, so that what a kill leaves here cannot verify. */
static int log_last(const struct dirent **a, const struct dirent **b)
{
    return (strcmp((*a)->d_name, "audit") == 0) - (strcmp((*b)->d_name, "audit") == 0);
}

static bool move_up(int target, int unfinished)
{
    struct dirent **entries = NULL;
    int count = scandirat(unfinished, ".", &entries, is_content, log_last);
    bool ok = count >= 0;
    for (int i = 0; ok && i < count; i++) {
        ok = (i + 1 < count || fsync(target) == 0) &&
             renameat(unfinished, entries[i]->d_name, target, entries[i]->d_name) == 0;
    }
    free_entries(entries, count);
    return ok;
}

/* One syncfs serves for thousands of files, and for DIR's own name. */
static bool finish(const char *target, int unfinished, const struct stat *state,
                   struct error *error)
{
    int fd = open(target, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool ok = fd >= 0 && syncfs(unfinished) == 0 && copy_attributes(state, target, error) &&
              move_up(fd, unfinished) && fsync(fd) == 0 &&
              unlinkat(fd, UNFINISHED, AT_REMOVEDIR) == 0 && fsync(fd) == 0;
    file_close(&fd);
    return ok || FAIL(error, "cannot finish %.400s: %s", target, strerror(errno));
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status;
    (void)kind;
    (void)place;
    return remove(path);
}

/* Sections that cannot be loaded are taken to have some. */
static bool has_credentials(const struct config *config)
{
    struct error ignored;
    struct config *more =
        config_refresh(config, (struct config_needs){CONFIG_TOKENS | CONFIG_CREDENTIALS}, &ignored);
    bool has = !more || more->credentials_count > 0;
    config_release(more);
    return has;
}

/* Any command that records begins a log on a bare mount point, so a log alone proves nothing. */
static bool check_contents(const struct config *config, const struct state_contents *contents,
                           struct error *error)
{
    if (contents->log_files + contents->other_files == 0) {
        return FAIL(error, "%.400s holds nothing; is it mounted?", config->state_dir);
    }
    return contents->custodians + contents->stores > 0 || !has_credentials(config) ||
           FAIL(error,
                "%.300s holds neither a custodian's records nor a credential's store; is it "
                "mounted? If so, run the server once first",
                config->state_dir);
}

static bool fill(const struct config *config, const char *target, const struct stat *state,
                 struct state_contents *contents, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/" UNFINISHED, target);
    if (mkdir(path, 0700) != 0) {
        return FAIL(error, "cannot make %.400s: %s", path, strerror(errno));
    }
    /* It is opened first, so that syncfs reports any write that fails after this. */
    int unfinished = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    bool copied = unfinished >= 0 ? state_copy(config, path, contents, error) &&
                                        check_contents(config, contents, error)
                                  : FAIL(error, "cannot open %.400s: %s", path, strerror(errno));
    if (!copied) {
        nftw(path, remove_entry, OPEN_DIRECTORIES_MAX, FTW_DEPTH | FTW_PHYS);
    }
    bool ok = copied && finish(target, unfinished, state, error);
    file_close(&unfinished);
    return ok;
}

static enum exit_status back_up(const struct arguments *arguments, struct config *config)
{
    const char *target = arguments->operand;
    struct error error;
    struct stat state;
    if (stat(config->state_dir, &state) != 0) {
        error_set(&error, "cannot read %.400s: %s", config->state_dir, strerror(errno));
        return command_fail(EXIT_FAILED, &error);
    }
    if (!check_target(config, target, &error)) {
        return command_fail(EXIT_USAGE, &error);
    }
    signal(SIGXFSZ, SIG_IGN);
    struct state_contents contents;
    bool made = mkdir(target, 0700) == 0;
    if (!(made || errno == EEXIST
              ? fill(config, target, &state, &contents, &error)
              : FAIL(&error, "cannot make %.400s: %s", target, strerror(errno)))) {
        if (made) {
            rmdir(target);
        }
        return command_fail(EXIT_FAILED, &error);
    }
    printf("Copied %s to %s.\n"
           "  files of the audit log: %zu\n  custodians' chains: %zu\n"
           "  other files: %zu\n  credentials' stores: %zu\n"
           "Keys and the configuration are not in it.\n",
           config->state_dir, target, contents.log_files, contents.custodians, contents.other_files,
           contents.stores);
    return EXIT_OK;
}

const struct command COMMAND_BACKUP = {
    .name = "backup",
    .operand = "DIR",
    .summary = "Make a consistent copy of state-dir, even beside a running server",
    .details = "DIR must be new or empty, and is then a valid state-dir. If it holds\n" UNFINISHED
               ", the command was cut short.",
    .options = {OPTION_CONFIG},
    .run_configured = back_up,
};
