#include "stirvault/sti_pa.h"

#define ANSWER_MAX (64 * 1024)
#define REFUSAL_WAIT_MS 3600000

/* A failure with a good status is an answer that broke off, or a page put up for maintenance. */
struct setback sti_pa_setback(const struct download_answer *answer, enum cause cause)
{
    long status = answer->status;
    bool busy = status == 408 || status == 425 || status == 429 || status >= 500;
    return (struct setback){
        .may_pass = cause == CAUSE_UNREACHABLE && !answer->distrusted && (busy || status < 300),
        .wait_ms = 1000 * download_answer_retry_after(answer),
    };
}

/* It can say "error" in a 200, so the body is judged as well as the status. */
static json_t *judge_answer(const struct download_answer *answer, struct setback *setback,
                            struct error *error)
{
    json_t *body = json_parse_object(buffer_view(&answer->body), error);
    long status = answer->status;
    if (status / 100 == 2 && view_is(json_member(body, "status"), "success")) {
        return body;
    }
    /* Trying a refused password at every retry could lock the account. */
    if (status / 100 == 2 ? body != NULL : status / 100 == 4 && !setback->may_pass) {
        *setback = (struct setback){.wait_ms = REFUSAL_WAIT_MS};
    }
    const char *message = json_string_value(json_object_get(body, "message"));
    error_set(error, "the STI-PA answered HTTP %ld: %.200s", answer->status,
              message ? message : "no reason given");
    json_decref(body);
    return NULL;
}

json_t *sti_pa_post(const struct download *how, const char *base_url, const char *path,
                    const char *authorization, const json_t *request, struct setback *setback,
                    struct error *error)
{
    struct buffer url = {0};
    struct buffer body = {0};
    buffer_printf(&url, "%s%s", base_url, path);
    json_write(&body, request);
    struct download download = *how;
    download.url = url.data;
    download.limit = ANSWER_MAX;
    download.trusted = true;
    download.any_status = true;
    download.post = buffer_view(&body);
    download.headers = (const char *[]){"Content-Type: application/json",
                                        "Accept: application/json", authorization, NULL};

    struct download_answer answer = {0};
    struct verdict verdict = {CAUSE_UNREACHABLE, {"out of memory"}};
    json_t *result = NULL;
    bool answered = !url.failed && !body.failed && download_run(&download, &answer, &verdict);
    *setback = sti_pa_setback(&answer, answered ? CAUSE_UNREACHABLE : verdict.cause);
    if (answered) {
        result = judge_answer(&answer, setback, error);
    } else {
        *error = verdict.detail;
    }
    download_answer_free(&answer);
    buffer_free(&url);
    buffer_free(&body);
    return result;
}

bool sti_pa_log_in(const struct download *how, const char *base_url, const char *user,
                   const char *password, struct buffer *authorization, struct setback *setback,
                   struct error *error)
{
    json_t *request = json_pack("{ssso}", "userId", user, "password", json_text(view_of(password)));
    json_t *answer =
        sti_pa_post(how, base_url, "/api/v1/auth/login", NULL, request, setback, error);
    struct view token = json_member(answer, "accessToken");
    bool ok = answer && ((token.len > 0 && view_is_printable(token)) ||
                         FAIL(error, "the STI-PA's answer has no usable accessToken"));
    if (ok) {
        /* The bare token: this API takes no "Bearer". */
        buffer_printf(authorization, "Authorization: %.*s", VIEW_ARG(token));
    }
    json_decref(request);
    json_decref(answer);
    return ok || FAIL_IN(error, "cannot log in as '%s'", user);
}
