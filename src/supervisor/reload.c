/* A reload builds the new state beside the old, and switches only when the new one has shown that
 * it works. A custodian whose part of the configuration is unchanged is kept as it is. */
#include "supervisor.h"

#include "accounts.h"
#include "command.h"
#include "notify.h"

#include "stirvault/chain.h"
#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

/* At start-up a slow token may hold up verification this long, and no longer. */
#define START_UP_WAIT_MS 2000
#define RELOAD_WAIT_MS 60000
/* Requests that began under the old configuration get their deadline, and this much more. */
#define RETIRE_MARGIN_MS 250

void generation_free(struct generation *generation)
{
    config_release(generation->config);
    generation->config = NULL;
    file_close(&generation->pack);
    file_close(&generation->records);
}

static bool is_start_up(const struct supervisor *supervisor)
{
    return !supervisor->serving.config;
}

static void retire(struct supervisor *supervisor, struct list *from, struct child *child,
                   int64_t delay_ms)
{
    list_remove(from, &child->node);
    list_append(&supervisor->retiring, &child->node);
    child->due_ms = clock_monotonic_ms() + delay_ms;
}

void reload_abandon(struct supervisor *supervisor)
{
    while (supervisor->candidates.count > 0) {
        retire(supervisor, &supervisor->candidates, list_first(&supervisor->candidates), 0);
    }
    generation_free(&supervisor->next);
    supervisor->phase = RELOAD_IDLE;
}

void reload_fail_start_up(struct supervisor *supervisor, enum exit_status status,
                          const struct error *error)
{
    LOG(ERROR, "start-refused", log_text("detail", error->text));
    supervisor_stop(supervisor, status);
}

static void announce(struct supervisor *supervisor, bool failed)
{
    supervisor->reload_failed = failed;
    supervisor_tell_of_reload(supervisor);
    notify_send(failed ? "READY=1\nSTATUS=Serving the earlier configuration; the reload failed"
                       : "READY=1\nSTATUS=Serving");
}

static void fail(struct supervisor *supervisor, enum exit_status status, const struct error *error)
{
    reload_abandon(supervisor);
    if (is_start_up(supervisor)) {
        reload_fail_start_up(supervisor, status, error);
    } else {
        announce(supervisor, true);
        LOG(ERROR, "reload-failed", log_text("detail", error->text),
            log_text("effect", "the earlier configuration goes on serving"));
    }
}

static bool differ(const char *a, const char *b)
{
    return !view_equal(view_of(a), view_of(b));
}

static bool moved(const struct endpoint *from, const struct endpoint *to)
{
    return differ(endpoint_format(from).text, endpoint_format(to).text);
}

static bool check_reloadable(const struct config *old, const struct config *new,
                             struct error *error)
{
    const char *fixed =
        moved(&old->api.listen, &new->api.listen) ? "api.listen"
        : old->admin.present != new->admin.present || moved(&old->admin.listen, &new->admin.listen)
            ? "admin.listen"
        : old->api.threads != new->api.threads   ? "api.threads"
        : !old->api.tls_key != !new->api.tls_key ? "whether there is TLS"
        : differ(old->containment.front_user, new->containment.front_user) ||
                differ(old->containment.custodian_user, new->containment.custodian_user)
            ? "containment"
        : differ(old->state_dir, new->state_dir) ? "state-dir"
                                                 : NULL;
    return !fixed || FAIL(error, "%s: %s can be changed only by a restart", new->path, fixed);
}

static struct digest digest_custodian(const struct config *config, const struct config_token *token)
{
    struct buffer parts = {0};
    const struct config_audit *audit = &config->audit;
    const int64_t settings[] = {config->api.freshness, audit->record_signatures,
                                audit->sync_ms,        audit->seal_seconds,
                                audit->rotate_kb,      audit->retention_days};
    buffer_add(&parts, (struct view){(const char *)settings, sizeof settings});
    buffer_add(&parts, digest_view(&token->digest));
    for (size_t i = 0; i < config->keys_count; i++) {
        if (config_key_uses(&config->keys[i], token)) {
            buffer_add(&parts, digest_view(&config->keys[i].digest));
        }
    }
    struct digest digest = {{0}};
    digest_compute(buffer_view(&parts), &digest);
    buffer_free(&parts);
    return digest;
}

static bool provide_custodian(struct supervisor *supervisor, const struct config_token *token,
                              const struct digest *digest, bool only_live_files,
                              struct error *error)
{
    /* A changed PIN is tried now, while the old custodian still signs, not at the next fault. */
    uint64_t pin_stamp = token->pin_file && !only_live_files ? file_stamp(token->pin_file) : 0;
    for (struct child *child = list_first(&supervisor->custodians); child;
         child = list_next(&child->node)) {
        if (!child->kept && digest_equal(&child->digest, digest) &&
            (pin_stamp == 0 || pin_stamp == child->pin_stamp)) {
            child->kept = true;
            return true;
        }
    }
    struct child *candidate = child_new(token->name);
    if (!candidate) {
        return FAIL(error, "out of memory");
    }
    candidate->digest = *digest;
    candidate->pin_stamp = pin_stamp;
    candidate->founding = is_start_up(supervisor);
    list_append(&supervisor->candidates, &candidate->node);
    return child_start_custodian(candidate, supervisor->next.pack, error);
}

static bool provide_custodians(struct supervisor *supervisor, bool only_live_files,
                               struct error *error)
{
    for (struct child *child = list_first(&supervisor->custodians); child;
         child = list_next(&child->node)) {
        child->kept = false;
    }
    const struct config *config = supervisor->next.config;
    for (size_t i = 0; i < config->tokens_count; i++) {
        const struct config_token *token = &config->tokens[i];
        struct digest digest = digest_custodian(config, token);
        int64_t needed = config_first_key(config, token) ? token->processes : 0;
        for (; needed > 0; needed--) {
            if (!provide_custodian(supervisor, token, &digest, only_live_files, error)) {
                return false;
            }
        }
    }
    return true;
}

/* A server with only roots to trust needs no state, but a later reload may. */
static bool open_trust_dir(struct supervisor *supervisor, const struct config *config,
                           struct error *error)
{
    error_set(error, "it could not be made at start-up");
    if (is_start_up(supervisor) && file_make_directory(config->trust_dir, 0700, error)) {
        supervisor->trust_dir =
            open(config->trust_dir, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        error_set(error, "cannot open %s: %s", config->trust_dir, strerror(errno));
    }
    return supervisor->trust_dir >= 0 ||
           (!config->trust.ca_list.location && config->trust.crls_count == 0) ||
           FAIL_IN(error, "state-dir is needed for the last good trust data");
}

/* Opened anew at each reload, which is how the file is rotated. */
static bool open_records(struct generation *generation, struct error *error)
{
    const char *path = generation->config->verify.record_file;
    generation->records = path ? file_open_for_append(path, 0600) : -1;
    return !path || generation->records >= 0 ||
           FAIL(error, "verify.record-file: cannot open %s: %s", path, strerror(errno));
}

void reload_begin(struct supervisor *supervisor, enum config_live only)
{
    if (!is_start_up(supervisor)) {
        notify_reloading();
    }
    struct error error;
    struct config *config = only != LIVE_NOT
                                ? config_refresh(supervisor->serving.config, only, &error)
                                : command_load_config(supervisor->path, &error);
    supervisor->next.config = config;
    if (!config || !config_check_serves(config, &error) ||
        !(is_start_up(supervisor) ||
          check_reloadable(supervisor->serving.config, config, &error)) ||
        !open_trust_dir(supervisor, config, &error) || !open_records(&supervisor->next, &error) ||
        (is_start_up(supervisor) && !accounts_prepare(config, supervisor->trust_dir, &error))) {
        fail(supervisor, EXIT_USAGE, &error);
        return;
    }
    config_release(supervisor->latest);
    supervisor->latest = config_hold(config);
    supervisor->next.pack = config_pack(config, &error);
    if (supervisor->next.pack < 0 ||
        (is_start_up(supervisor) && !sockets_open(&supervisor->sockets, config, &error)) ||
        !provide_custodians(supervisor, only != LIVE_NOT, &error)) {
        fail(supervisor, EXIT_FAILED, &error);
        return;
    }
    supervisor->phase = RELOAD_CUSTODIANS;
    supervisor->phase_deadline_ms =
        clock_monotonic_ms() + (is_start_up(supervisor) ? START_UP_WAIT_MS : RELOAD_WAIT_MS);
}

static const struct child *find_in_state(const struct list *children, enum state_code state)
{
    const struct child *child = list_first(children);
    while (child && child->state != state) {
        child = list_next(&child->node);
    }
    return child;
}

/* On `token`, or on any if that is null. */
static bool any_can_sign(const struct list *children, bool only_kept, const struct config_key *key,
                         const char *token)
{
    for (const struct child *child = list_first(children); child; child = list_next(&child->node)) {
        if ((child->kept || !only_kept) && (!token || strcmp(child->token, token) == 0) &&
            digests_have(buffer_view(&child->usable), &key->digest)) {
            return true;
        }
    }
    return false;
}

static bool will_sign(const struct supervisor *supervisor, const struct config_key *key,
                      const char *token)
{
    return any_can_sign(&supervisor->custodians, true, key, token) ||
           any_can_sign(&supervisor->candidates, false, key, token);
}

static bool is_fit(const struct config_key *key, struct verdict *verdict)
{
    struct spc spc;
    return config_key_check_leaf(key, &spc, &verdict->detail) &&
           chain_check_time(key->validity, clock_unix(), "now", verdict);
}

static bool signs_now(const struct supervisor *supervisor,
                      const struct config_credential *credential, bool *is_fit_now)
{
    bool signs = false;
    for (size_t i = 0; credential && i < credential->keys_count; i++) {
        struct verdict verdict;
        bool key_signs = any_can_sign(&supervisor->custodians, false, &credential->keys[i], NULL);
        signs |= key_signs;
        *is_fit_now |= key_signs && is_fit(&credential->keys[i], &verdict);
    }
    return signs;
}

static bool is_new(const struct config *serving, const struct config_key *key)
{
    for (size_t i = 0; i < serving->keys_count; i++) {
        if (serving->keys[i].tokens_count > 0 && strcmp(serving->keys[i].x5u, key->x5u) == 0) {
            return false;
        }
    }
    return true;
}

/* A token that is away is no reason to refuse, unless the reload is what would stop the signing.
 * But a rollover that can wait does wait, until every token has the new key. */
static bool check_nothing_is_lost(const struct supervisor *supervisor,
                                  const struct config_credential *credential, struct error *error)
{
    const struct config *serving = supervisor->serving.config;
    bool was_fit = false;
    if (credential->has_revoked_key ||
        !signs_now(supervisor, config_find_credential(serving, view_of(credential->name)),
                   &was_fit)) {
        return true;
    }
    const struct child *down = find_in_state(&supervisor->candidates, STATE_DOWN);
    const char *why = down ? down->problem.text : "no token has a key for it";
    bool goes_on = false;
    for (size_t i = 0; i < credential->keys_count; i++) {
        const struct config_key *key = &credential->keys[i];
        struct verdict verdict;
        if (key->tokens_count > 0 && was_fit && (!credential->store_dir || is_new(serving, key)) &&
            !is_fit(key, &verdict)) {
            return FAIL(error, "credential '%s' signs now, and its new certificate is unfit: %s",
                        credential->name, verdict.detail.text);
        }
        for (size_t j = 0; was_fit && credential->store_dir && j < key->tokens_count; j++) {
            if (is_new(serving, key) && !will_sign(supervisor, key, key->tokens[j]->name)) {
                return FAIL(error, "token '%s' cannot sign with the new key of '%s': %s",
                            key->tokens[j]->name, credential->name, why);
            }
        }
        goes_on |= will_sign(supervisor, key, NULL);
    }
    return goes_on || FAIL(error, "credential '%s' signs now, and would not afterwards: %s",
                           credential->name, why);
}

static void judge_custodians(struct supervisor *supervisor)
{
    struct error error;
    const struct child *refused = find_in_state(&supervisor->candidates, STATE_REFUSED);
    if (refused) {
        error_set(&error, "token '%s': %s", refused->token, refused->problem.text);
        fail(supervisor, EXIT_USAGE, &error);
        return;
    }
    /* A newly restarted front must answer for its first configuration before the next. */
    bool front_is_busy = supervisor->front->pid > 0 && supervisor->front->state != STATE_READY;
    if (front_is_busy || (find_in_state(&supervisor->candidates, STATE_STARTING) &&
                          clock_monotonic_ms() < supervisor->phase_deadline_ms)) {
        return;
    }
    const struct config *next = supervisor->next.config;
    bool ok = true;
    for (size_t i = 0; ok && !is_start_up(supervisor) && i < next->credentials_count; i++) {
        ok = check_nothing_is_lost(supervisor, &next->credentials[i], &error);
    }
    if (!ok || !supervisor_configure_front(supervisor, &supervisor->next, &error)) {
        fail(supervisor, EXIT_FAILED, &error);
        return;
    }
    supervisor->phase = RELOAD_FRONT;
}

static void commit(struct supervisor *supervisor)
{
    bool start_up = is_start_up(supervisor);
    struct child *next = NULL;
    for (struct child *child = list_first(&supervisor->custodians); child; child = next) {
        next = list_next(&child->node);
        if (!child->kept) {
            retire(supervisor, &supervisor->custodians, child,
                   supervisor->serving.config->api.deadline_ms + RETIRE_MARGIN_MS);
        }
    }
    while (supervisor->candidates.count > 0) {
        list_append(&supervisor->custodians, list_take(&supervisor->candidates));
    }
    generation_free(&supervisor->serving);
    supervisor->serving = supervisor->next;
    supervisor->next = (struct generation){NULL, -1, -1};
    supervisor->phase = RELOAD_IDLE;
    announce(supervisor, false);
    const struct sockets *sockets = &supervisor->sockets;
    LOG(INFO, start_up ? "serving" : "reloaded",
        log_text("address", endpoint_format(&sockets->api_address).text),
        log_text("admin",
                 sockets->admin >= 0 ? endpoint_format(&sockets->admin_address).text : NULL),
        log_text("config", supervisor->serving.config->path));
}

void reload_advance(struct supervisor *supervisor)
{
    struct child *front = supervisor->front;
    if (supervisor->phase == RELOAD_CUSTODIANS) {
        judge_custodians(supervisor);
    } else if (supervisor->phase == RELOAD_FRONT && front->state == STATE_READY) {
        commit(supervisor);
    } else if (supervisor->phase == RELOAD_FRONT && front->state != STATE_STARTING) {
        fail(supervisor, front->state == STATE_REFUSED ? EXIT_USAGE : EXIT_FAILED, &front->problem);
        /* A front that refuses a reload goes on with what it had. */
        front->state = front->pid > 0 && front->has_served ? STATE_READY : front->state;
    }
}
