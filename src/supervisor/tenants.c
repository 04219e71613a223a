#include "tenants.h"

#include "trial.h"

#include "stirvault/clock.h"
#include "stirvault/log.h"
#include "stirvault/narrow.h"

#define WATCH_MS 250
#define RETRY_MS 5000
/* Stores that are read anew in one turn, so that a flood of them holds nothing else up. */
#define REREADS_MAX 32

/* Takes over `made`, which is not closed yet. */
static bool replace(struct roster **roster, struct roster *made)
{
    if (made && *roster && roster_equal(made, *roster)) {
        roster_release(made);
        return true;
    }
    made = roster_close(made);
    if (made) {
        roster_release(*roster);
        *roster = made;
    }
    return made != NULL;
}

void tenants_accept(struct tenants *tenants, struct roster *loaded)
{
    roster_release(tenants->wanted);
    tenants->wanted = roster_hold(loaded);
    tenants->next_watch_ms = 0; /* the stores may have moved on while it was loading */
}

static bool narrow_in_place(struct roster **roster, const struct roster *newer)
{
    struct roster *narrowed = narrow_roster(*roster, newer);
    if (narrowed) {
        roster_release(*roster);
        *roster = narrowed;
    }
    return narrowed != NULL;
}

bool tenants_narrow(struct tenants *tenants, const struct roster *newer)
{
    if (!tenants->serving) {
        return true;
    }
    bool are_equal = roster_equal(tenants->wanted, tenants->serving);
    if (!narrow_in_place(&tenants->wanted, newer)) {
        return false;
    }
    if (are_equal) {
        roster_release(tenants->serving);
        tenants->serving = roster_hold(tenants->wanted);
    }
    return are_equal || narrow_in_place(&tenants->serving, newer);
}

/* If the model's do-not-originate list has failed, that of `fallback` stays, unless it is null. */
static struct roster *begin_like(const struct roster *model, struct view revoked,
                                 const struct roster *fallback)
{
    struct roster *made =
        roster_begin(model->credentials_count, model->clients_count, model->is_open, revoked);
    const struct dno *dno = &model->do_not_originate;
    if (made) {
        made->do_not_originate = fallback && dno->problem.text[0]
                                     ? dno_narrow(&fallback->do_not_originate, dno)
                                     : dno_copy(dno);
    }
    return made;
}

static bool reread_stores(struct tenants *tenants, bool retries, bool *changed)
{
    const struct roster *wanted = tenants->wanted;
    struct roster *made = begin_like(wanted, buffer_view(&tenants->revocations.identities), NULL);
    size_t rereads = 0;
    for (size_t i = 0; made && i < wanted->credentials_count; i++) {
        const struct credential *had = wanted->credentials[i];
        bool has_moved = had->store_dir && store_stamp(had->store_dir) != had->store_stamp;
        bool rereads_it =
            has_moved ? rereads++ < REREADS_MAX : retries && had->store_dir && had->keys_problem;
        roster_add_credential(made,
                              rereads_it ? roster_reread_keys(wanted, had) : credential_hold(had));
        *changed |= !made->failed && made->credentials[i] != had;
    }
    for (size_t i = 0; made && i < wanted->clients_count; i++) {
        roster_add_client(made, client_hold(wanted->clients[i]));
    }
    tenants->next_watch_ms = rereads > REREADS_MAX ? 0 : tenants->next_watch_ms;
    return replace(&tenants->wanted, made);
}

bool tenants_watch(struct tenants *tenants, const char *stores_dir, const char *name, bool *changed)
{
    int64_t now_ms = clock_monotonic_ms();
    if (!name && now_ms < tenants->next_watch_ms) {
        return true;
    }
    bool retries = now_ms >= tenants->next_retry_ms;
    tenants->next_watch_ms = now_ms + WATCH_MS;
    tenants->next_retry_ms = retries ? now_ms + RETRY_MS : tenants->next_retry_ms;
    revocations_scan(&tenants->revocations, stores_dir, name);
    return !tenants->revocations.identities.failed &&
           (!tenants->wanted || reread_stores(tenants, retries, changed));
}

static bool same_text(const char *a, const char *b)
{
    return !a == !b && view_is(view_of(a), b);
}

static const struct credential *keep_old_keys(const struct credential *old,
                                              const struct credential *wanted, const char *why)
{
    return old->minted->made_of == wanted->minted->serial && same_text(old->keys_problem, why)
               ? credential_hold(old)
               : narrow_credential(old, wanted, why);
}

static const struct credential *take_new_keys(const struct credential *old,
                                              const struct credential *wanted)
{
    if (!wanted->limits.problem) {
        return credential_hold(wanted);
    }
    return old->minted->made_of == wanted->minted->serial &&
                   same_text(old->keys_problem, wanted->keys_problem) &&
                   digest_equal(&old->keys_source, &wanted->keys_source)
               ? credential_hold(old)
               : narrow_credential_limits(old, wanted);
}

static const struct credential *choose_credential(struct tenants *tenants, const struct crew *crew,
                                                  const struct credential *old,
                                                  const struct credential *wanted)
{
    if (!old || old == wanted) {
        return credential_hold(wanted);
    }
    if (!wanted->has_keys) {
        return old->has_keys ? keep_old_keys(old, wanted, wanted->keys_problem)
                             : take_new_keys(old, wanted);
    }
    struct error why;
    switch (trial_of_keys(crew, old, wanted, &why)) {
    case RULING_ADOPT:
        return take_new_keys(old, wanted);
    case RULING_WAIT:
        tenants->awaits_proof = true;
        return keep_old_keys(old, wanted, old->keys_problem);
    default:
        return keep_old_keys(old, wanted, why.text);
    }
}

static const struct client *choose_client(const struct client *old, const struct client *wanted)
{
    if (!old || old->is_waiting || old == wanted || !wanted->limits.problem) {
        return client_hold(wanted);
    }
    return old->minted->made_of == wanted->minted->serial ? client_hold(old)
                                                          : narrow_client(old, wanted);
}

static const char *effect_of(bool has_form)
{
    return has_form ? "it goes on as it was, less whatever has been taken away"
                    : "it signs nothing";
}

static void log_credential(const struct credential *old, const struct credential *now)
{
    const char *problem = credential_problem(now);
    if (problem && !(old && same_text(credential_problem(old), problem))) {
        LOG(ERROR, "credential-refused", log_text("credential", now->name),
            log_text("detail", problem),
            log_text("effect", effect_of(now->has_keys && now->limits.known)));
    }
}

static void log_client(const struct client *old, const struct client *now)
{
    const char *problem = now->limits.problem;
    if (problem && !(old && same_text(old->limits.problem, problem))) {
        LOG(ERROR, "client-refused", log_text("client", now->name), log_text("detail", problem),
            log_text("effect", effect_of(now->limits.known)));
    }
}

bool tenants_settle(struct tenants *tenants, const struct crew *crew, bool *adopted)
{
    const struct roster *wanted = tenants->wanted;
    if (!wanted || tenants->settled == wanted->serial) {
        return true;
    }
    tenants->awaits_proof = false;
    struct roster *made = begin_like(wanted, wanted->revoked, tenants->serving);
    for (size_t i = 0; made && !made->failed && i < wanted->credentials_count; i++) {
        const struct credential *its = wanted->credentials[i];
        const struct credential *old = roster_find_credential(tenants->serving, view_of(its->name));
        roster_add_credential(made, choose_credential(tenants, crew, old, its));
        if (!made->failed) {
            log_credential(old, made->credentials[i]);
            *adopted |= old && old->keys_problem && !made->credentials[i]->keys_problem;
        }
    }
    for (size_t i = 0; made && !made->failed && i < wanted->clients_count; i++) {
        const struct client *its = wanted->clients[i];
        const struct client *old = roster_find_client(tenants->serving, view_of(its->name));
        roster_add_client(made, choose_client(old, its));
        if (!made->failed) {
            log_client(old, made->clients[i]);
        }
    }
    tenants->settled = made && roster_equal(made, wanted) ? wanted->serial : 0;
    return replace(&tenants->serving, made);
}

void tenants_free(struct tenants *tenants)
{
    roster_release(tenants->wanted);
    roster_release(tenants->serving);
    revocations_free(&tenants->revocations);
}
