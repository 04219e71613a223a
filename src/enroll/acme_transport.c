#include "acme.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"
#include "stirvault/guard.h"
#include "stirvault/jws.h"
#include "stirvault/uri.h"

#include <inttypes.h>
#include <string.h>
#include <time.h>

#define ANSWER_MAX (1024 * 1024)
#define TIMEOUT_MS 30000
#define TRIES_MAX 20
#define POLL_FIRST_MS 250
#define POLL_MAX_MS 5000
#define RETRY_AFTER_MAX 86400
#define PROBLEM_URN "urn:ietf:params:acme:error:"

void acme_reply_free(struct acme_reply *reply)
{
    download_answer_free(&reply->answer);
    json_decref(reply->body);
    *reply = (struct acme_reply){0};
}

static struct view type_of(const json_t *problem)
{
    struct view type = json_member(problem, "type");
    return view_starts_with(type, PROBLEM_URN) ? view_skip(type, strlen(PROBLEM_URN)) : type;
}

void acme_describe_problem(const json_t *problem, struct error *error)
{
    const json_t *first = json_array_get(json_object_get(problem, "subproblems"), 0);
    struct view detail = json_member(problem, "detail");
    error_set(
        error, "%.*s%s%.*s%s%.*s",
        VIEW_ARG(type_of(problem).ptr ? type_of(problem) : view_of("no reason given")),
        detail.ptr ? ": " : "", VIEW_ARG(detail.ptr ? detail : view_of("")), first ? "; " : "",
        VIEW_ARG(json_member(first, "detail").ptr ? json_member(first, "detail") : view_of("")));
}

/* The operator chose the directory's origin. Any other that the CA names is a stranger's. */
static bool exchange(struct acme *acme, struct download download, struct acme_reply *reply,
                     struct error *error)
{
    acme_reply_free(reply);
    if (!download.url) {
        return FAIL(error, "the CA's answer lacks a URL that ACME requires");
    }
    download.rules = &acme->enrollment->config->fetch;
    download.limit = ANSWER_MAX;
    download.timeout_ms = TIMEOUT_MS;
    download.any_status = true;
    download.trusted = uri_same_origin(view_of(download.url), view_of(acme->settings->directory));
    struct verdict verdict;
    if (!download_run(&download, &reply->answer, &verdict)) {
        return FAIL(error, "cannot reach the CA: %s", verdict.detail.text);
    }
    struct view nonce = download_answer_header(&reply->answer, "Replay-Nonce");
    if (nonce.len > 0) {
        buffer_truncate(&acme->nonce, 0);
        buffer_add(&acme->nonce, nonce);
    }
    reply->body = json_parse_object(buffer_view(&reply->answer.body), error);
    if (reply->answer.status / 100 != 2 && type_of(reply->body).ptr) {
        error_set(&reply->problem, "%.*s", VIEW_ARG(type_of(reply->body)));
    }
    return true;
}

/* In seconds; -1 if the CA has not said. */
static int64_t retry_after(const struct acme_reply *reply)
{
    struct view value = download_answer_header(&reply->answer, "Retry-After");
    int64_t seconds = -1;
    if (value.len > 0 && !view_to_int(value, &seconds)) {
        seconds = clock_parse_http(value, &seconds)
                      ? (seconds > clock_unix() ? seconds - clock_unix() : 0)
                      : -1;
    }
    return seconds < RETRY_AFTER_MAX ? seconds : RETRY_AFTER_MAX;
}

static bool check_status(const struct acme_reply *reply, struct error *error)
{
    acme_describe_problem(reply->body, error);
    return reply->answer.status / 100 == 2 ||
           FAIL_IN(error, "the CA answered HTTP %ld", reply->answer.status);
}

/* Waits out a 429 or a 503 if that fits in the time allowed, and else notes when to come back. */
static bool wait_if_asked(struct acme *acme, const struct acme_reply *reply, int64_t until_ms)
{
    int64_t seconds = retry_after(reply);
    if ((reply->answer.status != 429 && reply->answer.status != 503) || seconds < 0) {
        return false;
    }
    if (clock_monotonic_ms() + seconds * 1000 > until_ms) {
        acme->retry_at = clock_unix() + seconds;
        return false;
    }
    enroll_say(acme->enrollment, "the CA asks for a pause of %" PRId64 " s", seconds);
    clock_sleep_ms(seconds * 1000);
    return true;
}

static int64_t patience_of(const struct acme *acme)
{
    return clock_monotonic_ms() + acme->enrollment->wait_seconds * 1000;
}

static bool get(struct acme *acme, struct download download, struct acme_reply *reply,
                struct error *error)
{
    int64_t until_ms = patience_of(acme);
    bool ok = exchange(acme, download, reply, error);
    for (int tries = 1; ok && tries < TRIES_MAX && wait_if_asked(acme, reply, until_ms); tries++) {
        ok = exchange(acme, download, reply, error);
    }
    return ok && check_status(reply, error);
}

bool acme_get_directory(struct acme *acme, struct error *error)
{
    struct acme_reply reply = {0};
    bool ok =
        get(acme, (struct download){acme->settings->directory}, &reply, error) &&
        (json_object_get(reply.body, "newOrder") || FAIL(error, "it is not an ACME directory"));
    acme->directory = json_incref(reply.body);
    acme_reply_free(&reply);
    return ok || FAIL_IN(error, "acme.directory");
}

/* One STI-CA gives a nonce only to GET. */
static bool get_nonce(struct acme *acme, struct error *error)
{
    struct acme_reply reply = {0};
    struct download download = {json_member(acme->directory, "newNonce").ptr, .head = true};
    bool ok = get(acme, download, &reply, error);
    if (acme->nonce.len == 0 && acme->retry_at == 0) {
        download.head = false;
        ok = get(acme, download, &reply, error);
    }
    acme_reply_free(&reply);
    return acme->nonce.len > 0 || (ok && FAIL(error, "the CA gave no nonce"));
}

static bool sign(struct acme *acme, const char *url, const json_t *payload, struct buffer *body,
                 struct error *error)
{
    json_t *kid = json_object_get(acme->account, "url");
    json_t *header = json_pack("{ss ss? so so}", "alg", "ES256", "url", url, "nonce",
                               json_text(buffer_view(&acme->nonce)), kid ? "kid" : "jwk",
                               kid ? json_incref(kid) : acme_jwk(acme));
    buffer_truncate(&acme->nonce, 0);
    struct buffer input = {0};
    jws_write_part(&input, header);
    size_t header_len = input.len;
    buffer_add_text(&input, payload || !acme->profile->signs_without_dot ? "." : "");
    if (payload) {
        jws_write_part(&input, payload);
    }
    struct signature signature;
    struct buffer encoded = {0};
    bool ok = (!input.failed || FAIL(error, "out of memory")) &&
              custody_sign(&acme->account_key, buffer_view(&input), &signature, error);
    if (ok) {
        base64url_encode(&encoded, signature_view(&signature));
        buffer_printf(body, "{\"protected\":\"%.*s\",\"payload\":\"%s\",\"signature\":\"%s\"}",
                      (int)header_len, input.data, payload ? input.data + header_len + 1 : "",
                      buffer_view(&encoded).ptr);
    }
    json_decref(header);
    buffer_free(&input);
    buffer_free(&encoded);
    return ok;
}

bool acme_post(struct acme *acme, const char *url, const json_t *payload, struct acme_reply *reply,
               struct error *error)
{
    static const char *const HEADERS[] = {"Content-Type: application/jose+json", "Expect:", NULL};
    int64_t until_ms = patience_of(acme);
    bool ok = true;
    bool again = true;
    for (int tries = 0; ok && again && tries < TRIES_MAX; tries++) {
        struct buffer body = {0};
        ok = (acme->nonce.len > 0 || get_nonce(acme, error)) &&
             sign(acme, url, payload, &body, error) &&
             exchange(acme, (struct download){url, .post = buffer_view(&body), .headers = HEADERS},
                      reply, error);
        buffer_free(&body);
        again = ok && (strcmp(reply->problem.text, "badNonce") == 0 ||
                       wait_if_asked(acme, reply, until_ms));
    }
    return ok && check_status(reply, error);
}

bool acme_poll(struct acme *acme, const char *url, bool through_pending, struct acme_reply *reply,
               struct error *error)
{
    int64_t until_ms = patience_of(acme);
    bool ok = reply->body || acme_post(acme, url, NULL, reply, error);
    for (int64_t pause_ms = POLL_FIRST_MS; ok;
         pause_ms = pause_ms * 2 < POLL_MAX_MS ? pause_ms * 2 : POLL_MAX_MS) {
        struct view status = json_member(reply->body, "status");
        if (!view_is(status, "processing") && !(through_pending && view_is(status, "pending"))) {
            return true;
        }
        int64_t wait_ms = retry_after(reply) > 0 ? retry_after(reply) * 1000 : pause_ms;
        if (clock_monotonic_ms() + wait_ms > until_ms) {
            acme->retry_at = retry_after(reply) > 0 ? clock_unix() + retry_after(reply) : 0;
            return FAIL(error, "the CA is still working on it; a later run goes on from here");
        }
        clock_sleep_ms(wait_ms);
        ok = acme_post(acme, url, NULL, reply, error);
    }
    return false;
}
