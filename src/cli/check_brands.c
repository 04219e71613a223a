/* Whether each brand is loaded, and its icon's URL serves the bytes whose digest is signed. */
#include "check.h"
#include "fetch_round.h"

#include "stirvault/chain_download.h"
#include "stirvault/download.h"

struct probe {
    const struct config_fetch *rules;
    const struct credential *credential;
    const struct brand *brand;
    enum finding_level level;
    struct error why;
};

static void compare(struct probe *probe, struct view served)
{
    struct digest digest;
    bool same = digest_compute(served, &digest) && digest_equal(&digest, &probe->brand->icon);
    probe->level = same ? FINDING_OK : FINDING_ERROR;
    error_set(&probe->why, "%s the bytes of its icn-file%s", same ? "serves" : "does not serve",
              same ? "" : ", so verifiers will not show the icon");
}

static bool fetch_icon(void *probes, size_t index)
{
    struct probe *probe = (struct probe *)probes + index;
    struct download download = download_of_chain(probe->brand->icn, probe->rules);
    download.limit = BRAND_ICON_MAX;
    struct download_answer answer = {0};
    struct verdict verdict;
    if (url_is_example(download.url)) {
        error_set(&probe->why, "was not fetched: its domain is reserved for examples");
    } else if (download_run(&download, &answer, &verdict)) {
        compare(probe, buffer_view(&answer.body));
    } else {
        /* Where no server has answered, the fault may be this host's alone. */
        probe->level = answer.status > 0 ? FINDING_ERROR : FINDING_WARNING;
        error_set(&probe->why, "could not be fetched: %s", verdict.detail.text);
    }
    bool is_answered = answer.status > 0;
    download_answer_free(&answer);
    return is_answered;
}

static bool note_brands(struct findings *findings, struct probe probe, struct buffer *probes)
{
    const struct brands *brands = &probe.credential->brands;
    const struct policy *ceiling = &probe.credential->limits.policy;
    findings_about(findings, "credential", probe.credential->name);
    size_t loaded = 0;
    for (size_t i = 0; i < brands->each_count; i++) {
        probe.brand = &brands->each[i];
        loaded += !probe.brand->problem;
        if (probe.brand->problem) {
            findings_add(findings, FINDING_ERROR, "%s", probe.brand->problem);
        } else if (probe.brand->icn) {
            buffer_add(probes, (struct view){(const char *)&probe, sizeof probe});
        }
    }
    if (loaded > 0) {
        bool is_used = ceiling->max_attest == 'A';
        findings_add(findings, is_used ? FINDING_OK : FINDING_WARNING, "%zu brand%s loaded%s",
                     loaded, loaded == 1 ? "" : "s",
                     is_used ? "" : ", but a brand needs a max-attest of A");
    }
    return loaded == brands->each_count;
}

bool check_brands(struct findings *findings, const struct config *config,
                  const struct roster *roster)
{
    struct buffer list = {0};
    bool all_loaded = true;
    for (size_t i = 0; i < roster->credentials_count; i++) {
        struct probe model = {&config->fetch, roster->credentials[i], .level = FINDING_WARNING};
        all_loaded &= note_brands(findings, model, &list);
    }
    struct probe *probes = (void *)list.data;
    size_t count = list.len / sizeof *probes;
    size_t made = fetch_round(count, fetch_icon, probes);
    for (const struct probe *probe = probes; made > 0 && probe < probes + made; probe++) {
        findings_about(findings, "credential", probe->credential->name);
        findings_add(findings, probe->level, "brand '%s': %s %s", probe->brand->name,
                     probe->brand->icn, probe->why.text);
    }
    if (made < count || list.failed) {
        findings_about(findings, "brands", NULL);
        findings_add(findings, FINDING_WARNING, "the other icons were not fetched: %s",
                     list.failed ? "out of memory" : "those before them took too long");
    }
    buffer_free(&list);
    return all_loaded;
}
