/* Retention deletes whole files, oldest first, and only from the custodians' chains: the others
 * are small, and hold no telephone number. */
#include "files.h"
#include "writer.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* By its last record, not by its date on disk, which a copy or a restore changes. */
static bool has_expired(const char *directory, struct audit_file *file, const char *cutoff,
                        struct audit_tail *tail)
{
    struct error ignored; /* a damaged file stays, as evidence */
    return view_starts_with(view_of(file->chain), AUDIT_KIND_CUSTODIAN) &&
           audit_files_read_tail(directory, (struct audit_files){file, 1}, false, tail, &ignored) &&
           tail->head.seq > 0 && strcmp(tail->head.time, cutoff) < 0;
}

/* A chain's last file holds its place, so it goes only once another follows it. */
static bool is_only_a_placeholder(const struct audit_tail *tail, bool is_last)
{
    return is_last && tail->head.seq == tail->file.first_seq;
}

bool audit_has_expired_files(const struct config_audit *settings, const char *cutoff)
{
    struct audit_files list;
    struct error ignored;
    audit_files_list(settings->dir, &list, &ignored);
    bool found = false;
    for (size_t i = 0; !found && i < list.count;) {
        struct audit_files chain = audit_files_of_chain(&list, i);
        struct audit_tail tail;
        found = has_expired(settings->dir, chain.files, cutoff, &tail) &&
                !is_only_a_placeholder(&tail, chain.count == 1);
        i += chain.count;
    }
    audit_files_free(&list);
    return found;
}

static bool prune_chain(const struct config_audit *settings, struct audit_files chain,
                        const char *cutoff, struct error *error)
{
    struct audit_tail tail;
    for (size_t i = 0;
         i < chain.count && has_expired(settings->dir, &chain.files[i], cutoff, &tail); i++) {
        struct audit_path path = audit_file_path(settings->dir, &chain.files[i]);
        if (i + 1 < chain.count) {
            if (unlink(path.text) != 0 && errno != ENOENT) {
                return FAIL(error, "cannot delete %.400s: %s", path.text, strerror(errno));
            }
        } else if (!is_only_a_placeholder(&tail, true)) {
            writer_rotate_idle_chain(settings, chain.files[i].chain);
        }
    }
    return true;
}

bool audit_prune(const struct config_audit *settings, const char *cutoff, struct error *error)
{
    bool ok = true;
    /* The second round takes the files that the first has ended. */
    for (int round = 0; ok && round < 2; round++) {
        struct audit_files list;
        ok = audit_files_list(settings->dir, &list, error);
        for (size_t i = 0; ok && i < list.count; i += audit_files_of_chain(&list, i).count) {
            ok = prune_chain(settings, audit_files_of_chain(&list, i), cutoff, error);
        }
        audit_files_free(&list);
    }
    return ok;
}
