#include "crew.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/keys.h"
#include "stirvault/log.h"
#include "stirvault/parcel.h"

#include <stdlib.h>
#include <string.h>

#define AUDIT_RETRY_MS 5000
#define BACK_OFF_MAX_MS 500
#define STOP_MS 12000
/* Requests that began before a change get their deadline, and this much more. */
#define LINGER_MARGIN_MS 250

#define EACH_CUSTODIAN(each, crew)                                            \
    for (struct custodian * (each) = list_first(&(crew)->custodians); (each); \
         (each) = list_next(&(each)->child.node))

static bool is_one_of(const struct custodian *custodian, const char *token, enum role role)
{
    return custodian->role == role && (!token || strcmp(custodian->child.token, token) == 0);
}

static bool has_any(const struct crew *crew, const char *token, enum role role)
{
    bool found = false;
    EACH_CUSTODIAN(each, crew)
    {
        found |= is_one_of(each, token, role);
    }
    return found;
}

static void free_custodian(struct custodian *custodian)
{
    child_close(&custodian->child);
    ledger_clear(&custodian->ledger);
    buffer_free(&custodian->charter);
    free(custodian);
}

static bool digest_device(const struct config_token *token, struct digest *digest)
{
    struct charter only = {{.module = token->module,
                            .init_string = token->init_string,
                            .environment = token->environment,
                            .environment_count = token->environment_count,
                            .uri = token->uri}};
    struct buffer bytes = {0};
    charter_code(&(struct codec){.out = &bytes}, &only);
    bool ok = !bytes.failed && digest_compute(buffer_view(&bytes), digest);
    buffer_free(&bytes);
    return ok;
}

/* Null without memory. */
static struct custodian *new_custodian(const struct config *config,
                                       const struct config_token *token)
{
    struct custodian *custodian = calloc(1, sizeof *custodian);
    if (!custodian) {
        return NULL;
    }
    child_init(&custodian->child, token->name);
    custodian->pin_stamp = token->pin_file ? file_stamp(token->pin_file) : 0;
    custodian->timeout_ms = token->timeout_ms;
    struct charter charter = {*token, .audit = config->audit, config->state_dir,
                              config->containment.custodian_user};
    bool ok = !token->audit_public_keys ||
              key_describe(token->audit_public_keys->keys[0], &charter.audit_key);
    charter_code(&(struct codec){.out = &custodian->charter}, &charter);
    if (!ok || custodian->charter.failed || !digest_device(token, &custodian->device)) {
        free_custodian(custodian);
        return NULL;
    }
    return custodian;
}

static bool start(struct custodian *custodian, struct error *error)
{
    struct buffer copy = {0};
    buffer_add(&copy, buffer_view(&custodian->charter));
    int parcel = parcel_make("stirvault-charter", &copy, error);
    bool ok = parcel >= 0 && child_start_custodian(&custodian->child, parcel, error);
    file_close(&parcel);
    return ok;
}

/* A changed PIN is tried now, while the old custodian still signs, and not at the next fault. */
static bool keep_if_equal(struct crew *crew, const struct custodian *needed)
{
    EACH_CUSTODIAN(each, crew)
    {
        if (is_one_of(each, needed->child.token, ROLE_SERVING) && each->is_superseded &&
            view_equal(buffer_view(&each->charter), buffer_view(&needed->charter)) &&
            (needed->pin_stamp == 0 || needed->pin_stamp == each->pin_stamp)) {
            each->is_superseded = false;
            return true;
        }
    }
    return false;
}

static bool provide(struct crew *crew, const struct config_token *token, struct error *error)
{
    enum role role = has_any(crew, token->name, ROLE_SERVING) ? ROLE_CANDIDATE : ROLE_SERVING;
    EACH_CUSTODIAN(each, crew)
    {
        each->is_superseded |= is_one_of(each, token->name, ROLE_SERVING);
    }
    bool ok = true;
    for (int64_t i = 0; ok && i < token->processes; i++) {
        struct custodian *custodian = new_custodian(crew->config, token);
        if (!custodian) {
            return FAIL(error, "out of memory");
        }
        if (keep_if_equal(crew, custodian)) {
            free_custodian(custodian);
            continue;
        }
        custodian->role = role;
        list_append(&crew->custodians, &custodian->child.node);
        ok = start(custodian, error);
    }
    if (ok && !crew_has_candidates(crew, token->name)) {
        crew_end_trial(crew, token->name, true);
    }
    return ok;
}

bool crew_accept(struct crew *crew, struct config *config, const struct roster *wanted,
                 struct error *error)
{
    config_release(crew->config);
    crew->config = config_hold(config);
    EACH_CUSTODIAN(each, crew)
    {
        each->role = each->role == ROLE_DORMANT ? ROLE_RETIRING : each->role;
    }
    bool ok = true;
    for (size_t i = 0; ok && i < config->tokens_count; i++) {
        const struct config_token *token = &config->tokens[i];
        ok = !(roster_first_on(wanted, token->name) || has_any(crew, token->name, ROLE_SERVING)) ||
             provide(crew, token, error);
    }
    return ok;
}

static void retire(struct custodian *custodian, int64_t delay_ms)
{
    custodian->role = ROLE_RETIRING;
    custodian->child.due_ms = clock_monotonic_ms() + delay_ms;
}

static int64_t linger_ms(const struct crew *crew)
{
    return crew->config->api.deadline_ms + LINGER_MARGIN_MS;
}

void crew_end_trial(struct crew *crew, const char *token, bool succeeded)
{
    EACH_CUSTODIAN(each, crew)
    {
        if (is_one_of(each, token, ROLE_SERVING)) {
            if (succeeded && each->is_superseded) {
                retire(each, linger_ms(crew));
            }
            each->is_superseded = false;
        } else if (is_one_of(each, token, ROLE_CANDIDATE) && succeeded) {
            each->role = ROLE_SERVING;
            if (each->child.is_scout) {
                LOG(INFO, "scout-adopted", log_text("token", each->child.token),
                    log_number("pid", each->child.pid));
            }
            each->child.is_scout = false;
        } else if (is_one_of(each, token, ROLE_CANDIDATE)) {
            retire(each, 0);
        }
    }
}

bool crew_has_candidates(const struct crew *crew, const char *token)
{
    return has_any(crew, token, ROLE_CANDIDATE);
}

void crew_retire_all(struct crew *crew)
{
    EACH_CUSTODIAN(each, crew)
    {
        retire(each, 0);
    }
}

/* With the head of its chain, so that the loss of that chain, or of its end, is noticed. */
static bool record(struct crew *crew, const struct child *child, const char *event, pid_t pid)
{
    const struct config_audit *audit = &crew->config->audit;
    struct audit_head head;
    struct error error;
    if (audit_read_head(audit, child->chain, &head, &error) &&
        audit_record(audit, AUDIT_KIND_SUPERVISOR, event,
                     json_pack("{sssiso}", "token", child->token, "pid", (int)pid, "head",
                               audit_head_to_json(&head)),
                     &error)) {
        return true;
    }
    LOG(ERROR, "audit-failed", log_text("token", child->token), log_text("detail", error.text));
    crew->next_audit_ms = clock_monotonic_ms() + AUDIT_RETRY_MS;
    return false;
}

/* child_tend, with the audit log kept. */
static void watch(struct crew *crew, struct custodian *custodian)
{
    struct child *child = &custodian->child;
    pid_t pid = child->pid;
    if (pid > 0 && child->chain[0] && !child->start_recorded &&
        clock_monotonic_ms() >= crew->next_audit_ms) {
        child->start_recorded = record(crew, child, "custodian-start", pid);
    }
    child->back_off_ms = child->can_sign ? 0 : child->back_off_ms;
    bool cleanly = true;
    if (!child_tend(child, &cleanly)) {
        return;
    }
    /* After a clean stop the chain ends with a seal, and a record here could never get one. */
    if (!cleanly && child->chain[0]) {
        record(crew, child, "custodian-lost", pid);
    }
    ledger_clear(&custodian->ledger);
    child_plan_restart(child, BACK_OFF_MAX_MS);
}

static bool is_needed(const struct ledger_plan *plan, const char *token)
{
    return roster_first_on(plan->serving, token) || roster_first_on(plan->wanted, token);
}

/* Adds one with the same settings, which is not running. Null without memory. */
static struct custodian *add_copy(struct crew *crew, const struct custodian *like, enum role role)
{
    struct custodian *copy = calloc(1, sizeof *copy);
    if (!copy) {
        return NULL;
    }
    *copy = (struct custodian){.role = role,
                               .device = like->device,
                               .pin_stamp = like->pin_stamp,
                               .timeout_ms = like->timeout_ms};
    child_init(&copy->child, like->child.token);
    buffer_add(&copy->charter, buffer_view(&like->charter));
    if (copy->charter.failed) {
        free_custodian(copy);
        return NULL;
    }
    list_append(&crew->custodians, &copy->child.node);
    return copy;
}

bool crew_send_scouts(struct crew *crew, const char *token, struct error *error)
{
    EACH_CUSTODIAN(each, crew)
    {
        if (is_one_of(each, token, ROLE_SERVING) && each->child.can_sign) {
            struct custodian *scout = add_copy(crew, each, ROLE_CANDIDATE);
            if (!scout) {
                return FAIL(error, "out of memory");
            }
            scout->child.is_scout = each->is_superseded = true;
            if (!start(scout, error)) {
                return false;
            }
        }
    }
    return true;
}

static bool wake(struct crew *crew, const char *token)
{
    EACH_CUSTODIAN(each, crew)
    {
        each->role = is_one_of(each, token, ROLE_DORMANT) ? ROLE_SERVING : each->role;
    }
    return has_any(crew, token, ROLE_SERVING);
}

static void tend_one(struct crew *crew, struct custodian *custodian, struct ledger_plan plan,
                     bool may_start)
{
    struct child *child = &custodian->child;
    struct error error;
    watch(crew, custodian);
    if (custodian->role < ROLE_RETIRING && custodian->ledger.grants.count == 0 &&
        child_has_confirmed(child) && !is_needed(&plan, child->token)) {
        if (custodian->role == ROLE_SERVING && !custodian->is_superseded) {
            add_copy(crew, custodian, ROLE_DORMANT); /* or else the configuration will serve */
        }
        retire(custodian, 0);
    }
    if (custodian->role == ROLE_SERVING && may_start && child_is_due(child) &&
        !start(custodian, &error)) {
        LOG(ERROR, "restart-failed", log_text("token", child->token),
            log_text("detail", error.text));
        child_plan_restart(child, BACK_OFF_MAX_MS);
    }
    plan.only_takes_away = custodian->role == ROLE_RETIRING;
    plan.retries &= !plan.only_takes_away;
    if (child->pid > 0) {
        ledger_follow(&custodian->ledger, child, &plan);
    }
    if (custodian->role == ROLE_RETIRING && clock_monotonic_ms() >= child->due_ms) {
        child_stop(child, STOP_MS);
    }
}

void crew_tend(struct crew *crew, struct ledger_plan plan, bool may_start)
{
    for (size_t i = 0; may_start && i < crew->config->tokens_count; i++) {
        const struct config_token *token = &crew->config->tokens[i];
        struct error error;
        if (is_needed(&plan, token->name) && !wake(crew, token->name) &&
            !provide(crew, token, &error)) {
            LOG(ERROR, "restart-failed", log_text("token", token->name),
                log_text("detail", error.text));
        }
    }
    plan.linger_ms = linger_ms(crew);
    struct custodian *next = NULL;
    for (struct custodian *each = list_first(&crew->custodians); each; each = next) {
        next = list_next(&each->child.node);
        tend_one(crew, each, plan, may_start);
        if (each->role == ROLE_RETIRING && each->child.pid == 0) {
            list_remove(&crew->custodians, &each->child.node);
            free_custodian(each);
        }
    }
}

void crew_hand_over_links(struct crew *crew, const struct child *front)
{
    EACH_CUSTODIAN(each, crew)
    {
        struct frame frame = {
            .type = FRAME_LINK, .value = each->timeout_ms, .key = view_of(each->child.token)};
        if (each->role == ROLE_SERVING && each->child.link >= 0 &&
            wire_send(front->control, &frame, each->child.link) == WIRE_OK) {
            file_close(&each->child.link);
        }
    }
}

enum prospect crew_prospect(const struct crew *crew, const char *token, enum role role,
                            const struct digest *id, struct error *why)
{
    enum prospect best = PROSPECT_NONE;
    EACH_CUSTODIAN(each, crew)
    {
        struct error its;
        enum prospect prospect =
            is_one_of(each, token, role) ? child_prospect(&each->child, id, &its) : PROSPECT_NONE;
        if (prospect < best && prospect != PROSPECT_SIGNS) {
            error_set(why, "token '%s': %s", token, its.text);
        }
        best = prospect < best ? prospect : best;
    }
    if (best == PROSPECT_NONE) {
        error_set(why, "token '%s': it has no custodian yet", token);
    }
    return best == PROSPECT_NONE ? PROSPECT_PENDING : best;
}

bool crew_has_signed(const struct crew *crew, const char *token, const struct digest *id)
{
    bool any = false;
    EACH_CUSTODIAN(each, crew)
    {
        any |= is_one_of(each, token, ROLE_SERVING) && ledger_has_signed(&each->ledger, id);
    }
    return any;
}

bool crew_has_complied(const struct crew *crew)
{
    bool all = true;
    EACH_CUSTODIAN(each, crew)
    {
        all &= !child_owes_confirmation(&each->child) && !each->ledger.owes_removal;
    }
    return all;
}

bool crew_awaits_retry(const struct crew *crew)
{
    bool any = false;
    EACH_CUSTODIAN(each, crew)
    {
        any |= each->role == ROLE_SERVING && ledger_awaits_retry(&each->ledger, &each->child);
    }
    return any;
}
