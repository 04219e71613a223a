/* A round of shipping: which files to visit, and when to doubt the marks. */
#include "stirvault/shipper.h"

#include "ship_file.h"
#include "ship_tables.h"

#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define TIDY_EVERY_MS 600000
#define ROUNDS_MAX 8
#define STALE_SECONDS 3600

struct entry {
    struct outbox_file file;
    uint64_t stamp; /* at its last visit */
    bool is_unreadable;
};

struct shipper {
    struct shipper_orders orders;
    char *records_dir;
    struct entry *entries; /* sorted */
    size_t count;
    int64_t shipped;
    int64_t tidy_ms;
    bool is_sure;        /* every mark has been held against the warehouse since it last failed */
    size_t turn;         /* while it is sure, each round holds one more against it */
    bool lacks_files[2]; /* of the log, and of verifications */
    bool told_of_loss;
};

struct shipper *shipper_new(const struct shipper_orders *orders)
{
    struct shipper *shipper = calloc(1, sizeof *shipper);
    if (!shipper) {
        return NULL;
    }
    shipper->orders = *orders;
    const char *path = orders->record_file;
    shipper->records_dir = path ? strndup(path, (size_t)(strrchr(path, '/') - path) + 1) : NULL;
    if (path && !shipper->records_dir) {
        shipper_free(shipper);
        return NULL;
    }
    return shipper;
}

void shipper_free(struct shipper *shipper)
{
    if (shipper) {
        free(shipper->records_dir);
        free(shipper->entries);
        free(shipper);
    }
}

int64_t shipper_count(const struct shipper *shipper)
{
    return shipper->shipped;
}

/* Tells of trouble when it begins. */
static void keep_watch(const struct shipper *shipper, bool *had, bool has, enum ship_news news,
                       const struct error *why)
{
    if (has && !*had) {
        shipper->orders.tell(news, why->text, shipper->orders.context);
    }
    *had = has;
}

static int compare_entries(const void *a, const void *b)
{
    const struct outbox_file *left = a;
    const struct outbox_file *right = b;
    int order = right->is_audit - left->is_audit;
    return order ? order : strcmp(left->name, right->name);
}

static void find_files(struct shipper *shipper, struct buffer *files)
{
    const char *records = shipper->records_dir;
    const char *log = shipper->orders.audit->dir;
    struct error why;
    /* A node that only verifies may have no log, but its server has made state-dir. */
    bool ok = (records && access(log, F_OK) != 0 && errno == ENOENT &&
               access(audit_state_path(shipper->orders.audit, ".").text, F_OK) == 0) ||
              outbox_list_audit(log, files, &why);
    keep_watch(shipper, &shipper->lacks_files[0], !ok, SHIP_UNREADABLE, &why);
    ok = !records || outbox_list_verifications(
                         records, shipper->orders.record_file + strlen(records), files, &why);
    keep_watch(shipper, &shipper->lacks_files[1], !ok, SHIP_UNREADABLE, &why);
}

static bool list_files(struct shipper *shipper, struct error *error)
{
    struct buffer files = {0};
    find_files(shipper, &files);
    size_t count = files.len / sizeof(struct outbox_file);
    struct entry *entries = calloc(count + 1, sizeof *entries);
    for (size_t i = 0; entries && i < count; i++) {
        const struct outbox_file *file = (const struct outbox_file *)(void *)files.data + i;
        const struct entry *old = shipper->entries ? bsearch(file, shipper->entries, shipper->count,
                                                             sizeof *old, compare_entries)
                                                   : NULL;
        entries[i] = old ? *old : entries[i];
        entries[i].file = *file;
    }
    buffer_free(&files);
    if (!entries) {
        return FAIL(error, "out of memory");
    }
    qsort(entries, count, sizeof *entries, compare_entries);
    free(shipper->entries);
    shipper->entries = entries;
    shipper->count = count;
    return true;
}

/* Removes the marks of files that have gone. A new one may be another shipper's. */
static void sweep(const struct shipper *shipper)
{
    const struct config_audit *audit = shipper->orders.audit;
    json_t *in_use = json_pack("{sn}", SHIPPED_PROGRESS);
    bool knows = in_use && !shipper->lacks_files[0] && !shipper->lacks_files[1];
    for (size_t i = 0; knows && i < shipper->count; i++) {
        const struct outbox_file *file = &shipper->entries[i].file;
        struct state_path mark = shipped_mark_path(audit, file->chain, file->first_seq);
        knows = json_object_set_new_nocheck(in_use, strrchr(mark.text, '/') + 1, json_null()) == 0;
    }
    /* Root may be shipping, and the owner of state-dir could have left a link. */
    int fd = open(audit_state_path(audit, AUDIT_SHIPPED).text,
                  O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    DIR *stream = knows && fd >= 0 ? fdopendir(fd) : NULL;
    for (const struct dirent *each = NULL; stream && (each = readdir(stream));) {
        struct stat status;
        if (strstr(each->d_name, ".json") && !json_object_get(in_use, each->d_name) &&
            fstatat(dirfd(stream), each->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
            status.st_mtime < clock_unix() - STALE_SECONDS) {
            unlinkat(dirfd(stream), each->d_name, 0);
        }
    }
    if (stream) {
        closedir(stream);
    } else {
        file_close(&fd);
    }
    json_decref(in_use);
}

/* Now and then it also gives the unreadable files another try. */
static void tidy(struct shipper *shipper)
{
    if (clock_monotonic_ms() < shipper->tidy_ms) {
        return;
    }
    shipper->tidy_ms = clock_monotonic_ms() + TIDY_EVERY_MS;
    sweep(shipper);
    for (size_t i = 0; i < shipper->count; i++) {
        shipper->entries[i].stamp =
            shipper->entries[i].is_unreadable ? 0 : shipper->entries[i].stamp;
    }
}

/* Every mark is tried before anything is sent, since retention believes those that are left. */
static bool review(struct shipper *shipper, struct error *error)
{
    const struct shipper_orders *orders = &shipper->orders;
    bool ok = ship_tables_make(orders->warehouse, orders->stop, error);
    for (size_t i = 0; ok && i < shipper->count; i++) {
        enum file_outcome outcome = ship_file_confirm(orders, &shipper->entries[i].file, error);
        if (outcome == FILE_LOST) {
            keep_watch(shipper, &shipper->told_of_loss, true, SHIP_LOSS, error);
        }
        shipper->entries[i].stamp = 0;
        ok = outcome != FILE_FAILED;
    }
    return ok;
}

/* If not, state-dir may not be mounted yet. An idle verifier has only an empty file. */
static bool sees_node(const struct shipper *shipper)
{
    const char *records = shipper->orders.record_file;
    return shipper->count > 0 || (records && access(records, F_OK) == 0);
}

/* It never makes state-dir, which must be private. A failure shows when a mark is written. */
static void make_room_for_marks(const struct shipper *shipper)
{
    const struct config_audit *audit = shipper->orders.audit;
    if (sees_node(shipper) && access(audit_state_path(audit, ".").text, F_OK) == 0) {
        struct error ignored;
        mode_t mask = umask(022); /* the custodians may be another user */
        file_make_directory(audit_state_path(audit, AUDIT_SHIPPED).text, 0755, &ignored);
        umask(mask);
    }
}

static enum file_outcome visit(struct shipper *shipper, struct entry *entry, struct error *error)
{
    uint64_t stamp = file_stamp(outbox_path(&entry->file).text);
    if (stamp != 0 && stamp == entry->stamp) {
        return FILE_SHIPPED;
    }
    enum file_outcome outcome =
        ship_file(&shipper->orders, &entry->file, stamp, &shipper->shipped, error);
    if (outcome == FILE_SHIPPED || outcome == FILE_UNREADABLE) {
        keep_watch(shipper, &entry->is_unreadable, outcome == FILE_UNREADABLE, SHIP_UNREADABLE,
                   error);
        entry->stamp = stamp;
        return FILE_SHIPPED;
    }
    return outcome;
}

/* Its outcome is the worst of any file's, but for those that are unreadable. */
static enum file_outcome run_round(struct shipper *shipper, struct error *error)
{
    if (!list_files(shipper, error)) {
        return FILE_FAILED;
    }
    make_room_for_marks(shipper);
    tidy(shipper);
    enum file_outcome worst = FILE_SHIPPED;
    if (!shipper->is_sure) {
        worst = review(shipper, error) ? FILE_SHIPPED : FILE_FAILED;
    } else if (shipper->count > 0) {
        const struct entry *entry = &shipper->entries[shipper->turn++ % shipper->count];
        worst = ship_file_confirm(&shipper->orders, &entry->file, error);
    }
    for (size_t i = 0; worst < FILE_LOST && i < shipper->count; i++) {
        struct error why = {""};
        enum file_outcome outcome = visit(shipper, &shipper->entries[i], &why);
        if (outcome > worst) {
            worst = outcome;
            *error = why;
        }
    }
    if (worst == FILE_LOST) {
        keep_watch(shipper, &shipper->told_of_loss, true, SHIP_LOSS, error);
    }
    shipper->is_sure = worst < FILE_LOST;
    return worst;
}

static bool has_shipped_all(const struct shipper *shipper)
{
    bool all = sees_node(shipper) && !shipper->lacks_files[0] && !shipper->lacks_files[1];
    for (size_t i = 0; i < shipper->count; i++) {
        all &= !shipper->entries[i].is_unreadable;
    }
    return all;
}

bool shipper_run(struct shipper *shipper, struct error *error)
{
    for (int round = 0; round < ROUNDS_MAX; round++) {
        int64_t began = clock_unix();
        enum file_outcome outcome = run_round(shipper, error);
        if (outcome == FILE_FAILED || outcome == FILE_UNMARKED) {
            return false;
        }
        if (outcome == FILE_SHIPPED) {
            shipper->told_of_loss = false;
            return !has_shipped_all(shipper) ||
                   shipped_note_until(shipper->orders.audit, began, error);
        }
    }
    return FAIL(error, "the files or the warehouse keep changing under the shipper");
}
