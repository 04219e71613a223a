#include "stirvault/chain_download.h"

#include "stirvault/download.h"
#include "stirvault/guard.h"
#include "stirvault/uri.h"

#include <openssl/err.h>

static bool get(const char *url, const struct config_fetch *rules, const atomic_bool *cancel,
                struct download_answer *answer, struct verdict *verdict)
{
    struct download download = download_of_chain(url, rules);
    download.cancel = cancel;
    return download_run(&download, answer, verdict);
}

/* Less the time that it has spent in other caches (RFC 9111 section 4.2). */
static int64_t read_max_age(const struct download_answer *answer)
{
    int64_t seconds = 0;
    int64_t age = 0;
    for (struct view rest = download_answer_header(answer, "Cache-Control"); rest.len > 0;) {
        struct view value = view_trim(view_split(&rest, ','));
        if (view_is_nocase(view_split(&value, '='), "max-age") && !view_to_int(value, &seconds)) {
            seconds = 0;
        }
    }
    if (!view_to_int(download_answer_header(answer, "Age"), &age)) {
        age = 0;
    }
    return seconds > age ? seconds - age : 0;
}

struct chain_result chain_download(const char *url, const struct config_fetch *rules,
                                   const struct trust *trust, int64_t now,
                                   const atomic_bool *cancel)
{
    struct download_answer answer = {0};
    struct chain_result result = {0};
    struct verdict verdict;
    if (get(url, rules, cancel, &answer, &verdict)) {
        result.chain = chain_judge(buffer_view(&answer.body), trust, now);
        result.max_age = read_max_age(&answer);
    } else {
        error_prefix(&verdict.detail, "Failed to dereference the 'info' URI");
        result.chain = chain_failed(&verdict);
        result.retry_after = download_answer_retry_after(&answer);
    }
    download_answer_free(&answer);
    return result;
}

static bool rests_on_clock(const struct chain *use, int64_t now)
{
    return use &&
           (use->verdict.cause == CAUSE_NONE
                ? !validity_holds(use->validity, now)
                : use->verdict.cause == CAUSE_EXPIRED || use->verdict.cause == CAUSE_NOT_YET_VALID);
}

bool chain_needs_judging(const struct chain *chain, int64_t judged_at, const struct trust *trust,
                         int64_t now)
{
    bool is_due = rests_on_clock(chain, now);
    for (size_t use = 0; use < USE_COUNT; use++) {
        is_due |= rests_on_clock(chain->for_use[use], now);
    }
    return chain_is_outdated(chain, trust) || (now != judged_at && is_due);
}

bool url_is_example(const char *url)
{
    static const char *const DOMAINS[] = {"invalid",     "test",        "example",
                                          "example.com", "example.net", "example.org"};
    struct uri uri;
    struct view host = uri_parse(view_of(url), &uri) ? uri.host : view_of("");
    host.len -= host.len > 0 && host.ptr[host.len - 1] == '.';
    for (; host.len > 0; view_split(&host, '.')) {
        for (size_t i = 0; i < ARRAY_LEN(DOMAINS); i++) {
            if (view_is_nocase(host, DOMAINS[i])) {
                return true;
            }
        }
    }
    return false;
}

bool own_x5u_is_checked(const char *url, const struct config_fetch *rules)
{
    return rules->x5u_check_seconds > 0 &&
           guard_check_url(rules, view_of(url), &(struct error){0}) && !url_is_example(url);
}

static bool has_leaf(struct view body, const struct digest *wanted, struct error *why)
{
    certificate_list *served = certificates_parse(body, why);
    const X509 *leaf = served ? certificates_find_leaf(served, why) : NULL;
    struct digest found;
    bool ok = leaf ? (certificate_identify(leaf, &found) && digest_equal(&found, wanted)) ||
                         FAIL(why, "it serves another certificate")
                   : FAIL_IN(why, "it serves no chain");
    certificates_free(served);
    ERR_clear_error();
    return ok;
}

enum own_x5u_state own_x5u_check(const char *url, const struct digest *leaf,
                                 const struct config_fetch *rules, struct error *why)
{
    struct download_answer answer = {0};
    struct verdict verdict;
    enum own_x5u_state state = OWN_X5U_FAILING;
    if (!get(url, rules, NULL, &answer, &verdict)) {
        *why = verdict.detail;
        state = verdict.cause == CAUSE_FORBIDDEN_URL ? OWN_X5U_UNKNOWN : OWN_X5U_FAILING;
    } else if (has_leaf(buffer_view(&answer.body), leaf, why)) {
        state = OWN_X5U_SERVED;
    }
    download_answer_free(&answer);
    return state;
}
