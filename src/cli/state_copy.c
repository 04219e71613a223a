/* The copy is made in passes, each of the other files and then of the log, until one finds no store
 * changed and no record that names another. Whatever those files name is then in the log, since it
 * was copied after them; and whatever the log's seals need is in them, since the last seal was
 * copied before them. */
#include "state_copy.h"

#include "state_open.h"

#include "stirvault/audit_mirror.h"
#include "stirvault/audit_shipped.h"
#include "stirvault/audit_state.h"
#include "stirvault/copy.h"
#include "stirvault/file.h"
#include "stirvault/json.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PASSES_MAX 1000

/* What must agree with the log. All else is copied once, as it may change without end. */
static const char *const TIED_TO_LOG[] = {"credentials", AUDIT_SEALERS, AUDIT_CLOCK_MARK};

struct walk {
    const struct config *config;
    int state;
    const char *to;
    json_t *stores;  /* the directories that a store's file was copied from */
    json_t *stamps;  /* of the files as they were copied, by path */
    json_t *pending; /* the paths still to visit in this pass */
    bool settled;
    struct error *error;
};

static bool fail_to_read(const struct walk *walk, const char *path)
{
    return FAIL(walk->error, "cannot read %.400s: %s", path, strerror(errno));
}

/* The shipper's notes are a less trusted user's, and need not be true by the time of a restore. */
static bool is_left_out(const struct walk *walk, const char *directory, const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0 || fnmatch("*.lock", name, 0) == 0 ||
           (strcmp(directory, walk->config->state_dir) == 0 &&
            (strcmp(name, "lost+found") == 0 || strcmp(name, AUDIT_SHIPPED) == 0)) ||
           (strcmp(directory, walk->config->audit.dir) == 0 && audit_mirror_covers(name));
}

static bool add_pending(struct walk *walk, const char *directory, const char *name)
{
    char *path = file_join(directory, name);
    bool ok = path && (strcmp(path, walk->config->audit.locks_dir) == 0 ||
                       json_array_append_new(walk->pending, json_string_nocheck(path)) == 0);
    free(path);
    return ok || FAIL(walk->error, "out of memory");
}

static const char *path_in_state(const struct walk *walk, const char *path)
{
    const char *rest = path + strlen(walk->config->state_dir);
    return rest + strspn(rest, "/");
}

static bool open_in_state(const struct walk *walk, const char *path, int *fd, struct stat *status)
{
    return state_open(walk->state, path_in_state(walk, path), fd, status, walk->error) ||
           FAIL_IN(walk->error, "cannot read %.400s", path);
}

static bool add_entries(struct walk *walk, int fd, const char *directory)
{
    struct dirent **entries = NULL;
    int count = scandirat(fd, ".", &entries, NULL, NULL);
    bool ok = count >= 0 || fail_to_read(walk, directory);
    for (int i = 0; i < count; i++) {
        ok = ok && (is_left_out(walk, directory, entries[i]->d_name) ||
                    add_pending(walk, directory, entries[i]->d_name));
        free(entries[i]);
    }
    free((void *)entries);
    return ok;
}

static bool copy_if_changed(struct walk *walk, const char *path, int fd, const struct stat *status,
                            const char *to)
{
    json_t *stamp =
        json_pack("[IIII]", (json_int_t)status->st_ino, (json_int_t)status->st_size,
                  (json_int_t)status->st_ctim.tv_sec, (json_int_t)status->st_ctim.tv_nsec);
    bool is_same = json_equal(stamp, json_object_get(walk->stamps, path));
    json_object_set_new_nocheck(walk->stamps, path, stamp);
    if (!is_same && view_starts_with(view_of(path), walk->config->stores_dir)) {
        walk->settled = false;
        if (fnmatch("*/*/*.json", path_in_state(walk, path), FNM_PATHNAME) == 0) {
            json_object_setn_new_nocheck(walk->stores, path, (size_t)(strrchr(path, '/') - path),
                                         json_true());
        }
    }
    return is_same || copy_file(fd, status, 0, to, walk->error);
}

static bool make_directory(const struct walk *walk, struct stat status, const char *to)
{
    status.st_mode |= geteuid() == 0 ? 0 : S_IRWXU; /* or it could not be filled */
    return mkdir(to, 0700) == 0 ? copy_attributes(&status, to, walk->error)
                                : errno == EEXIST || FAIL(walk->error, "cannot make %.400s: %s", to,
                                                          strerror(errno));
}

static bool visit(struct walk *walk, const char *path, const char *to)
{
    int fd = -1;
    struct stat status;
    bool ok = open_in_state(walk, path, &fd, &status);
    if (fd >= 0 && S_ISDIR(status.st_mode)) {
        ok = make_directory(walk, status, to) && add_entries(walk, fd, path);
    } else if (fd >= 0 && S_ISREG(status.st_mode)) {
        ok = copy_if_changed(walk, path, fd, &status, to);
    }
    file_close(&fd);
    return ok;
}

/* The caller frees it. */
static char *path_in_copy(const struct walk *walk, const char *path)
{
    return file_join(walk->to, path_in_state(walk, path));
}

static bool visit_pending(struct walk *walk)
{
    bool ok = true;
    for (size_t i = 0; ok && i < json_array_size(walk->pending); i++) {
        const char *path = json_string_value(json_array_get(walk->pending, i));
        char *to = path_in_copy(walk, path);
        ok = to ? visit(walk, path, to) : FAIL(walk->error, "out of memory");
        free(to);
    }
    json_array_clear(walk->pending);
    return ok;
}

static bool make_pass(struct walk *walk, bool is_first, const char *log_copy)
{
    const struct config *config = walk->config;
    int log = -1;
    struct stat status;
    bool ok = open_in_state(walk, config->audit.dir, &log, &status);
    /* A log that has only now begun is taken with the whole directory again. */
    bool takes_all = is_first || (log >= 0 && access(log_copy, F_OK) != 0);
    walk->settled = !takes_all;
    ok = ok && (!takes_all || add_entries(walk, walk->state, config->state_dir));
    for (size_t i = 0; ok && !takes_all && i < ARRAY_LEN(TIED_TO_LOG); i++) {
        ok = add_pending(walk, config->state_dir, TIED_TO_LOG[i]);
    }
    ok = ok && visit_pending(walk) &&
         (log < 0 || audit_mirror(log, config->audit.dir, log_copy, &walk->settled, walk->error));
    file_close(&log);
    return ok;
}

/* So that one command verifies any backup, even of a state that has no notes. */
static bool provide_sealers(const struct walk *walk)
{
    struct stat status;
    char *to = file_join(walk->to, AUDIT_SEALERS);
    bool ok = (to || FAIL(walk->error, "out of memory")) &&
              (fstat(walk->state, &status) == 0 || fail_to_read(walk, walk->config->state_dir));
    if (ok) {
        status.st_mode = S_IFDIR | S_IRWXU;
        ok = make_directory(walk, status, to);
    }
    free(to);
    return ok;
}

bool state_copy(const struct config *config, const char *to, struct state_contents *contents,
                struct error *error)
{
    struct walk walk = {config,
                        .to = to,
                        .stores = json_object(),
                        .stamps = json_object(),
                        .pending = json_array(),
                        .error = error};
    char *log_copy = path_in_copy(&walk, config->audit.dir);
    walk.state = open(config->state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
    bool ok =
        (walk.state >= 0 || fail_to_read(&walk, config->state_dir)) &&
        ((walk.stores && walk.stamps && walk.pending && log_copy) || FAIL(error, "out of memory"));
    for (int pass = 0; ok && !walk.settled; pass++) {
        ok = pass < PASSES_MAX ? make_pass(&walk, pass == 0, log_copy)
                               : FAIL(error, "the state changes faster than it can be copied");
    }
    *contents = (struct state_contents){.stores = json_object_size(walk.stores),
                                        .other_files = json_object_size(walk.stamps)};
    ok = ok && provide_sealers(&walk) &&
         (access(log_copy, F_OK) != 0 ||
          audit_mirror_count(log_copy, &contents->log_files, &contents->custodians, error));
    free(log_copy);
    file_close(&walk.state);
    json_decref(walk.stores);
    json_decref(walk.stamps);
    json_decref(walk.pending);
    return ok;
}
