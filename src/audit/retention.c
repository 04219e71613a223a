/* Retention deletes whole files, oldest first, and only from the custodians' chains: the others
 * are small, and hold no telephone number. */
#include "files.h"
#include "writer.h"

#include "stirvault/audit_shipped.h"
#include "stirvault/clock.h"
#include "stirvault/file.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#define DAY 86400

struct timestamp audit_cutoff(int64_t retention_days)
{
    struct timestamp cutoff;
    snprintf(cutoff.text, sizeof cutoff.text, "%.19s.000Z",
             clock_format(clock_unix() - retention_days * DAY).text);
    return cutoff;
}

/* Whether the warehouse, if there is one, has been seen to hold all of the file: it ends with the
 * marked record, or is just as it was when it was read to its end. */
static bool is_shipped(const struct config_audit *settings, struct audit_file *file)
{
    if (!settings->warehouse.url) {
        return true;
    }
    struct shipped_mark mark =
        shipped_mark_read(settings, shipped_mark_path(settings, file->chain, file->first_seq).text);
    struct audit_tail tail;
    struct error ignored;
    return mark.stamp != 0 && !mark.omits &&
           (mark.stamp == file_stamp(audit_file_path(settings->dir, file).text) ||
            (audit_files_read_tail(settings->dir, (struct audit_files){file, 1}, false, &tail,
                                   &ignored) &&
             tail.head.seq == mark.seq && strcmp(tail.head.hash, mark.hash) == 0));
}

/* The last record of the chain's expired files, or 0. A file goes by its last record, not by its
 * date on disk, which a copy or a restore changes. One that is damaged, or dated in the future, has
 * no age of its own, and goes with the next that has; a damaged one only once its date on disk has
 * passed too. None expires before it has been shipped. */
static int64_t find_expired(const struct config_audit *settings, struct audit_files chain,
                            const char *cutoff)
{
    const char *directory = settings->dir;
    int64_t through = 0;
    for (size_t i = 0; i < chain.count && is_shipped(settings, &chain.files[i]); i++) {
        struct audit_tail tail;
        struct error ignored;
        struct stat status;
        bool is_sound = audit_files_read_tail(directory, (struct audit_files){&chain.files[i], 1},
                                              false, &tail, &ignored) &&
                        tail.head.seq > 0;
        if (!is_sound && (stat(audit_file_path(directory, &chain.files[i]).text, &status) != 0 ||
                          strcmp(clock_format(status.st_mtime).text, cutoff) >= 0)) {
            break;
        }
        if (!is_sound || strcmp(tail.head.time, clock_format_now().text) > 0) {
            continue;
        }
        if (strcmp(tail.head.time, cutoff) >= 0) {
            break;
        }
        through = tail.head.seq;
    }
    return through;
}

/* A chain's last file holds its place, so it goes only once another follows it. With one record it
 * does nothing else, and stays. */
static int64_t find_deletable(const struct config_audit *settings, struct audit_files chain,
                              const char *cutoff)
{
    int64_t through = find_expired(settings, chain, cutoff);
    int64_t last_first = chain.files[chain.count - 1].first_seq;
    if (through == last_first ||
        (through > last_first && !writer_rotate_idle_chain(settings, chain.files->chain))) {
        through =
            find_expired(settings, (struct audit_files){chain.files, chain.count - 1}, cutoff);
    }
    return through;
}

json_t *audit_plan_prune(const struct config_audit *settings, const char *cutoff)
{
    struct audit_files list;
    struct error ignored;
    audit_files_list(settings->dir, &list, &ignored);
    json_t *plan = json_object();
    bool deletes = false;
    for (size_t i = 0; i < list.count; i += audit_files_of_chain(&list, i).count) {
        struct audit_files chain = audit_files_of_chain(&list, i);
        if (!view_starts_with(view_of(chain.files->chain), AUDIT_KIND_CUSTODIAN)) {
            continue;
        }
        int64_t through = find_deletable(settings, chain, cutoff);
        deletes |= through > 0;
        /* The record that excused what has gone may be among those that go now. */
        through = through > 0 ? through : chain.files->first_seq - 1;
        if (through > 0) {
            json_object_set_new(plan, chain.files->chain, json_integer(through));
        }
    }
    audit_files_free(&list);
    if (!deletes) {
        json_decref(plan);
    }
    return deletes ? plan : NULL;
}

bool audit_prune(const struct config_audit *settings, const json_t *plan, struct error *error)
{
    struct audit_files list = {0};
    int lock = audit_files_lock(settings, error);
    bool ok = lock >= 0 && audit_files_list(settings->dir, &list, error);
    for (size_t i = 0; ok && i + 1 < list.count; i++) {
        struct audit_file *file = &list.files[i];
        if (strcmp(file->chain, file[1].chain) == 0 &&
            file[1].first_seq - 1 <= json_number_member(plan, file->chain)) {
            ok = is_shipped(settings, file) ? audit_file_remove(settings->dir, file, error)
                                            : FAIL(error, "%.400s is no longer marked as shipped",
                                                   audit_file_path(settings->dir, file).text);
        }
    }
    audit_files_free(&list);
    file_close(&lock);
    return ok;
}
