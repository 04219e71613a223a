#include "intent.h"

#include "stirvault/audit.h"
#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define NOTE_PREFIX "intent-"
#define NOTE_MAX 65536

static bool was_root;

void intent_remember_root(void)
{
    was_root = true;
}

static bool record(const struct config *config, const char *event, json_t *members,
                   struct error *error)
{
    if (json_object_set_new(members, "uid", json_integer(was_root ? 0 : getuid())) != 0) {
        json_decref(members);
        return FAIL(error, "out of memory");
    }
    return audit_record(&config->audit, AUDIT_KIND_COMMAND, event, members, error);
}

void isolate_record(const struct config *config, const char *event, json_t *members)
{
    struct error error;
    if (!record(config, event, members, &error)) {
        fprintf(stderr, "stirvault: warning: '%s' is not in the audit log: %s\n", event,
                error.text);
    }
}

bool isolate_announce(const struct config *config, const char *event, json_t *members,
                      struct error *error)
{
    return record(config, event, members, error) ||
           FAIL_IN(error, "refused, as it cannot be recorded in the audit log first");
}

/* It is locked before it has contents, so an empty one is never taken for abandoned. */
static bool write_note(struct intent *intent, const char *operation, struct error *error)
{
    snprintf(intent->note_path, sizeof intent->note_path, "%s/" NOTE_PREFIX "%s",
             intent->config->audit.locks_dir, operation);
    struct buffer text = {0};
    json_write(&text, intent->members);
    intent->note = file_open_for_append(intent->note_path, 0600);
    bool ok = (!text.failed && intent->note >= 0 && flock(intent->note, LOCK_EX) == 0 &&
               file_write_all(intent->note, buffer_view(&text)) && fsync(intent->note) == 0) ||
              FAIL(error, "cannot write %.400s: %s", intent->note_path, strerror(errno));
    buffer_free(&text);
    return ok;
}

bool intent_open(struct intent *intent, const struct token_task *task, struct error *error)
{
    char operation[UUID_SIZE];
    if (!uuid_generate(operation)) {
        return FAIL(error, "the random generator failed");
    }
    *intent = (struct intent){.config = task->config,
                              .members = json_pack("{ssssss}", "operation", operation, "action",
                                                   task->action, "token", task->token->name),
                              .note = -1};
    json_object_update(intent->members, task->subject);
    if (!isolate_announce(task->config, "key-intent", json_copy(intent->members), error)) {
        intent_close(intent);
        return false;
    }
    if (task->changes_key && !write_note(intent, operation, error)) {
        struct error ignored;
        intent_conclude(
            intent,
            json_pack("{ssso}", "result", "failed", "detail", json_text(view_of(error->text))),
            &ignored);
        intent_close(intent);
        return false;
    }
    return true;
}

bool intent_conclude(const struct intent *intent, json_t *members, struct error *error)
{
    json_t *all = json_copy(intent->members);
    json_object_update(all, members);
    json_decref(members);
    bool ok = record(intent->config, "key-outcome", all, error);
    if (ok && intent->note >= 0) {
        unlink(intent->note_path);
    }
    return ok;
}

void intent_close(struct intent *intent)
{
    json_decref(intent->members);
    intent->members = NULL;
    file_close(&intent->note);
}

/* Whoever held it before may have concluded it meanwhile. */
static bool take_note(struct intent *intent)
{
    struct buffer text = {0};
    struct error ignored;
    intent->note = open(intent->note_path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (intent->note >= 0 && flock(intent->note, LOCK_EX | LOCK_NB) == 0 &&
        file_read_regular(intent->note_path, NOTE_MAX, &text, &ignored)) {
        intent->members = json_parse_object(buffer_view(&text), &ignored);
    }
    buffer_free(&text);
    return intent->members != NULL;
}

void intent_visit_abandoned(const struct token_task *task,
                            void (*settle)(const struct token_task *, const struct intent *))
{
    const char *locks_dir = task->config->audit.locks_dir;
    DIR *directory = opendir(locks_dir);
    if (!directory) {
        return;
    }
    for (const struct dirent *entry = readdir(directory); entry; entry = readdir(directory)) {
        if (!view_starts_with(view_of(entry->d_name), NOTE_PREFIX)) {
            continue;
        }
        struct intent intent = {.config = task->config, .note = -1};
        snprintf(intent.note_path, sizeof intent.note_path, "%s/%s", locks_dir, entry->d_name);
        if (take_note(&intent) &&
            view_is(json_member(intent.members, "token"), task->token->name)) {
            settle(task, &intent);
        }
        intent_close(&intent);
    }
    closedir(directory);
}
