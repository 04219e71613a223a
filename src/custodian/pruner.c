#include "pruner.h"

#include "stirvault/audit_state.h"
#include "stirvault/clock.h"
#include "stirvault/log.h"

#define WATCH_EVERY_SECONDS 60
#define PRUNE_EVERY_MS 3600000
#define CHAINS_PER_RECORD 500

static bool believes_clock(struct pruner *pruner)
{
    struct error why;
    pruner->watched_at = clock_unix();
    bool held =
        !audit_clock_is_believed(pruner->settings, &why) && pruner->settings->retention_days > 0;
    if (held && !pruner->is_held) {
        LOG(ERROR, "audit-retention-held", log_text("token", pruner->token),
            log_text("detail", why.text),
            log_text("effect", "nothing is pruned until 'stirvault audit confirm-clock'"));
    }
    pruner->is_held = held;
    return !held;
}

void pruner_watch_clock(struct pruner *pruner)
{
    if (!clock_within(clock_unix(), pruner->watched_at,
                      pruner->is_held ? 0 : WATCH_EVERY_SECONDS)) {
        believes_clock(pruner);
    }
}

static void complain(const struct pruner *pruner, const struct error *error)
{
    LOG(WARNING, "audit-not-pruned", log_text("token", pruner->token),
        log_text("detail", error->text));
}

static bool record_plan(json_t *plan, const char *cutoff, struct audit_writer *writer,
                        struct error *error)
{
    bool ok = true;
    for (void *at = json_object_iter(plan); ok && at;) {
        json_t *part = json_object();
        for (size_t i = 0; at && i < CHAINS_PER_RECORD; i++, at = json_object_iter_next(plan, at)) {
            ok &=
                json_object_set(part, json_object_iter_key(at), json_object_iter_value(at)) == 0 ||
                FAIL(error, "out of memory");
        }
        ok &= audit_append_json(writer, "prune",
                                json_pack("{ssso}", "before", cutoff, "through", part), error);
    }
    return ok;
}

json_t *pruner_announce(struct pruner *pruner, struct audit_writer *writer)
{
    const struct config_audit *settings = pruner->settings;
    struct timestamp cutoff = audit_cutoff(settings->retention_days);
    if (settings->retention_days == 0 || clock_monotonic_ms() < pruner->next_ms ||
        !believes_clock(pruner)) {
        return NULL;
    }
    pruner->next_ms = clock_monotonic_ms() + PRUNE_EVERY_MS;
    json_t *plan = audit_plan_prune(settings, cutoff.text);
    struct error error;
    if (plan && !record_plan(plan, cutoff.text, writer, &error)) {
        complain(pruner, &error);
        json_decref(plan);
        return NULL;
    }
    return plan;
}

void pruner_carry_out(const struct pruner *pruner, const json_t *plan)
{
    struct error error;
    if (!audit_prune(pruner->settings, plan, &error)) {
        complain(pruner, &error);
    }
}
