#include "claim.h"

#include "stirvault/audit_state.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

void claim_note_file(int lock, const struct audit_file *file)
{
    char text[32];
    snprintf(text, sizeof text, "%" PRId64, file->first_seq);
    if (ftruncate(lock, 0) == 0) {
        file_write_all(lock, view_of(text));
    }
}

/* The highest record that the chain is known, from outside the log, to have had. */
static int64_t known_reach(const struct config_audit *settings, const char *chain,
                           const char *lock_path)
{
    struct buffer text = {0};
    struct error ignored;
    int64_t in_lock = 0;
    if (!file_read_regular(lock_path, 32, &text, &ignored) ||
        !view_to_int(buffer_view(&text), &in_lock)) {
        in_lock = 0;
    }
    buffer_free(&text);
    json_t *notes =
        audit_read_sealers(audit_state_path(settings, AUDIT_SEALERS).text, chain, &ignored);
    const json_t *head = json_object_get(json_array_get(notes, json_array_size(notes) - 1), "head");
    int64_t in_notes = json_number_member(head, "seq");
    json_decref(notes);
    return in_lock > in_notes ? in_lock : in_notes;
}

static enum claim find_end(const struct config_audit *settings, const char *chain, int64_t reach,
                           struct audit_tail *tail, struct error *error)
{
    struct audit_files list;
    *tail = (struct audit_tail){.file.first_seq = 1};
    bool listed = audit_files_list(settings->dir, &list, error);
    struct audit_files files = audit_files_find(&list, chain);
    bool sound =
        listed &&
        (files.count == 0 || audit_files_read_tail(settings->dir, files, false, tail, error)) &&
        (tail->head.seq >= reach ||
         FAIL(error, "it ends at record %" PRId64 ", but has had record %" PRId64, tail->head.seq,
              reach));
    audit_files_free(&list);
    if (listed && !sound) {
        LOG(ERROR, "audit-chain-damaged", log_text("chain", chain),
            log_text("detail", error->text));
    }
    snprintf(tail->head.chain, sizeof tail->head.chain, "%s", chain);
    snprintf(tail->file.chain, sizeof tail->file.chain, "%s", chain);
    return sound ? CLAIMED : listed ? CLAIM_TAKEN : CLAIM_FAILED;
}

enum claim claim_chain(const struct config_audit *settings, const char *chain, int *lock,
                       struct audit_tail *tail, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/audit-%s", settings->locks_dir, chain);
    *lock = file_open_for_append(path, 0600);
    enum claim claim = CLAIM_TAKEN;
    if (*lock >= 0 && flock(*lock, LOCK_EX | LOCK_NB) == 0) {
        claim = find_end(settings, chain, known_reach(settings, chain, path), tail, error);
    } else if (errno != EWOULDBLOCK) {
        error_set(error, "cannot lock %.400s: %s", path, strerror(errno));
        claim = CLAIM_FAILED;
    }
    if (claim != CLAIMED) {
        file_close(lock);
    }
    return claim;
}
