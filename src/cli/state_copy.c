/* The copy is made in passes, each of the other files and then of the log, until one finds no store
 * changed and no record that names another. Whatever those files name is then in the log, since it
 * was copied after them; and whatever the log's seals need is in them, since the last seal was
 * copied before them. */
#include "state_copy.h"

#include "stirvault/audit_mirror.h"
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
static const char *const TIED_TO_LOG[] = {"credentials", "sealers", "audit-clock.json"};

struct walk {
    const struct config *config;
    const char *to;
    json_t *stamps;  /* of the files as they were copied, by path */
    json_t *pending; /* the paths still to visit in this pass */
    bool settled;
    struct error *error;
};

static bool fail_to_read(const struct walk *walk, const char *path)
{
    return FAIL(walk->error, "cannot read %.400s: %s", path, strerror(errno));
}

static bool is_left_out(const struct walk *walk, const char *directory, const char *name)
{
    return strcmp(name, ".") == 0 || strcmp(name, "..") == 0 || fnmatch("*.lock", name, 0) == 0 ||
           (strcmp(directory, walk->config->state_dir) == 0 && strcmp(name, "lost+found") == 0) ||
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

static bool add_entries(struct walk *walk, const char *directory)
{
    DIR *stream = opendir(directory);
    if (!stream) {
        return fail_to_read(walk, directory);
    }
    bool ok = true;
    while (ok) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry) {
            ok = errno == 0 || fail_to_read(walk, directory);
            break;
        }
        ok = is_left_out(walk, directory, entry->d_name) ||
             add_pending(walk, directory, entry->d_name);
    }
    closedir(stream);
    return ok;
}

static bool copy_if_changed(struct walk *walk, const char *path, int flags, const char *to)
{
    json_int_t stamp = (json_int_t)file_stamp(path);
    if (stamp == json_integer_value(json_object_get(walk->stamps, path))) {
        return true;
    }
    json_object_set_new_nocheck(walk->stamps, path, json_integer(stamp));
    if (view_starts_with(view_of(path), walk->config->stores_dir)) {
        walk->settled = false;
    }
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC | flags);
    struct stat status;
    bool ok = fd >= 0 && fstat(fd, &status) == 0 ? copy_file(fd, &status, 0, to, walk->error)
                                                 : errno == ENOENT || fail_to_read(walk, path);
    file_close(&fd);
    return ok;
}

/* A link may lead to another volume. But root must not be led about by the server's own user. */
static bool follow_link(const struct walk *walk, const char *path, struct stat *status)
{
    if (status->st_uid != 0 && status->st_uid != geteuid()) {
        return FAIL(walk->error, "%.400s is another user's symbolic link", path);
    }
    return stat(path, status) == 0 || fail_to_read(walk, path);
}

static bool visit(struct walk *walk, const char *path, const char *to)
{
    struct stat status;
    if (lstat(path, &status) != 0) {
        return errno == ENOENT || fail_to_read(walk, path);
    }
    bool is_link = S_ISLNK(status.st_mode);
    if (is_link && !follow_link(walk, path, &status)) {
        return false;
    }
    if (!S_ISDIR(status.st_mode)) {
        return !S_ISREG(status.st_mode) ||
               copy_if_changed(walk, path, is_link ? 0 : O_NOFOLLOW, to);
    }
    status.st_mode |= geteuid() == 0 ? 0 : S_IRWXU; /* or it could not be filled */
    bool made = mkdir(to, 0700) == 0;
    if (!made && errno != EEXIST) {
        return FAIL(walk->error, "cannot make %.400s: %s", to, strerror(errno));
    }
    return (!made || copy_attributes(&status, to, walk->error)) && add_entries(walk, path);
}

/* The caller frees it. */
static char *path_in_copy(const struct walk *walk, const char *path)
{
    const char *rest = path + strlen(walk->config->state_dir);
    return file_join(walk->to, rest + strspn(rest, "/"));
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
    /* A log that has only now begun is taken with the whole directory again. */
    bool has_log = access(config->audit.dir, F_OK) == 0;
    bool takes_all = is_first || (has_log && access(log_copy, F_OK) != 0);
    walk->settled = !takes_all;
    bool ok = !takes_all || add_entries(walk, config->state_dir);
    for (size_t i = 0; ok && !takes_all && i < ARRAY_LEN(TIED_TO_LOG); i++) {
        ok = add_pending(walk, config->state_dir, TIED_TO_LOG[i]);
    }
    return ok && visit_pending(walk) &&
           (!has_log || audit_mirror(config->audit.dir, log_copy, &walk->settled, walk->error));
}

bool state_copy(const struct config *config, const char *to, struct error *error)
{
    struct walk walk = {config, to, json_object(), json_array(), .error = error};
    char *log_copy = path_in_copy(&walk, config->audit.dir);
    bool ok = (walk.stamps && walk.pending && log_copy) || FAIL(error, "out of memory");
    for (int pass = 0; ok && !walk.settled; pass++) {
        ok = pass < PASSES_MAX ? make_pass(&walk, pass == 0, log_copy)
                               : FAIL(error, "the state changes faster than it can be copied");
    }
    ok = ok && (json_object_size(walk.stamps) > 0 || access(log_copy, F_OK) == 0 ||
                FAIL(error, "%.400s holds nothing; is it mounted?", config->state_dir));
    free(log_copy);
    json_decref(walk.stamps);
    json_decref(walk.pending);
    return ok;
}
