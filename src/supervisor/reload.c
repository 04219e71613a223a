#include "reload.h"

#include "notify.h"
#include "outcome.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

#include <malloc.h>

/* A reload that is through by then has taken nothing away too early, such as a renamed client. */
#define GRACE_MS 250
/* A later reload waits this long for the small files of an earlier one. */
#define SMALL_FILES_MS 400
/* At start-up a slow token may hold up verification this long, and a token's other keys may hold
 * up its first for a quarter of that. */
#define START_UP_WAIT_MS 2000
#define PROOF_WAIT_MS 60000
#define CONFIRM_WAIT_MS 10000

void reload_abandon(struct reload *reload, struct server *server)
{
    crew_end_trial(&server->crew, NULL, false);
    config_release(reload->outline);
    loader_release(reload->loader);
    settings_close(&reload->settings);
    roster_release(reload->before);
    roster_release(reload->wanted_before);
    roster_release(reload->newest);
    json_decref(reload->tried);
    *reload = (struct reload){0};
}

static void enter(struct reload *reload, enum reload_phase phase, int64_t patience_ms)
{
    reload->phase = phase;
    reload->deadline_ms = clock_monotonic_ms() + patience_ms;
}

static void announce_failure(struct server *server, const char *problem, const char *effect,
                             enum caller_wish wish)
{
    post_tell_of_reload(&server->post, true);
    notify_send("READY=1\nSTATUS=Serving; the reload failed");
    LOG(ERROR, "reload-failed", log_text("detail", problem), log_text("effect", effect));
    log_flush();
    struct error answer;
    error_set(&answer, "%s (%s)", problem, effect);
    callers_answer(&server->callers, wish, answer.text);
}

static void announce_success(struct server *server)
{
    const struct sockets *sockets = &server->post.sockets;
    post_tell_of_reload(&server->post, false);
    notify_send("READY=1\nSTATUS=Serving");
    struct buffer listeners = {0};
    sockets_list_redirect(sockets, &listeners);
    LOG(INFO, server->has_served ? "reloaded" : "serving",
        log_text("address", endpoint_format(&sockets->api_address).text),
        log_text("admin",
                 sockets->admin >= 0 ? endpoint_format(&sockets->admin_address).text : NULL),
        log_text("redirect", listeners.data), log_text("config", server->first->path));
    buffer_free(&listeners);
    log_flush();
    callers_answer(&server->callers, WISH_OUTCOME, NULL);
    server->has_served = true;
}

static void finish(struct reload *reload, struct server *server)
{
    struct error *problem = &reload->first_problem;
    if (reload->problems > 1) {
        error_prefix(problem, "the first of %zu problems", reload->problems);
    }
    if (reload->problems == 0) {
        announce_success(server);
    } else {
        announce_failure(server, problem->text,
                         reload->was_refused
                             ? "the earlier configuration goes on serving, less whatever the new "
                               "one takes away"
                             : "what failed goes on as it was, less whatever was taken away; all "
                               "else has been applied",
                         WISH_OUTCOME);
    }
    reload_abandon(reload, server);
    malloc_trim(0); /* reading a large file leaves megabytes that nothing else would use */
}

static void narrow(struct reload *reload, struct server *server)
{
    if (reload->newest) {
        server_require_memory(server, tenants_narrow(&server->tenants, reload->newest));
        roster_release(reload->newest);
        reload->newest = NULL;
    }
}

static void refuse(struct reload *reload, struct server *server, enum exit_status status,
                   const struct error *error)
{
    if (!server->has_served) {
        server_refuse_start(server, status, error);
        reload_abandon(reload, server);
        return;
    }
    narrow(reload, server);
    outcome_note_problem(reload, error);
    reload->was_refused = true;
    enter(reload, RELOAD_CONFIRMING, CONFIRM_WAIT_MS);
}

static void begin(struct reload *reload, struct server *server)
{
    reload_abandon(reload, server);
    reload->before = roster_hold(server->tenants.serving);
    if (server->has_served) {
        notify_reloading();
    }
}

static void refuse_file(struct server *server, const struct error *error)
{
    if (server->has_served) {
        notify_reloading();
        announce_failure(server, error->text, "the earlier configuration goes on serving",
                         WISH_RELOAD);
    } else {
        server_refuse_start(server, EXIT_USAGE, error);
    }
}

bool reload_gives_way(const struct reload *reload)
{
    return reload->phase != RELOAD_READING || clock_monotonic_ms() >= reload->give_way_ms ||
           (reload->seen && !reload->newest);
}

void reload_begin(struct reload *reload, struct server *server)
{
    struct error error;
    struct config_needs needs = {CONFIG_ALL, .no_pipes = server->has_served};
    struct config *outline = config_load(server->path, needs, &error);
    /* A file with nothing in it has more likely been cut short than meant. */
    if (!outline || !config_check_serves(outline, &error)) {
        config_release(outline);
        refuse_file(server, &error);
        return;
    }
    /* What an earlier reload still had to take away must not be put off for ever by later ones. */
    int64_t narrow_ms = reload->newest ? reload->narrow_ms : clock_monotonic_ms() + GRACE_MS;
    begin(reload, server);
    callers_promote(&server->callers, WISH_RELOAD, WISH_OUTCOME);
    reload->outline = outline;
    reload->narrow_ms = narrow_ms;
    reload->give_way_ms = clock_monotonic_ms() + SMALL_FILES_MS;
    struct tenants *tenants = &server->tenants;
    struct view revoked = buffer_view(&tenants->revocations.identities);
    reload->loader = loader_start(outline, tenants->serving, revoked, &error);
    if (server->has_served) {
        server->is_founding = false;
        reload->newest = roster_load(outline, ROSTER_OUTLINE, NULL, revoked);
        server_require_memory(server, reload->newest != NULL);
    } else {
        server->first = config_hold(outline);
        server_open_control(server);
    }
    enter(reload, RELOAD_READING, PROOF_WAIT_MS);
    if (!reload->loader) {
        refuse(reload, server, EXIT_FAILED, &error);
    }
}

void reload_begin_for_feeds(struct reload *reload, struct server *server)
{
    begin(reload, server);
    struct error error;
    struct config *config = config_refresh(server->post.serving.config, SERVER_NEEDS(true), &error);
    if (config && settings_open(&reload->settings, config, &error)) {
        enter(reload, RELOAD_OFFERING, 0);
    } else {
        refuse(reload, server, EXIT_USAGE, &error);
    }
    config_release(config);
}

void reload_begin_for_stores(struct reload *reload, struct server *server,
                             struct roster *wanted_before)
{
    begin(reload, server);
    reload->wanted_before = roster_hold(wanted_before);
    enter(reload, RELOAD_PROVING, PROOF_WAIT_MS);
}

static bool differ(const char *a, const char *b)
{
    return !view_equal(view_of(a), view_of(b));
}

static bool moved(const struct endpoint *from, const struct endpoint *to)
{
    return differ(endpoint_format(from).text, endpoint_format(to).text);
}

static bool have_listeners_changed(const struct config *old, const struct config *new)
{
    bool changed = old->redirect_count != new->redirect_count;
    for (size_t i = 0; !changed && i < old->redirect_count; i++) {
        const struct config_listener *a = &old->redirect[i];
        const struct config_listener *b = &new->redirect[i];
        changed = moved(&a->listen, &b->listen) || a->service != b->service || a->tls != b->tls;
    }
    return changed;
}

static bool check_reloadable(const struct config *old, const struct config *new,
                             struct error *error)
{
    const char *fixed =
        moved(&old->api.listen, &new->api.listen) ? "api.listen"
        : old->admin.present != new->admin.present || moved(&old->admin.listen, &new->admin.listen)
            ? "admin.listen"
        : have_listeners_changed(old, new)     ? "redirect"
        : old->api.threads != new->api.threads ? "api.threads"
        : old->api.has_tls != new->api.has_tls ? "whether there is TLS"
        : differ(old->containment.front_user, new->containment.front_user) ||
                differ(old->containment.custodian_user, new->containment.custodian_user)
            ? "containment"
        : differ(old->state_dir, new->state_dir) ? "state-dir"
                                                 : NULL;
    return !fixed || FAIL(error, "%s: %s can be changed only by a restart", new->path, fixed);
}

static void accept_tenants(struct reload *reload, struct server *server, struct config *config)
{
    struct roster *loaded = loader_roster(reload->loader);
    struct error error;
    bool changed = false;
    roster_release(reload->newest);
    reload->newest = NULL;
    tenants_accept(&server->tenants, loaded);
    server_require_memory(server,
                          tenants_watch(&server->tenants, config->stores_dir, NULL, &changed));
    bool provided = crew_accept(&server->crew, config, server->tenants.wanted, &error);
    server_apply(server, true);
    outcome_log_dno(reload, server, config);
    enter(reload, RELOAD_PROVING, server->has_served ? PROOF_WAIT_MS : START_UP_WAIT_MS);
    if (!provided && !server->has_served) {
        refuse(reload, server, EXIT_FAILED, &error);
    } else if (!provided) {
        outcome_note_problem(reload, &error);
    }
}

static void follow_loader(struct reload *reload, struct server *server)
{
    struct config *config = NULL;
    struct error error = {"its files have not been read within a minute"};
    bool done = loader_is_done(reload->loader, &config, &error);
    struct roster *loaded = loader_roster(reload->loader);
    if (loaded != reload->seen) {
        reload->seen = loaded;
        roster_release(reload->newest);
        reload->newest = roster_hold(loaded);
    }
    if (!done && (clock_monotonic_ms() < reload->deadline_ms || !server->has_served)) {
        return;
    }
    enum exit_status status = EXIT_USAGE;
    bool ok = config && check_reloadable(server->first, config, &error) &&
              (server->has_served ? post_check_trust_dir(&server->post, config, &error)
                                  : outcome_check_dno(loaded, &error) &&
                                        server_prepare(server, config, &status, &error));
    if (!ok || !settings_open(&reload->settings, config, &error)) {
        refuse(reload, server, ok ? EXIT_USAGE : status, &error);
    } else if (server->has_served) {
        enter(reload, RELOAD_OFFERING, 0);
    } else {
        accept_tenants(reload, server, config);
    }
}

static void take_answer(struct reload *reload, struct server *server)
{
    struct post *post = &server->post;
    if (post->answer != EXIT_OK) {
        refuse(reload, server, post->answer, &post->problem);
    } else if (server->has_served && reload->loader) {
        accept_tenants(reload, server, post->serving.config);
    } else {
        finish(reload, server);
    }
}

static void follow_start_up(struct reload *reload, struct server *server)
{
    int64_t now_ms = clock_monotonic_ms();
    int64_t soon_ms = now_ms + START_UP_WAIT_MS / 4;
    bool all_sign = true;
    for (const struct custodian *each = list_first(&server->crew.custodians); each;
         each = list_next(&each->child.node)) {
        all_sign &= each->child.state != STATE_STARTING || each->role != ROLE_SERVING;
    }
    reload->deadline_ms = all_sign && soon_ms < reload->deadline_ms ? soon_ms : reload->deadline_ms;
    if (now_ms >= reload->deadline_ms || (all_sign && !outcome_awaits_proofs(reload, server))) {
        enter(reload, RELOAD_OFFERING, 0);
    }
}

static void follow_proofs(struct reload *reload, struct server *server)
{
    bool is_late = clock_monotonic_ms() >= reload->deadline_ms;
    bool waits =
        !outcome_judge_tokens(reload, server, is_late) || outcome_awaits_proofs(reload, server);
    if (waits && is_late) {
        outcome_note_problem(
            reload, &(struct error){"a token has not proved its new keys within a minute"});
    }
    if (!waits || is_late) {
        outcome_note_refusals(reload, server);
        enter(reload, RELOAD_CONFIRMING, CONFIRM_WAIT_MS);
    }
}

static void follow_children(struct reload *reload, struct server *server)
{
    server_apply(server, false);
    bool in_step = server_is_in_step(server);
    if (!in_step && clock_monotonic_ms() < reload->deadline_ms) {
        return;
    }
    if (!in_step) {
        outcome_note_problem(reload, &(struct error){"a child has not confirmed the change"});
    }
    finish(reload, server);
}

void reload_advance(struct reload *reload, struct server *server)
{
    struct post *post = &server->post;
    if (reload->phase == RELOAD_READING) {
        follow_loader(reload, server);
    }
    if (reload->phase == RELOAD_SETTING && !post->offered.config) {
        take_answer(reload, server);
    }
    if (clock_monotonic_ms() >= reload->narrow_ms && reload->newest) {
        narrow(reload, server);
        server_apply(server, false);
    }
    server_judge_founding(server);
    if (reload->phase == RELOAD_PROVING && !server->stopping) {
        (server->has_served ? follow_proofs : follow_start_up)(reload, server);
    }
    if (reload->phase == RELOAD_OFFERING && !post->offered.config) {
        post_offer(post, &reload->settings);
        enter(reload, RELOAD_SETTING, 0);
        server_apply(server, false);
    }
    if (reload->phase == RELOAD_CONFIRMING) {
        follow_children(reload, server);
    }
}
