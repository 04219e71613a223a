#include "check.h"

#include "stirvault/chain_download.h"
#include "stirvault/clock.h"

#define THREADS 8
/* After this no further fetch starts, or a dead repository would hold a thousand tenants' check
 * for most of an hour. */
#define PATIENCE_MS 30000

struct probe {
    const struct credential *credential;
    const struct roster_key *key;
    bool is_done;
    enum own_x5u_state state;
    struct error why;
};

struct round {
    const struct config_fetch *rules;
    struct probe *probes;
    size_t count;
    int64_t until_ms;
    atomic_size_t next;
};

static void *run_probes(void *argument)
{
    struct round *round = argument;
    for (size_t i = round->next++; i < round->count && clock_monotonic_ms() < round->until_ms;
         i = round->next++) {
        struct probe *probe = &round->probes[i];
        probe->state = own_x5u_check(probe->key->x5u, &probe->key->leaf, round->rules, &probe->why);
        probe->is_done = true;
    }
    return NULL;
}

static void run_round(struct round *round)
{
    pthread_t helpers[THREADS - 1];
    size_t started = 0;
    while (started < ARRAY_LEN(helpers) && started + 1 < round->count &&
           pthread_create(&helpers[started], NULL, run_probes, round) == 0) {
        started++;
    }
    run_probes(round);
    while (started > 0) {
        pthread_join(helpers[--started], NULL);
    }
}

static void report(struct findings *findings, const struct probe *probe)
{
    const char *x5u = probe->key->x5u;
    findings_about(findings, "credential", probe->credential->name);
    if (probe->state == OWN_X5U_SERVED) {
        findings_add(findings, FINDING_OK, "%s serves the certificate", x5u);
    } else if (probe->state == OWN_X5U_FAILING) {
        findings_add(findings, FINDING_WARNING,
                     "other carriers cannot verify its calls if %s fails for them too: %s", x5u,
                     probe->why.text);
    } else {
        findings_add(findings, FINDING_WARNING, "%s was not fetched: %s", x5u,
                     probe->is_done ? probe->why.text : "those before it took too long");
    }
}

void check_x5us(struct findings *findings, const struct config *config, const struct roster *roster)
{
    struct buffer probes = {0};
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct credential *credential = roster->credentials[i];
        for (size_t j = 0; j < credential->keys_count; j++) {
            struct probe probe = {credential, &credential->keys[j]};
            if (probe.key->tokens.count > 0 && own_x5u_is_checked(probe.key->x5u, &config->fetch)) {
                buffer_add(&probes, (struct view){(const char *)&probe, sizeof probe});
            }
        }
    }
    struct round round = {&config->fetch, (void *)probes.data, probes.len / sizeof(struct probe),
                          clock_monotonic_ms() + PATIENCE_MS};
    run_round(&round);
    for (size_t i = 0; i < round.count; i++) {
        report(findings, &round.probes[i]);
    }
    buffer_free(&probes);
}
