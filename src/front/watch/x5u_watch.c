#include "x5u_watch.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"
#include "stirvault/thread.h"

#include <stdlib.h>

/* Before the first fetch, so that a restart loop sends none; and after one that has failed. */
#define SOON_SECONDS 60
#define PROBES_MAX 32
#define GAP_MIN_MS 20
#define GAP_MAX_MS 1000

struct finding {
    int64_t since_ms; /* the end of the last fetch, or when it was first seen */
    int64_t checked_at;
    enum own_x5u_state state;
    char *problem; /* may be null */
    bool is_busy;
};

struct x5u_watch {
    struct service *service;
    pthread_mutex_t mutex; /* guards the rest */
    struct roster *roster;
    struct finding *findings; /* by the roster's index of x5us */
    size_t next;              /* the credential whose turn it is */
    size_t probes;
};

struct probe {
    struct x5u_watch *watch;
    struct snapshot held;
    const struct credential *credential;
    const struct roster_key *key;
};

/* `key` may be of another roster. Null unless that certificate is still at that URL. */
static struct finding *find(const struct x5u_watch *watch, const struct roster_key *key)
{
    size_t index = 0;
    const struct roster_key *ours = roster_find_x5u(watch->roster, view_of(key->x5u), &index);
    return ours && digest_equal(&ours->leaf, &key->leaf) ? &watch->findings[index] : NULL;
}

static void follow_roster(struct x5u_watch *watch, struct roster *roster, int64_t now_ms)
{
    struct finding *findings = calloc(roster->x5us.count + 1, sizeof *findings);
    if (!findings) {
        return;
    }
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct credential *credential = roster->credentials[i];
        for (size_t j = 0; j < credential->keys_count; j++) {
            const struct roster_key *key = &credential->keys[j];
            size_t index = 0;
            if (roster_find_x5u(roster, view_of(key->x5u), &index) == key) {
                struct finding *old = find(watch, key);
                findings[index] = old ? *old : (struct finding){.since_ms = now_ms};
                if (old) {
                    old->problem = NULL;
                }
            }
        }
    }
    for (size_t i = 0; watch->roster && i < watch->roster->x5us.count; i++) {
        free(watch->findings[i].problem);
    }
    free(watch->findings);
    roster_release(watch->roster);
    watch->findings = findings;
    watch->roster = roster_hold(roster);
}

static void note(struct finding *finding, const struct probe *probe, enum own_x5u_state state,
                 const struct error *why)
{
    struct log_field credential = log_text("credential", probe->credential->name);
    struct log_field x5u = log_text("x5u", probe->key->x5u);
    if (state == OWN_X5U_FAILING && finding->state != state) {
        LOG(WARNING, "x5u-failing", credential, x5u, log_text("detail", why->text));
    } else if (state == OWN_X5U_SERVED && finding->state == OWN_X5U_FAILING) {
        LOG(INFO, "x5u-served", credential, x5u);
    }
    free(finding->problem);
    *finding = (struct finding){clock_monotonic_ms(), clock_unix(), state,
                                state == OWN_X5U_SERVED ? NULL : view_dup(view_of(why->text))};
}

static void *run_probe(void *argument)
{
    struct probe *probe = argument;
    struct x5u_watch *watch = probe->watch;
    struct error why;
    enum own_x5u_state state =
        own_x5u_check(probe->key->x5u, &probe->key->leaf, &probe->held.config->fetch, &why);
    pthread_mutex_lock(&watch->mutex);
    struct finding *finding = find(watch, probe->key);
    if (finding) {
        note(finding, probe, state, &why);
    }
    watch->probes--;
    pthread_mutex_unlock(&watch->mutex);
    snapshot_release(probe->held);
    free(probe);
    return NULL;
}

static bool start_probe(struct probe wanted)
{
    struct probe *probe = malloc(sizeof *probe);
    if (!probe) {
        return false;
    }
    *probe = wanted;
    config_hold(wanted.held.config);
    roster_hold(wanted.held.roster);
    if (!thread_detach("x5u-check", run_probe, probe)) {
        snapshot_release(wanted.held);
        free(probe);
        return false;
    }
    wanted.watch->probes++;
    return true;
}

static bool is_due(const struct finding *finding, int64_t seconds, int64_t now_ms)
{
    bool is_settled = finding->checked_at != 0 && finding->state != OWN_X5U_FAILING;
    seconds = is_settled || seconds < SOON_SECONDS ? seconds : SOON_SECONDS;
    return !finding->is_busy && now_ms >= finding->since_ms + 1000 * seconds;
}

/* Credentials take turns, so that those which fail cannot crowd out the rest. */
static void start_next(struct x5u_watch *watch, struct snapshot now, int64_t now_ms)
{
    const struct config_fetch *rules = &now.config->fetch;
    for (size_t left = now.roster->credentials_count; left > 0; left--) {
        watch->next = (watch->next + 1) % now.roster->credentials_count;
        const struct credential *credential = now.roster->credentials[watch->next];
        for (size_t i = 0; i < credential->keys_count; i++) {
            const struct roster_key *key = &credential->keys[i];
            struct finding *finding = key->tokens.count > 0 ? find(watch, key) : NULL;
            if (!finding || !is_due(finding, rules->x5u_check_seconds, now_ms)) {
                continue;
            }
            if (own_x5u_is_checked(key->x5u, rules)) {
                finding->is_busy = start_probe((struct probe){watch, now, credential, key});
                return;
            }
            free(finding->problem);
            *finding = (struct finding){.since_ms = now_ms};
        }
    }
}

/* One fetch starts at each step, and a round of them takes half of the interval or less. */
static int64_t step(struct x5u_watch *watch, struct snapshot now)
{
    int64_t now_ms = clock_monotonic_ms();
    int64_t seconds = now.config->fetch.x5u_check_seconds;
    pthread_mutex_lock(&watch->mutex);
    if (watch->roster != now.roster) {
        follow_roster(watch, now.roster, now_ms);
    }
    if (watch->probes < PROBES_MAX) {
        start_next(watch, now, now_ms);
    }
    pthread_mutex_unlock(&watch->mutex);
    int64_t gap_ms = seconds ? 500 * seconds / (int64_t)(now.roster->x5us.count + 1) : GAP_MAX_MS;
    return gap_ms < GAP_MIN_MS ? GAP_MIN_MS : gap_ms > GAP_MAX_MS ? GAP_MAX_MS : gap_ms;
}

static void *run_watch(void *argument)
{
    struct x5u_watch *watch = argument;
    for (;;) {
        struct snapshot now = service_hold(watch->service);
        int64_t gap_ms = now.config && now.roster ? step(watch, now) : GAP_MIN_MS;
        snapshot_release(now);
        clock_sleep_ms(gap_ms);
    }
    return NULL;
}

struct x5u_watch *x5u_watch_new(struct service *service)
{
    struct x5u_watch *watch = malloc(sizeof *watch);
    if (!watch) {
        return NULL;
    }
    *watch = (struct x5u_watch){.service = service, .mutex = PTHREAD_MUTEX_INITIALIZER};
    if (!thread_detach("x5u-watch", run_watch, watch)) {
        free(watch);
        return NULL;
    }
    return watch;
}

struct x5u_report x5u_watch_report(struct x5u_watch *watch, const struct credential *credential)
{
    struct x5u_report report = {0};
    pthread_mutex_lock(&watch->mutex);
    for (size_t i = 0; i < credential->keys_count && !report.is_failing; i++) {
        const struct roster_key *key = &credential->keys[i];
        const struct finding *finding = key->tokens.count > 0 ? find(watch, key) : NULL;
        if (finding && (finding->problem || !report.checked_at)) {
            report.is_failing = finding->state == OWN_X5U_FAILING;
            report.checked_at = finding->checked_at;
        }
        if (finding && finding->problem) {
            error_set(&report.problem, "%s: %s", key->x5u, finding->problem);
        }
    }
    pthread_mutex_unlock(&watch->mutex);
    return report;
}
