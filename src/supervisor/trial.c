#include "trial.h"

#include "stirvault/chain.h"
#include "stirvault/clock.h"

#include <string.h>

/* Each use of a key on a token. Starts zeroed but for its credential. */
struct use {
    const struct credential *credential;
    const struct roster_key *key;
    const char *token;
    size_t next_key;
    size_t next_token;
};

static bool next_use(struct use *use)
{
    for (; use->next_key < use->credential->keys_count; use->next_key++, use->next_token = 0) {
        use->key = &use->credential->keys[use->next_key];
        if (use->next_token < use->key->tokens.count) {
            use->token = use->key->tokens.items[use->next_token++];
            return true;
        }
    }
    return false;
}

/* Nothing is settled on a token while its settings are on trial. */
static enum prospect prospect_of(const struct crew *crew, const struct use *use, struct error *why)
{
    enum prospect prospect =
        crew_prospect(crew, use->token, ROLE_SERVING, &use->key->grant.id, why);
    return prospect != PROSPECT_SIGNS && crew_has_candidates(crew, use->token) ? PROSPECT_PENDING
                                                                               : prospect;
}

static bool is_new(const struct use *use, const struct credential *old)
{
    return !old || !credential_key_on(old, use->token, &use->key->grant.id);
}

enum prospect trial_best_prospect(const struct crew *crew, const struct credential *credential,
                                  struct error *why)
{
    enum prospect best = PROSPECT_NONE;
    for (struct use use = {credential}; best != PROSPECT_SIGNS && next_use(&use);) {
        struct error its;
        enum prospect prospect = prospect_of(crew, &use, &its);
        if (prospect < best && prospect != PROSPECT_SIGNS) {
            *why = its;
        }
        best = prospect < best ? prospect : best;
    }
    return best;
}

enum prospect trial_of_additions(const struct crew *crew, const struct credential *old,
                                 const struct credential *credential, struct error *why)
{
    enum prospect worst = PROSPECT_SIGNS;
    for (struct use use = {credential}; worst != PROSPECT_PENDING && next_use(&use);) {
        struct error its;
        enum prospect prospect = prospect_of(crew, &use, &its);
        if ((prospect == PROSPECT_PENDING && is_new(&use, old)) ||
            (prospect == PROSPECT_REFUSED &&
             !crew_has_signed(crew, use.token, &use.key->grant.id))) {
            worst = prospect;
            *why = its;
        }
    }
    return worst;
}

static bool is_fit(const struct use *use, struct verdict *verdict)
{
    const char *flaw = credential_key_flaw(use->credential, use->key);
    return flaw ? FAIL(&verdict->detail, "%s", flaw)
                : chain_check_time(use->key->grant.validity, clock_unix(), "now", verdict);
}

/* Whether it signs, or will once its token is there; and if so, whether verifiers would take that.
 */
static bool is_working(const struct crew *crew, const struct credential *credential, bool *fit)
{
    bool works = false;
    for (struct use use = {credential}; next_use(&use);) {
        struct verdict verdict;
        bool signs = prospect_of(crew, &use, &verdict.detail) <= PROSPECT_DOWN;
        works |= signs;
        *fit |= signs && is_fit(&use, &verdict);
    }
    return works;
}

/* A certificate that it has been signing with is no new reason to refuse. */
static bool check_fit(const struct credential *old, const struct credential *newer,
                      struct error *why)
{
    for (struct use use = {newer}; next_use(&use);) {
        const struct roster_key *had = credential_key_on(old, use.token, &use.key->grant.id);
        struct verdict verdict;
        if (!(had && view_equal(had->chain, use.key->chain)) && !is_fit(&use, &verdict)) {
            return FAIL(why, "it signs now, and its new certificate is unfit: %s",
                        verdict.detail.text);
        }
    }
    return true;
}

/* A rollover that can wait does wait, until every token has the new key. */
static enum ruling rule_on_rollover(const struct crew *crew, const struct credential *old,
                                    const struct credential *newer, struct error *why)
{
    enum ruling ruling = RULING_ADOPT;
    for (struct use use = {newer}; next_use(&use);) {
        enum prospect prospect = is_new(&use, old) ? prospect_of(crew, &use, why) : PROSPECT_SIGNS;
        if (prospect > PROSPECT_PENDING) {
            error_prefix(why, "not every token can sign with its new key");
            return RULING_REFUSE;
        }
        ruling = prospect == PROSPECT_PENDING ? RULING_WAIT : ruling;
    }
    return ruling;
}

enum ruling trial_of_keys(const struct crew *crew, const struct credential *old,
                          const struct credential *newer, struct error *why)
{
    bool was_fit = false;
    if (newer->has_revoked_key || !is_working(crew, old, &was_fit)) {
        return RULING_ADOPT;
    }
    if (was_fit && !check_fit(old, newer, why)) {
        return RULING_REFUSE;
    }
    bool signs = false;
    bool adds = false;
    for (struct use use = {newer}; next_use(&use);) {
        signs = true;
        adds |= is_new(&use, old);
    }
    if (signs && (!adds || (was_fit && newer->store_dir))) {
        return rule_on_rollover(crew, old, newer, why);
    }
    error_set(why, "no token has a key for it");
    enum prospect best = trial_best_prospect(crew, newer, why);
    error_prefix(why, "it signs now, and would not afterwards");
    return best == PROSPECT_SIGNS     ? RULING_ADOPT
           : best == PROSPECT_PENDING ? RULING_WAIT
                                      : RULING_REFUSE;
}

/* On another device, each credential that signs now must be able to go on. */
static enum ruling rule_on_move(const struct crew *crew, const char *token,
                                const struct roster *serving, const struct roster *wanted,
                                struct error *why)
{
    enum ruling ruling = RULING_ADOPT;
    for (size_t i = 0; i < serving->credentials_count; i++) {
        const struct credential *old = serving->credentials[i];
        const struct credential *newer = roster_find_credential(wanted, view_of(old->name));
        const struct roster_key *had = credential_key_on(old, token, NULL);
        const struct roster_key *key =
            newer && newer->has_keys ? credential_key_on(newer, token, NULL) : had;
        if (!had || !key ||
            crew_prospect(crew, token, ROLE_SERVING, &had->grant.id, why) != PROSPECT_SIGNS) {
            continue;
        }
        enum prospect prospect = crew_prospect(crew, token, ROLE_CANDIDATE, &key->grant.id, why);
        if (prospect > PROSPECT_PENDING) {
            return RULING_REFUSE;
        }
        ruling = prospect == PROSPECT_PENDING ? RULING_WAIT : ruling;
    }
    return ruling;
}

/* A token that is away is no reason to refuse, unless the change is what would stop the signing. */
enum ruling trial_of_token(const struct crew *crew, const char *token, const struct roster *serving,
                           const struct roster *wanted, struct error *why)
{
    const struct custodian *signing = NULL;
    const struct custodian *worst = NULL;
    for (const struct custodian *each = list_first(&crew->custodians); each;
         each = list_next(&each->child.node)) {
        bool is_its = strcmp(each->child.token, token) == 0;
        signing = is_its && each->role == ROLE_SERVING && each->child.can_sign ? each : signing;
        if (is_its && each->role == ROLE_CANDIDATE &&
            (!worst || worst->child.state == STATE_READY || each->child.state == STATE_REFUSED)) {
            worst = each;
        }
    }
    if (!worst) {
        return RULING_ADOPT;
    }
    enum state_code state = worst->child.state;
    error_set(why, "token '%s': %s", token, worst->child.problem.text);
    if (state != STATE_READY) {
        return state == STATE_STARTING             ? RULING_WAIT
               : state == STATE_REFUSED || signing ? RULING_REFUSE
                                                   : RULING_ADOPT;
    }
    return !signing || digest_equal(&signing->device, &worst->device)
               ? RULING_ADOPT
               : rule_on_move(crew, token, serving, wanted, why);
}

/* The best prospect, with custodians of this role, of the new keys that the serving ones refuse. */
static enum prospect prospect_of_missed(const struct crew *crew, const char *token, enum role role,
                                        const struct roster *before, const struct roster *wanted,
                                        struct error *why)
{
    enum prospect best = PROSPECT_NONE;
    for (size_t i = 0; i < wanted->credentials_count; i++) {
        const struct credential *credential = wanted->credentials[i];
        const struct credential *old = roster_find_credential(before, view_of(credential->name));
        for (struct use use = {credential}; old != credential && next_use(&use);) {
            struct error its;
            const struct digest *id = &use.key->grant.id;
            if (strcmp(use.token, token) == 0 && is_new(&use, old) &&
                crew_prospect(crew, token, ROLE_SERVING, id, &its) == PROSPECT_REFUSED) {
                enum prospect prospect = crew_prospect(crew, token, role, id, &its);
                *why = prospect < best ? its : *why;
                best = prospect < best ? prospect : best;
            }
        }
    }
    return best;
}

bool trial_needs_scouts(const struct crew *crew, const char *token, const struct roster *before,
                        const struct roster *wanted)
{
    struct error ignored = {""};
    return prospect_of_missed(crew, token, ROLE_SERVING, before, wanted, &ignored) != PROSPECT_NONE;
}

/* Makes `*worst` no better than the prospect, with the candidates, of any key that signs now. */
static void weigh_signing_keys(const struct crew *crew, const char *token,
                               const struct roster *roster, enum prospect *worst, struct error *why)
{
    for (size_t i = 0; i < roster->credentials_count; i++) {
        for (struct use use = {roster->credentials[i]}; next_use(&use);) {
            struct error its;
            const struct digest *id = &use.key->grant.id;
            if (strcmp(use.token, token) != 0 ||
                crew_prospect(crew, token, ROLE_SERVING, id, &its) != PROSPECT_SIGNS) {
                continue;
            }
            enum prospect prospect = crew_prospect(crew, token, ROLE_CANDIDATE, id, &its);
            if (prospect > *worst) {
                *worst = prospect;
                error_set(why, "'%s' signs now, and would not afterwards: %s", use.credential->name,
                          its.text);
            }
        }
    }
}

enum ruling trial_of_scouts(const struct crew *crew, const char *token, const struct roster *before,
                            const struct roster *serving, const struct roster *wanted,
                            struct error *why)
{
    error_set(why, "no new key is refused any more");
    enum prospect prospect = prospect_of_missed(crew, token, ROLE_CANDIDATE, before, wanted, why);
    weigh_signing_keys(crew, token, serving, &prospect, why);
    weigh_signing_keys(crew, token, wanted, &prospect, why);
    return prospect == PROSPECT_SIGNS     ? RULING_ADOPT
           : prospect == PROSPECT_PENDING ? RULING_WAIT
                                          : RULING_REFUSE;
}
