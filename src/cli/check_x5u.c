#include "check.h"
#include "fetch_round.h"

#include "stirvault/chain_download.h"

struct probe {
    const struct config_fetch *rules;
    const struct credential *credential;
    const struct roster_key *key;
    bool is_done;
    enum own_x5u_state state;
    struct error why;
};

static bool fetch_x5u(void *probes, size_t index)
{
    struct probe *probe = (struct probe *)probes + index;
    probe->state = own_x5u_check(probe->key->x5u, &probe->key->leaf, probe->rules, &probe->why);
    probe->is_done = true;
    return probe->state == OWN_X5U_SERVED;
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
            struct probe probe = {&config->fetch, credential, &credential->keys[j]};
            if (probe.key->tokens.count > 0 && own_x5u_is_checked(probe.key->x5u, &config->fetch)) {
                buffer_add(&probes, (struct view){(const char *)&probe, sizeof probe});
            }
        }
    }
    struct probe *each = (void *)probes.data;
    size_t count = probes.len / sizeof *each;
    fetch_round(count, fetch_x5u, each);
    for (size_t i = 0; i < count; i++) {
        report(findings, &each[i]);
    }
    buffer_free(&probes);
}
