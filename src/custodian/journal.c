#include "journal.h"

#include "pruner.h"
#include "sealer.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/log.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define RETRY_MS 250
#define SEAL_RETRY_MS 1000
#define SEAL_OVERDUE_MS 2500

struct journal {
    const struct config_audit *settings;
    const struct config_token *token;
    void (*changed)(void *context);
    void *context;
    pthread_t thread;
    bool running;

    /* The thread's own: */
    bool started; /* the chain has this process's first record */
    int64_t next_seal_ms;
    int64_t overdue_ms; /* when the seal that is failing counts as overdue; else 0 */
    struct sealer sealer;
    struct pruner pruner;

    _Atomic(struct audit_writer *) writer; /* null until the chain is open */
    _Atomic int64_t unsealed_since;        /* 0 while all is sealed */
    _Atomic int64_t records;
    atomic_bool failing;
    atomic_bool seal_overdue;

    pthread_mutex_t mutex; /* guards the rest */
    pthread_cond_t wake;
    struct error problem;
    bool stopping;
};

static void note_unsealed(struct journal *journal)
{
    if (journal->unsealed_since == 0) {
        journal->unsealed_since = clock_unix();
    }
}

static void note_record(struct journal *journal)
{
    journal->records++;
    note_unsealed(journal);
}

void journal_count(const struct journal *journal, struct custodian_counts *counts)
{
    counts->audit_records = journal->records;
    counts->unsealed_since = journal->unsealed_since;
    counts->audit_failing = journal->failing;
    counts->seal_overdue = journal->seal_overdue;
    counts->retention_held = journal->pruner.is_held;
}

static void note_failure(struct journal *journal, const struct error *error)
{
    pthread_mutex_lock(&journal->mutex);
    journal->problem = *error;
    bool is_news = !atomic_exchange(&journal->failing, true);
    pthread_cond_signal(&journal->wake);
    pthread_mutex_unlock(&journal->mutex);
    if (is_news) {
        LOG(ERROR, "audit-failed", log_text("token", journal->token->name),
            log_text("detail", error->text),
            log_text("effect", "nothing is signed until it can be written again"));
        journal->changed(journal->context);
    }
}

bool journal_is_writable(struct journal *journal, struct error *error)
{
    if (!journal->failing) {
        return true;
    }
    pthread_mutex_lock(&journal->mutex);
    *error = journal->problem;
    pthread_mutex_unlock(&journal->mutex);
    return false;
}

static bool append(struct journal *journal, const char *event,
                   const struct journal_entry *const *entries, size_t count, struct error *error)
{
    struct view members[POOL_GROUP_MAX];
    for (size_t i = 0; i < count; i++) {
        if (i == ARRAY_LEN(members) || entries[i]->members.failed) {
            return FAIL(error, "out of memory for the audit log");
        }
        members[i] = buffer_view(&entries[i]->members);
    }
    if (!journal_is_writable(journal, error)) {
        return false;
    }
    if (!audit_append_all(journal->writer, event, members, count, error)) {
        note_failure(journal, error);
        return false;
    }
    journal->records += (int64_t)count;
    note_unsealed(journal);
    return true;
}

static void add_text(struct buffer *members, const char *name, struct view text)
{
    if (text.len > 0) {
        buffer_add_text(members, name);
        json_write_text(
            members,
            (struct view){text.ptr, text.len < CALLER_TEXT_MAX ? text.len : CALLER_TEXT_MAX});
    }
}

void journal_describe(struct journal_entry *entry, const struct frame *request,
                      const struct admission *admission)
{
    struct buffer *members = &entry->members;
    struct view caller = request->caller;
    add_text(members, ",\"client\":", view_split(&caller, '\0'));
    add_text(members, ",\"request_id\":", view_split(&caller, '\0'));
    add_text(members, ",\"instance_id\":", view_split(&caller, '\0'));
    add_text(members, ",\"attest_asked\":", view_split(&caller, '\0'));
    add_text(members, ",\"attest_rule\":", view_split(&caller, '\0'));
    add_text(members, ",\"delegate\":", view_split(&caller, '\0'));
    if (!admission) {
        return;
    }
    add_text(members, ",\"credential\":", view_of(admission->credential));
    add_text(members, ",\"brand\":", view_of(admission->brand));
    /* The gate has shown both parts to be canonical JSON, so they go in as they are. */
    struct view payload = request->body;
    buffer_add_text(members, ",\"header\":");
    members->failed |= !base64url_decode(members, view_split(&payload, '.'));
    buffer_add_text(members, ",\"claims\":");
    members->failed |= !base64url_decode(members, payload);
}

void journal_add_signature(struct journal_entry *entry, const struct pool_job *job)
{
    buffer_add_text(&entry->members, ",\"signature\":\"");
    base64url_encode(&entry->members, signature_view(&job->signature));
    buffer_add_text(&entry->members,
                    clock_monotonic_ms() > job->deadline_ms ? "\",\"late\":true" : "\"");
}

bool journal_record_signatures(struct journal *journal, const struct journal_entry *const *entries,
                               size_t count, struct error *error)
{
    return !journal->settings->record_signatures || append(journal, "sign", entries, count, error);
}

void journal_record_failure(struct journal *journal, struct journal_entry *entry, const char *event,
                            const char *reason)
{
    struct error ignored;
    add_text(&entry->members, ",\"reason\":", view_of(reason));
    append(journal, event, &(const struct journal_entry *){entry}, 1, &ignored);
}

void journal_record_event(struct journal *journal, const char *event, json_t *members)
{
    struct error error;
    if (!journal_is_writable(journal, &error)) {
        json_decref(members);
    } else if (audit_append_json(journal->writer, event, members, &error)) {
        note_record(journal);
    } else {
        note_failure(journal, &error);
    }
}

static bool begin_chain(struct journal *journal, struct error *error)
{
    char kind[AUDIT_CHAIN_MAX];
    snprintf(kind, sizeof kind, AUDIT_KIND_CUSTODIAN "%s", journal->token->name);
    journal->writer =
        journal->writer ? journal->writer : audit_open(journal->settings, kind, error);
    journal->started =
        journal->writer &&
        audit_append_json(journal->writer, "start",
                          json_pack("{sssisb}", "token", journal->token->name, "pid", (int)getpid(),
                                    "record_signatures", journal->settings->record_signatures),
                          error);
    if (journal->started) {
        note_record(journal);
        struct audit_head head = audit_head(journal->writer);
        wire_send(WIRE_FD_CONTROL, &(struct frame){.type = FRAME_CHAIN, .key = view_of(head.chain)},
                  -1);
    }
    return journal->started;
}

/* The record that ends an outage is padded, so that a few free bytes do not pass for room. */
static void try_to_resume(struct journal *journal)
{
    struct error error;
    journal_is_writable(journal, &error);
    json_t *members = json_pack("{soso}", "after_failure", json_text(view_of(error.text)),
                                "padding", json_sprintf("%600s", ""));
    bool ok = (journal->started || begin_chain(journal, &error)) &&
              audit_sync(journal->writer, &error) &&
              audit_append_json(journal->writer, "resume", json_incref(members), &error) &&
              audit_sync(journal->writer, &error);
    json_decref(members);
    if (!ok) {
        note_failure(journal, &error);
        return;
    }
    note_record(journal);
    journal->failing = false;
    LOG(INFO, "audit-resumed", log_text("token", journal->token->name));
    journal->changed(journal->context);
}

static void complain(const struct journal *journal, const struct error *error)
{
    LOG(WARNING, "audit-not-sealed", log_text("token", journal->token->name),
        log_text("detail", error->text));
}

static bool seal_if_needed(struct journal *journal)
{
    int64_t unsealed = atomic_exchange(&journal->unsealed_since, 0);
    struct error error;
    bool ok = sealer_seal(&journal->sealer, journal->writer, unsealed != 0, &error);
    if (!ok) {
        journal->unsealed_since = unsealed ? unsealed : clock_unix();
        complain(journal, &error);
    }
    return ok;
}

static void end_term(struct journal *journal)
{
    struct error error;
    if (!sealer_end_term(&journal->sealer, journal->writer, &error)) {
        complain(journal, &error);
    }
}

/* Files go only once a seal covers the record that says so; else a thief could write it. */
static void prune(struct journal *journal)
{
    json_t *plan = pruner_announce(&journal->pruner, journal->writer);
    if (!plan) {
        return;
    }
    note_record(journal);
    sealer_forget(&journal->sealer);
    if (seal_if_needed(journal)) {
        pruner_carry_out(&journal->pruner, plan);
    }
    json_decref(plan);
}

static void seal_and_prune(struct journal *journal)
{
    int64_t now = clock_monotonic_ms();
    bool has_token = pool_status(journal->sealer.keyring->pool).sessions > 0;
    bool sealed = has_token && seal_if_needed(journal);
    if (has_token) {
        journal->next_seal_ms =
            now + (sealed ? journal->settings->seal_seconds * 1000 : SEAL_RETRY_MS);
    }
    bool fails = !sealed && journal->unsealed_since != 0;
    journal->overdue_ms = !fails                ? 0
                          : journal->overdue_ms ? journal->overdue_ms
                                                : now + SEAL_OVERDUE_MS;
    journal->seal_overdue = fails && now >= journal->overdue_ms;
    if (sealed) {
        prune(journal);
    }
}

/* A new file starts with a record, which needs a seal like any other. */
static bool sync_chain(struct journal *journal, struct error *error)
{
    int64_t before = audit_head(journal->writer).seq;
    bool ok = audit_sync(journal->writer, error);
    if (audit_head(journal->writer).seq != before) {
        note_unsealed(journal);
    }
    return ok;
}

static void tend(struct journal *journal)
{
    struct error error;
    pruner_watch_clock(&journal->pruner);
    if (journal->failing) {
        try_to_resume(journal);
        return;
    }
    if (!sync_chain(journal, &error)) {
        note_failure(journal, &error);
        return;
    }
    if (sealer_has_lost_key(&journal->sealer)) {
        end_term(journal);
    }
    if (clock_monotonic_ms() >= journal->next_seal_ms) {
        seal_and_prune(journal);
    }
}

static void *run(void *argument)
{
    struct journal *journal = argument;
    pthread_setname_np(pthread_self(), "audit");
    pthread_mutex_lock(&journal->mutex);
    while (!journal->stopping) {
        int64_t wait_ms = journal->failing ? RETRY_MS : journal->settings->sync_ms;
        if (!clock_wait(&journal->wake, &journal->mutex, clock_monotonic_ms() + wait_ms)) {
            pthread_mutex_unlock(&journal->mutex);
            tend(journal);
            pthread_mutex_lock(&journal->mutex);
        }
    }
    pthread_mutex_unlock(&journal->mutex);
    return NULL;
}

struct journal *journal_open(const struct charter *charter, void (*changed)(void *context),
                             void *context)
{
    struct journal *journal = malloc(sizeof *journal);
    if (!journal) {
        return NULL;
    }
    *journal = (struct journal){
        .settings = &charter->audit,
        .token = &charter->token,
        .changed = changed,
        .context = context,
        .pruner = {&charter->audit, charter->token.name},
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .wake = PTHREAD_COND_INITIALIZER,
    };
    if (!charter->audit.record_signatures) {
        LOG(WARNING, "audit-off", log_text("token", charter->token.name),
            log_text("detail", "audit.record-signatures is false, so signatures leave no record"));
    }
    pruner_watch_clock(&journal->pruner);
    struct error error;
    if (!begin_chain(journal, &error)) {
        note_failure(journal, &error);
    }
    return journal;
}

bool journal_start(struct journal *journal, struct keyring *keyring)
{
    journal->sealer.keyring = keyring;
    journal->running = pthread_create(&journal->thread, NULL, run, journal) == 0;
    return journal->running;
}

void journal_finish(struct journal *journal)
{
    pthread_mutex_lock(&journal->mutex);
    journal->stopping = true;
    pthread_cond_signal(&journal->wake);
    pthread_mutex_unlock(&journal->mutex);
    if (journal->running) {
        pthread_join(journal->thread, NULL);
    }
    journal_record_event(journal, "stop", json_object());
    struct error error = {"it was given no key"};
    if (journal->running && journal_is_writable(journal, &error)) {
        seal_if_needed(journal);
        end_term(journal);
    } else {
        complain(journal, &error);
    }
}

void journal_free(struct journal *journal)
{
    if (journal) {
        audit_close(journal->writer);
        sealer_forget(&journal->sealer);
        free(journal);
    }
}
