#include "status.h"

#include "service/fitness.h"
#include "service/recorder.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"

static json_t *describe_token(struct service *service, const struct roster *roster,
                              const char *token)
{
    struct token_status status = signer_token_status(service->signer, roster, token);
    const struct token_totals *totals = &status.totals;
    json_int_t unsealed = status.unsealed_since ? clock_unix() - status.unsealed_since : 0;
    return json_pack("{ss sb sI sI sI sI sI sI sb sI sI sb sb so?}", "name", token, "up", status.up,
                     "sessions", (json_int_t)status.sessions, "busy", (json_int_t)status.busy,
                     "signatures", (json_int_t)totals->signatures, "failures",
                     (json_int_t)totals->failures, "recoveries", (json_int_t)totals->recoveries,
                     "custodian_starts", (json_int_t)totals->starts, "audit_writable",
                     !status.audit_failing, "audit_records", (json_int_t)totals->audit_records,
                     "audit_unsealed_seconds", unsealed, "audit_sealing", !status.seal_overdue,
                     "audit_retention_held", status.retention_held, "problem",
                     status.up ? NULL : json_text(view_of(status.problem.text)));
}

static json_t *describe_credential(struct service *service, const struct credential *credential,
                                   bool *all_ready)
{
    const struct roster_key *first = NULL;
    for (size_t i = 0; i < credential->keys_count; i++) {
        const struct roster_key *key = &credential->keys[i];
        if (key->tokens.count > 0 &&
            (!first || key->grant.validity.not_after < first->grant.validity.not_after)) {
            first = key;
        }
    }
    struct error why;
    bool ready = fitness_can_sign(service, credential, &why);
    const char *problem = credential_problem(credential);
    *all_ready &= ready;
    return json_pack("{ss sb sI ss? so? so? so? sb so?}", "name", credential->name, "ready", ready,
                     "queued", (json_int_t)signer_count_queued(service->signer, credential), "x5u",
                     first ? first->x5u : NULL, "valid_from",
                     first ? json_integer(first->grant.validity.not_before) : NULL, "expires_at",
                     first ? json_integer(first->grant.validity.not_after) : NULL, "problem",
                     ready ? NULL : json_text(view_of(why.text)), "loaded", !problem,
                     "load_problem", problem ? json_text(view_of(problem)) : NULL);
}

static json_t *describe_x5u(struct x5u_watch *watch, const struct credential *credential)
{
    struct x5u_report report = x5u_watch_report(watch, credential);
    return json_pack("{sb so? so?}", "x5u_failing", report.is_failing, "x5u_checked_at",
                     report.checked_at ? json_integer(report.checked_at) : NULL, "x5u_problem",
                     report.problem.text[0] ? json_text(view_of(report.problem.text)) : NULL);
}

/* Those that some credential signs on, in the order in which they are first named. */
static json_t *describe_tokens(struct service *service, const struct roster *roster)
{
    json_t *tokens = json_array();
    json_t *seen = json_object();
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct credential *credential = roster->credentials[i];
        for (size_t j = 0; j < credential->tokens.count; j++) {
            const char *token = credential->tokens.items[j];
            if (!json_object_get(seen, token) && credential_key_on(credential, token, NULL)) {
                json_object_set_new(seen, token, json_true());
                json_array_append_new(tokens, describe_token(service, roster, token));
            }
        }
    }
    json_decref(seen);
    return tokens;
}

/* Only a numbers-file can fail, so only the clients that have one are listed. */
static json_t *describe_clients(const struct roster *roster, bool *all_ready)
{
    json_t *clients = json_array();
    for (size_t i = 0; i < roster->clients_count; i++) {
        const struct limits *limits = &roster->clients[i]->limits;
        *all_ready &= limits->known;
        if (limits->listed || limits->problem) {
            json_array_append_new(
                clients, json_pack("{ss sb sb so?}", "name", roster->clients[i]->name, "ready",
                                   limits->known, "loaded", !limits->problem, "load_problem",
                                   limits->problem ? json_text(view_of(limits->problem)) : NULL));
        }
    }
    return clients;
}

static json_t *describe_trust(struct trust_keeper *keeper)
{
    json_t *kinds = json_array();
    for (enum pa_kind kind = PA_CA_LIST; kind < PA_KIND_COUNT; kind++) {
        struct feed_status status = trust_keeper_status(keeper, kind);
        if (status.name) {
            json_array_append_new(
                kinds,
                json_pack("{ss sI sI sb so?}", "name", status.name, "age_seconds",
                          (json_int_t)(clock_unix() - status.read_at), "expires_at",
                          (json_int_t)status.expires, "update_ok", !status.problem.text[0],
                          "problem",
                          status.problem.text[0] ? json_text(view_of(status.problem.text)) : NULL));
        }
    }
    return kinds;
}

static json_t *describe_cache(struct verifier *verifier)
{
    struct cache_status cache = verifier_cache_status(verifier);
    return json_pack("{sI sI sI sI sI sI sI}", "entries", (json_int_t)cache.entries, "bytes",
                     (json_int_t)cache.bytes, "hits", (json_int_t)cache.hits, "misses",
                     (json_int_t)cache.misses, "downloads", (json_int_t)cache.downloads,
                     "download_failures", (json_int_t)cache.download_failures, "failing",
                     (json_int_t)cache.failing);
}

static json_t *describe_dno(const struct dno *dno)
{
    const char *problem = dno->problem.text;
    return json_pack("{sI sb so?}", "entries", (json_int_t)dno_tally(dno).entries, "loaded",
                     !problem[0], "load_problem", problem[0] ? json_text(view_of(problem)) : NULL);
}

static json_t *describe_shipping(const struct watch *watch,
                                 const struct config_warehouse *warehouse)
{
    int64_t lag = clock_unix() - watch->shipped_until;
    return warehouse->url ? json_pack("{ss sI}", "node", warehouse->node, "lag_seconds",
                                      (json_int_t)(lag > 0 ? lag : 0))
                          : NULL;
}

json_t *status_describe(struct watch *watch, struct snapshot now)
{
    const struct config *config = now.config;
    struct service *service = watch->service;
    bool verifies = fitness_can_verify(service, config);
    bool ready = !service->draining && (verifies || !config->trust.present);
    json_t *tokens = describe_tokens(service, now.roster);
    json_t *clients = describe_clients(now.roster, &ready);
    json_t *credentials = json_array();
    for (size_t i = 0; i < now.roster->credentials_count; i++) {
        json_t *row = describe_credential(service, now.roster->credentials[i], &ready);
        json_object_update_new(row, describe_x5u(watch->x5us, now.roster->credentials[i]));
        json_array_append_new(credentials, row);
    }
    json_t *status = json_pack(
        "{ss sb so? sI sI sb sI sI sI so so so so so}", "version", STIRVAULT_VERSION, "ready",
        ready, "verification_ready", config->trust.present ? json_boolean(verifies) : NULL,
        "started_at", (json_int_t)watch->started_at, "configured_at",
        (json_int_t)watch->configured_at, "last_reload_ok", !watch->reload_failed, "connections",
        (json_int_t)connections_count(watch->connections), "log_lines_lost",
        (json_int_t)log_count_lost(), "records_lost", (json_int_t)recorder_count_lost(), "tokens",
        tokens, "credentials", credentials, "clients", clients, "trust",
        describe_trust(service->trust_keeper), "cache", describe_cache(service->verifier));
    if (now.roster->do_not_originate.is_configured) {
        json_object_set_new(status, "do_not_originate",
                            describe_dno(&now.roster->do_not_originate));
    }
    if (config->replay.present) {
        json_object_set_new(status, "replay", replay_describe(&service->replay, &config->replay));
    }
    json_object_set_new(status, "shipping", describe_shipping(watch, &config->audit.warehouse));
    json_object_set_new(status, "redirect", redirect_describe(watch->redirect));
    json_object_update_new(status, counters_describe(watch->counters));
    return status;
}
