#include "trust_source.h"

#include "stirvault/chain.h"
#include "stirvault/clock.h"
#include "stirvault/guard.h"
#include "stirvault/uri.h"

#include <string.h>

const char *trust_feed_kind(const struct trust_feed *feed)
{
    return pa_kind_word(feed->kind);
}

const char *trust_feed_stakes(const struct trust_feed *feed)
{
    return feed->ca ? "that CA's delegates fail with stale-trust"
                    : "every call gets No-TN-Validation";
}

static struct download plan_download(const struct trust_feeds *feeds, const char *url,
                                     int64_t timeout_ms)
{
    return (struct download){.url = url,
                             .rules = &feeds->config->fetch,
                             .timeout_ms = timeout_ms,
                             .cancel = feeds->cancel};
}

/* All feeds share the account, and so the wait that the STI-PA has asked for. */
static bool log_in(struct trust_feeds *feeds, const struct download *download,
                   struct buffer *authorization)
{
    const struct config_login *login = &feeds->config->trust.login;
    if (clock_monotonic_ms() < feeds->login_after_ms) {
        return false;
    }
    struct setback setback;
    bool ok = sti_pa_log_in(download, login->url, login->user, login->password, authorization,
                            &setback, &feeds->login_problem);
    feeds->login_may_pass = setback.may_pass;
    feeds->login_after_ms = ok ? 0 : clock_monotonic_ms() + setback.wait_ms;
    return ok;
}

/* Nothing that the STI-PA signs is empty, or looks like a web page. */
static bool check_is_document(const struct download_answer *answer, struct verdict *verdict)
{
    struct view body = view_trim(view_skip_bom(buffer_view(&answer->body)));
    bool is_page = view_starts_with(body, "<") && !memmem(body.ptr, body.len, "-----BEGIN", 10);
    return (body.len > 0 && !is_page) ||
           REJECT(verdict, CAUSE_UNREACHABLE, "the server answered with %s",
                  is_page ? "a web page" : "nothing");
}

/* The login's token goes to the login's own origin, and nowhere else. */
static bool get(struct trust_feeds *feeds, struct trust_feed *feed, struct download download,
                const char *accept, struct buffer *bytes, struct error *error)
{
    const struct config_login *login = &feeds->config->trust.login;
    struct buffer authorization = {0};
    bool logged_in = !download.trusted || !login->url ||
                     !uri_same_origin(view_of(login->url), view_of(download.url)) ||
                     log_in(feeds, &download, &authorization);
    /* A CRL is public, and must not wait for the password to be mended. */
    bool asks = logged_in || feed->kind != PA_CA_LIST;
    download.headers = (const char *[]){accept, authorization.data, NULL};
    struct download_answer answer = {0};
    struct verdict verdict = {0};
    bool ok =
        asks && download_run(&download, &answer, &verdict) && check_is_document(&answer, &verdict);
    if (!asks || (!logged_in && (answer.status == 401 || answer.status == 403))) {
        feed->setback = (struct setback){.may_pass = feeds->login_may_pass,
                                         .wait_ms = feeds->login_after_ms - clock_monotonic_ms()};
        *error = feeds->login_problem;
    } else if (!ok) {
        feed->setback = sti_pa_setback(&answer, verdict.cause);
        *error = verdict.detail;
    }
    *bytes = answer.body;
    answer.body = (struct buffer){0};
    download_answer_free(&answer);
    buffer_free(&authorization);
    return ok;
}

bool trust_source_read(struct trust_feeds *feeds, struct trust_feed *feed, int64_t timeout_ms,
                       struct buffer *bytes, struct error *error)
{
    if (!feed->source->is_url) {
        buffer_add(bytes, feed->source->contents);
        return (!bytes->failed || FAIL(error, "out of memory")) &&
               (bytes->len > 0 || !feed->ca ||
                FAIL(error, "the file is missing, unreadable, too large or empty"));
    }
    struct download download = plan_download(feeds, feed->source->location, timeout_ms);
    download.trusted = true;
    download.limit = feed->kind != PA_CA_LIST ? CRL_BYTES_MAX : CA_LIST_BYTES_MAX;
    return get(feeds, feed, download,
               feed->kind != PA_CA_LIST ? "Accept: application/pkix-crl, */*"
                                        : "Accept: application/jose+json, */*",
               bytes, error);
}

/* A downloaded document may name only its own origin. A file has none, so what it names is treated
 * like any stranger's URL. */
certificate_list *trust_source_read_signers(struct trust_feeds *feeds, struct trust_feed *feed,
                                            const char *url, int64_t timeout_ms,
                                            struct error *error)
{
    struct download download = plan_download(feeds, url, timeout_ms);
    download.trusted = feed->source->is_url;
    download.limit = CHAIN_BYTES_MAX;
    bool allowed = !url ? FAIL(error, "it names none")
                   : download.trusted
                       ? uri_same_origin(view_of(url), view_of(feed->source->location)) ||
                             FAIL(error, "it names one at another origin")
                       : guard_check_url(download.rules, view_of(url), error);
    struct buffer bytes = {0};
    certificate_list *signers = allowed && get(feeds, feed, download, "Accept: */*", &bytes, error)
                                    ? certificates_parse(buffer_view(&bytes), error)
                                    : NULL;
    buffer_free(&bytes);
    if (!signers) {
        error_prefix(error, "cannot get its signer (or set trust.%s-signer)",
                     trust_feed_kind(feed));
    }
    return signers;
}
