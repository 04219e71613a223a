#include "check.h"

#include "stirvault/clock.h"
#include "stirvault/download.h"
#include "stirvault/trust_feeds.h"
#include "stirvault/web_cas.h"

#include <inttypes.h>

static void check_roots(struct findings *findings, const struct config_trust *trust)
{
    findings_about(findings, "trust", "roots");
    int usable = 0;
    for (int i = 0; i < sk_X509_num(trust->roots); i++) {
        X509 *root = sk_X509_value(trust->roots, i);
        const char *fault = X509_self_signed(root, 0) != 1 ? "is not self-signed"
                            : !validity_holds(certificate_validity(root), clock_unix())
                                ? "is expired or not yet valid"
                                : NULL;
        usable += !fault;
        if (fault) {
            findings_add(findings, FINDING_WARNING, "'%s' %s, so it anchors no call",
                         name_format(X509_get_subject_name(root)).text, fault);
        }
    }
    findings_add(findings, usable > 0 || trust->ca_list.location ? FINDING_OK : FINDING_ERROR,
                 "%d usable STI-CA root%s", usable, usable == 1 ? "" : "s");
}

static void check_expiry(struct findings *findings, const struct trust_feed *feed,
                         int64_t grace_seconds)
{
    const struct pa_data *data = &feed->copy.data;
    const char *name = feed->source->name;
    int count = pa_data_count(data);
    int64_t overdue = clock_unix() - data->expires;
    if (overdue > grace_seconds) {
        findings_add(findings, FINDING_ERROR, "%s expired at %s, and its grace period is over: %s",
                     name, clock_format(data->expires).text, trust_feed_stakes(feed));
    } else if (overdue > 0) {
        findings_add(findings, FINDING_WARNING,
                     "%s expired at %s; it is out of date, and used until %s", name,
                     clock_format(data->expires).text,
                     clock_format(data->expires + grace_seconds).text);
    } else if (feed->kind == PA_CA_LIST) {
        findings_add(
            findings, FINDING_OK, "%s has sequence %" PRId64 " and %d root%s, and expires at %s",
            name, data->sequence, count, count == 1 ? "" : "s", clock_format(data->expires).text);
    } else {
        findings_add(findings, FINDING_OK, "%s has %d entr%s, and expires at %s", name, count,
                     count == 1 ? "y" : "ies", clock_format(data->expires).text);
    }
}

static void check_feed(struct findings *findings, const struct trust_feed *feed,
                       int64_t grace_seconds)
{
    const struct pa_data *data = &feed->copy.data;
    const char *name = feed->source->name;
    findings_about(findings, "trust", trust_feed_kind(feed));
    if (feed->copy.accepted == 0) {
        findings_add(findings, FINDING_ERROR, "%s: %s; %s", name, feed->problem.text,
                     trust_feed_stakes(feed));
        return;
    }
    if (feed->problem.text[0]) {
        findings_add(findings, FINDING_ERROR, "%s: %s; the last good copy is used", name,
                     feed->problem.text);
    }
    for (size_t i = 0; i < json_array_size(data->skipped); i++) {
        findings_add(findings, FINDING_WARNING, "skipped %s",
                     json_string_value(json_array_get(data->skipped, i)));
    }
    if (pa_data_lists_only_its_own(data)) {
        findings_add(findings, FINDING_WARNING,
                     "%s has no certificateIssuer, so it revokes only what its own signer issued",
                     name);
    }
    check_expiry(findings, feed, grace_seconds);
}

static void survey_web_cas(void *survey, const struct confinement *confinement)
{
    (void)confinement;
    *(struct web_cas_survey *)survey = web_cas_survey();
}

static void check_web_cas(struct findings *findings, const struct config *config)
{
    findings_about(findings, "trust", "web-cas");
    struct web_cas_survey survey = {0};
    if (!check_confined(findings, config, survey_web_cas, &survey, sizeof survey)) {
        return;
    }
    const char *path = web_cas_locate().path;
    if (survey.unreadable > 0) {
        findings_add(findings, survey.readable > 0 ? FINDING_WARNING : FINDING_ERROR,
                     "a process confined like the front cannot read %s of the system's CAs, so "
                     "downloads that need them fail; let every user read them: %s",
                     survey.readable > 0 ? "some" : "any", survey.problem.text);
    } else if (survey.readable == 0) {
        findings_add(findings, config->fetch.tls_cas ? FINDING_WARNING : FINDING_ERROR,
                     "the system has no CAs in %s, so downloads trust only fetch.tls-ca-file; "
                     "install ca-certificates",
                     path);
    } else {
        findings_add(findings, FINDING_OK,
                     "a process confined like the front can read the system's CAs in %s", path);
    }
}

struct handshake {
    struct download download;
    struct verdict verdict;
    bool succeeded;
};

static void shake_hands(void *state, const struct confinement *confinement)
{
    (void)confinement;
    struct handshake *handshake = state;
    struct download_answer answer = {0};
    handshake->succeeded = download_run(&handshake->download, &answer, &handshake->verdict);
    download_answer_free(&answer);
}

/* This command has just read the feed, but with its own user and all of the disk in reach. */
static void check_reach(struct findings *findings, const struct config *config, const char *url)
{
    struct handshake handshake = {.download = {.url = url,
                                               .rules = &config->fetch,
                                               .timeout_ms = config->trust.timeout_ms,
                                               .trusted = true,
                                               .handshake_only = true}};
    if (check_confined(findings, config, shake_hands, &handshake, sizeof handshake) &&
        !handshake.succeeded) {
        findings_add(findings, FINDING_ERROR,
                     "this command reaches %s, but a process confined like the front cannot: %s",
                     url, handshake.verdict.detail.text);
    }
}

struct trust *check_trust(struct findings *findings, struct config *config)
{
    if (config->trust.roots) {
        check_roots(findings, &config->trust);
    }
    check_web_cas(findings, config);
    struct trust_feeds feeds = {.directory = config->trust_dir};
    struct error error;
    struct trust *trust = NULL;
    if (trust_feeds_open(&feeds, config, NULL, &error)) {
        for (size_t i = 0; i < feeds.count; i++) {
            const struct trust_feed *feed = &feeds.feeds[i];
            check_feed(findings, feed, config->trust.grace_seconds);
            if (feed->source->is_url && !feed->problem.text[0]) {
                check_reach(findings, config, feed->source->location);
            }
        }
        trust = trust_feeds_snapshot(&feeds);
    } else {
        findings_about(findings, "trust", NULL);
        findings_add(findings, FINDING_ERROR, "%s", error.text);
    }
    trust_feeds_close(&feeds);
    return trust;
}
