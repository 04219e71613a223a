#include "ledger.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/parcel.h"
#include "stirvault/store.h"

#include <search.h>
#include <stdlib.h>

/* A removed credential's calls may finish for this long, as it may only have been renamed. */
#define REMOVAL_MS 150
#define CONFIRM_MS 500

struct granted {
    struct list_node node;
    struct digest id;
    const struct credential *owner; /* held, for `key` */
    const struct roster_key *key;
    uint64_t limits_of;  /* the serial of the credential whose limits it has */
    struct digest given; /* of the grant as it was sent */
    uint64_t pass;       /* the last that wanted it */
    int64_t unwanted_ms; /* since when none has; 0 while it is wanted */
    bool retried;
    bool has_signed; /* under this grant */
};

/* One pass over the rosters, and the orders that it gives rise to. */
struct pass {
    struct ledger *ledger;
    struct child *custodian;
    const struct ledger_plan *plan;
    struct buffer orders;
    bool takes_away; /* it replaces or withdraws something */
};

static void add_order(struct pass *pass, struct grant_order order)
{
    grant_order_code(&(struct codec){.out = &pass->orders}, &order);
}

static void grant(struct pass *pass, struct granted *granted, const struct credential *limits,
                  bool anew)
{
    static const struct digest NOTHING;
    struct grant grant = {granted->key->grant,   limits->name,
                          limits->limits.policy, limits->brands,
                          limits->freshness,     granted->owner->allow_extractable};
    struct buffer bytes = {0};
    grant_code(&(struct codec){.out = &bytes}, &grant);
    struct digest digest = NOTHING;
    pass->orders.failed |= bytes.failed || !digest_compute(buffer_view(&bytes), &digest);
    if (!digest_equal(&digest, &granted->given)) {
        pass->takes_away |= !digest_equal(&granted->given, &NOTHING);
        granted->has_signed = false;
        anew = true;
    }
    if (anew) {
        add_order(pass, (struct grant_order){granted->id, buffer_view(&bytes)});
    }
    granted->given = digest;
    granted->limits_of = limits->minted->serial;
    buffer_free(&bytes);
}

static struct granted *find(const struct ledger *ledger, const struct digest *id)
{
    char *const *found = tfind(id, &ledger->by_id, digest_compare);
    return found ? (void *)(*found - offsetof(struct granted, id)) : NULL;
}

static struct granted *find_or_add(struct pass *pass, const struct digest *id)
{
    struct ledger *ledger = pass->ledger;
    struct granted *granted = find(ledger, id);
    if (granted || pass->plan->only_takes_away) {
        return granted;
    }
    granted = calloc(1, sizeof *granted);
    if (granted) {
        granted->id = *id;
    }
    if (!granted || !tsearch(&granted->id, &ledger->by_id, digest_compare)) {
        pass->orders.failed = true;
        free(granted);
        return NULL;
    }
    list_append(&ledger->grants, &granted->node);
    return granted;
}

static void want(struct pass *pass, const struct credential *owner, const struct roster_key *key,
                 const struct credential *limits)
{
    struct granted *granted = find_or_add(pass, &key->grant.id);
    if (!granted || granted->pass == pass->ledger->pass) {
        return;
    }
    const struct key_report *report = key_reports_find(&pass->custodian->keys, &granted->id);
    bool retries = pass->plan->retries && report && report->code == KEY_REFUSED;
    granted->retried = pass->plan->retries ? retries : granted->retried;
    granted->pass = pass->ledger->pass;
    granted->unwanted_ms = 0;
    if (retries || granted->key != key || granted->limits_of != limits->minted->serial) {
        const struct credential *former = granted->owner;
        granted->owner = credential_hold(owner);
        granted->key = key;
        credential_release(former);
        grant(pass, granted, limits, retries);
    }
}

static void want_roster(struct pass *pass, const struct roster *roster)
{
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct credential *owner = roster->credentials[i];
        const struct credential *limits =
            roster_find_credential(pass->plan->serving, view_of(owner->name));
        for (size_t j = 0; limits && j < owner->keys_count; j++) {
            if (names_have(owner->keys[j].tokens, pass->custodian->token)) {
                want(pass, owner, &owner->keys[j], limits);
            }
        }
    }
}

static void forget(struct ledger *ledger, struct granted *granted)
{
    tdelete(&granted->id, &ledger->by_id, digest_compare);
    list_remove(&ledger->grants, &granted->node);
    credential_release(granted->owner);
    free(granted);
}

/* While it lingers, its limits still follow its credential's. */
static void let_go(struct pass *pass, struct granted *granted, int64_t now_ms)
{
    struct ledger *ledger = pass->ledger;
    const struct roster *serving = pass->plan->serving;
    const struct credential *limits =
        roster_find_credential(serving, view_of(granted->owner->name));
    granted->unwanted_ms = granted->unwanted_ms ? granted->unwanted_ms : now_ms;
    int64_t due_ms = granted->unwanted_ms + (limits ? pass->plan->linger_ms : REMOVAL_MS);
    if (now_ms >= due_ms || revocations_have(serving->revoked, &granted->key->leaf)) {
        add_order(pass, (struct grant_order){granted->id});
        pass->takes_away = true;
        forget(ledger, granted);
        return;
    }
    ledger->due_ms = ledger->due_ms && ledger->due_ms < due_ms ? ledger->due_ms : due_ms;
    ledger->owes_removal |= !limits;
    if (limits && granted->limits_of != limits->minted->serial) {
        grant(pass, granted, limits, false);
    }
}

static void send_orders(struct pass *pass)
{
    struct error error;
    int parcel = parcel_make("stirvault-orders", &pass->orders, &error);
    if (parcel < 0) {
        child_kill(pass->custodian, error.text);
    } else {
        child_order(pass->custodian, FRAME_ORDERS, parcel, pass->takes_away ? CONFIRM_MS : 0);
    }
    file_close(&parcel);
}

static void note_proofs(const struct ledger *ledger, const struct child *custodian)
{
    for (struct granted *granted = child_has_confirmed(custodian) ? list_first(&ledger->grants)
                                                                  : NULL;
         granted; granted = list_next(&granted->node)) {
        const struct key_report *report =
            granted->has_signed ? NULL : key_reports_find(&custodian->keys, &granted->id);
        granted->has_signed |= report && report->code == KEY_READY;
    }
}

bool ledger_has_signed(const struct ledger *ledger, const struct digest *id)
{
    const struct granted *granted = find(ledger, id);
    return granted && granted->has_signed;
}

void ledger_follow(struct ledger *ledger, struct child *custodian, const struct ledger_plan *plan)
{
    int64_t now_ms = clock_monotonic_ms();
    note_proofs(ledger, custodian);
    if (ledger->rosters[0] == plan->serving->serial && ledger->rosters[1] == plan->wanted->serial &&
        !plan->retries && (ledger->due_ms == 0 || now_ms < ledger->due_ms)) {
        return;
    }
    *ledger = (struct ledger){ledger->grants, ledger->by_id, ledger->pass + 1,
                              .rosters = {plan->serving->serial, plan->wanted->serial}};
    struct pass pass = {ledger, custodian, plan};
    want_roster(&pass, plan->serving);
    want_roster(&pass, plan->wanted);
    struct granted *next = NULL;
    for (struct granted *granted = list_first(&ledger->grants); granted; granted = next) {
        next = list_next(&granted->node);
        if (granted->pass != ledger->pass) {
            let_go(&pass, granted, now_ms);
        }
    }
    if (pass.orders.len > 0 || pass.orders.failed) {
        send_orders(&pass);
    }
}

bool ledger_awaits_retry(const struct ledger *ledger, const struct child *custodian)
{
    for (const struct granted *granted = list_first(&ledger->grants); granted;
         granted = list_next(&granted->node)) {
        struct error ignored;
        if (granted->retried &&
            child_prospect(custodian, &granted->id, &ignored) == PROSPECT_PENDING) {
            return true;
        }
    }
    return false;
}

void ledger_clear(struct ledger *ledger)
{
    while (ledger->grants.count > 0) {
        forget(ledger, list_first(&ledger->grants));
    }
    *ledger = (struct ledger){0};
}
