#include "outcome.h"

#include "trial.h"

#include "stirvault/log.h"

void outcome_note_problem(struct reload *reload, const struct error *problem)
{
    if (reload->problems++ == 0) {
        reload->first_problem = *problem;
    }
}

/* The key is then refused, which is the reload's problem already. */
static void dismiss_scouts(struct crew *crew, const char *token, const struct error *why)
{
    LOG(WARNING, "scout-failed", log_text("token", token), log_text("detail", why->text));
    crew_end_trial(crew, token, false);
}

/* A token has one trial in a reload: of new settings, or else of scouts for a key that it misses.
 */
static void begin_trial(struct reload *reload, struct server *server, const char *token,
                        const struct roster *before)
{
    struct crew *crew = &server->crew;
    struct error why;
    bool scouts = !crew_has_candidates(crew, token) &&
                  trial_needs_scouts(crew, token, before, server->tenants.wanted);
    bool failed = scouts && !crew_send_scouts(crew, token, &why);
    if (failed) {
        dismiss_scouts(crew, token, &why);
    }
    if (scouts) {
        server_apply(server, false);
    }
    if (failed || crew_has_candidates(crew, token)) {
        json_object_set_new(reload->tried, token, json_boolean(scouts));
    }
}

static void judge_token(struct reload *reload, struct server *server, const char *token,
                        bool is_late)
{
    struct crew *crew = &server->crew;
    const struct tenants *tenants = &server->tenants;
    const struct roster *before = reload->wanted_before ? reload->wanted_before : reload->before;
    if (!json_object_get(reload->tried, token)) {
        begin_trial(reload, server, token, before);
    }
    if (!crew_has_candidates(crew, token)) {
        return;
    }
    bool are_scouts = json_is_true(json_object_get(reload->tried, token));
    struct error why;
    enum ruling ruling =
        are_scouts ? trial_of_scouts(crew, token, before, tenants->serving, tenants->wanted, &why)
                   : trial_of_token(crew, token, tenants->serving, tenants->wanted, &why);
    if (ruling == RULING_WAIT && !is_late) {
        return;
    }
    if (ruling == RULING_ADOPT) {
        crew_end_trial(crew, token, true);
    } else if (are_scouts) {
        dismiss_scouts(crew, token, &why);
    } else {
        crew_end_trial(crew, token, false);
        outcome_note_problem(reload, &why);
    }
    server_apply(server, false);
}

bool outcome_judge_tokens(struct reload *reload, struct server *server, bool is_late)
{
    const struct crew *crew = &server->crew;
    reload->tried = reload->tried ? reload->tried : json_object();
    server_require_memory(server, reload->tried != NULL);
    for (size_t i = 0; reload->tried && i < crew->config->tokens_count; i++) {
        judge_token(reload, server, crew->config->tokens[i].name, is_late);
    }
    return !crew_has_candidates(crew, NULL);
}

/* Whether this reload answers for it: all of the file does, but a store only for itself. */
static bool concerns(const struct reload *reload, const struct server *server,
                     const struct credential *credential)
{
    struct view name = view_of(credential->name);
    return !reload->wanted_before || roster_find_credential(reload->wanted_before, name) !=
                                         roster_find_credential(server->tenants.wanted, name);
}

static enum prospect judge_credential(const struct reload *reload, const struct server *server,
                                      const struct credential *credential, struct error *why)
{
    if (!concerns(reload, server, credential)) {
        return PROSPECT_SIGNS;
    }
    const char *problem =
        reload->loader ? credential_problem(credential) : credential_refusal(credential);
    if (problem) {
        error_set(why, "credential '%s': %s", credential->name, problem);
        return PROSPECT_REFUSED;
    }
    return trial_of_additions(&server->crew,
                              roster_find_credential(reload->before, view_of(credential->name)),
                              credential, why);
}

bool outcome_awaits_proofs(const struct reload *reload, const struct server *server)
{
    const struct roster *roster = server->tenants.serving;
    bool waits = server->tenants.awaits_proof || crew_awaits_retry(&server->crew);
    for (size_t i = 0; !waits && i < roster->credentials_count; i++) {
        struct error ignored;
        waits =
            judge_credential(reload, server, roster->credentials[i], &ignored) == PROSPECT_PENDING;
    }
    return waits;
}

bool outcome_check_dno(const struct roster *roster, struct error *error)
{
    *error = roster->do_not_originate.problem;
    return !error->text[0] || FAIL_IN(error, DO_NOT_ORIGINATE);
}

void outcome_log_dno(const struct reload *reload, const struct server *server,
                     const struct config *config)
{
    if (!server->tenants.serving) {
        return;
    }
    const struct dno *dno = &server->tenants.serving->do_not_originate;
    const struct dno *before =
        reload->before ? &reload->before->do_not_originate : &(struct dno){0};
    int64_t entries = (int64_t)dno_tally(dno).entries;
    struct error how;
    if (dno->problem.text[0]) {
        LOG(ERROR, "do-not-originate-refused", log_text("detail", dno->problem.text),
            log_number("entries", entries),
            log_text("effect", "what was listed stays listed, with any new `numbers`"));
    } else if (dno_equal(dno, before)) {
        return;
    } else if (dno->is_configured) {
        LOG(INFO, "do-not-originate-loaded", log_number("entries", entries));
    } else {
        LOG(WARNING, "do-not-originate-removed", log_text("effect", "no caller is listed"));
    }
    if (dno_lacks_plan(dno, config, &how)) {
        LOG(WARNING, "do-not-originate-unplanned", log_text("detail", how.text));
    }
}

void outcome_note_refusals(struct reload *reload, const struct server *server)
{
    const struct roster *roster = server->tenants.serving;
    struct error why;
    if (reload->loader && !outcome_check_dno(roster, &why)) {
        outcome_note_problem(reload, &why);
    }
    for (size_t i = 0; i < roster->credentials_count; i++) {
        if (judge_credential(reload, server, roster->credentials[i], &why) == PROSPECT_REFUSED) {
            outcome_note_problem(reload, &why);
        }
    }
    for (size_t i = 0; reload->loader && i < roster->clients_count; i++) {
        const struct client *client = roster->clients[i];
        if (client->limits.problem) {
            error_set(&why, "client '%s': %s", client->name, client->limits.problem);
            outcome_note_problem(reload, &why);
        }
    }
}
