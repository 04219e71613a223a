#include "trust_source.h"

#include "stirvault/chain.h"
#include "stirvault/clock.h"
#include "stirvault/guard.h"
#include "stirvault/sti_pa.h"
#include "stirvault/uri.h"

#define REFUSED_LOGIN_WAIT_MS 3600000

const char *trust_feed_kind(const struct trust_feed *feed)
{
    return feed->kind == PA_CRL ? "crl" : "ca-list";
}

static struct download plan_download(const struct trust_feeds *feeds, const char *url,
                                     int64_t timeout_ms)
{
    return (struct download){.url = url,
                             .rules = &feeds->config->fetch,
                             .timeout_ms = timeout_ms,
                             .cancel = feeds->cancel};
}

/* Trying a refused password at every retry could lock the account. */
static bool log_in(struct trust_feeds *feeds, const struct download *download,
                   struct buffer *authorization)
{
    const struct config_login *login = &feeds->config->trust.login;
    if (clock_monotonic_ms() < feeds->login_after_ms) {
        return false;
    }
    bool refused = false;
    bool ok = sti_pa_log_in(download, login->url, login->user, login->password, authorization,
                            &refused, &feeds->login_problem);
    feeds->login_after_ms = refused ? clock_monotonic_ms() + REFUSED_LOGIN_WAIT_MS : 0;
    return ok;
}

/* The login's token goes to the login's own origin, and nowhere else. */
static bool get(struct trust_feeds *feeds, const struct trust_feed *feed, struct download download,
                const char *accept, struct buffer *bytes, struct error *error)
{
    const struct config_login *login = &feeds->config->trust.login;
    struct buffer authorization = {0};
    bool logged_in = !download.trusted || !login->url ||
                     !uri_same_origin(view_of(login->url), view_of(download.url)) ||
                     log_in(feeds, &download, &authorization);
    /* A CRL is public, and must not wait for the password to be mended. */
    download.headers = (const char *[]){accept, authorization.data, NULL};
    struct download_answer answer = {0};
    struct verdict verdict;
    bool ok = ((logged_in || feed->kind == PA_CRL) && download_run(&download, &answer, &verdict)) ||
              FAIL(error, "%s", logged_in ? verdict.detail.text : feeds->login_problem.text);
    *bytes = answer.body;
    answer.body = (struct buffer){0};
    download_answer_free(&answer);
    buffer_free(&authorization);
    return ok;
}

bool trust_source_read(struct trust_feeds *feeds, const struct trust_feed *feed, int64_t timeout_ms,
                       struct buffer *bytes, struct error *error)
{
    if (!feed->source->is_url) {
        buffer_add(bytes, feed->source->contents);
        return !bytes->failed || FAIL(error, "out of memory");
    }
    struct download download = plan_download(feeds, feed->source->location, timeout_ms);
    download.trusted = true;
    download.limit = feed->kind == PA_CRL ? CRL_BYTES_MAX : CA_LIST_BYTES_MAX;
    return get(feeds, feed, download,
               feed->kind == PA_CRL ? "Accept: application/pkix-crl, */*"
                                    : "Accept: application/jose+json, */*",
               bytes, error);
}

/* A downloaded document may name only its own origin. A file has none, so what it names is treated
 * like any stranger's URL. */
certificate_list *trust_source_read_signers(struct trust_feeds *feeds,
                                            const struct trust_feed *feed, const char *url,
                                            int64_t timeout_ms, struct error *error)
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
