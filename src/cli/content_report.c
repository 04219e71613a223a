#include "content_report.h"

#include "output.h"

#include "stirvault/download.h"
#include "stirvault/guard.h"
#include "stirvault/passport_content.h"

#include <string.h>

#define CONTENT_BYTES_MAX (1024 * 1024)

void content_report_add(const struct verification *verification, json_t *report)
{
    const struct passport_content *content = claims_content(&verification->claims);
    if (content && verification_passed(verification)) {
        json_t *described = json_object();
        content->describe(&verification->claims, FOR_RESULT, described);
        json_object_set_new(report, "content", described);
    }
}

/* Unlike an x5u, an image's URL may have a query. The body is hashed as it comes, so no encoding is
 * offered. */
static bool get(const void *rules, const char *url, struct buffer *body, struct error *error)
{
    if (!guard_check_url(rules, (struct view){url, strcspn(url, "?#")}, error)) {
        return FAIL_IN(error, "it may not be fetched");
    }
    struct download download = download_of_chain(url, rules);
    download.limit = CONTENT_BYTES_MAX;
    download.gzip = false;
    struct download_answer answer = {0};
    struct verdict verdict;
    bool ok = download_run(&download, &answer, &verdict) || FAIL(error, "%s", verdict.detail.text);
    buffer_add(body, buffer_view(&answer.body));
    download_answer_free(&answer);
    return ok;
}

bool content_report_check(const struct verification *verification, json_t *report)
{
    const struct claims *claims = &verification->claims;
    const struct passport_content *content = claims_content(claims);
    if (!content || verification->step <= VERIFY_CLAIMS) {
        return !content;
    }
    json_t *links =
        content->check_links(claims, &(struct fetcher){get, &verification->config->fetch});
    bool ok = links && !claims->dropped;
    for (size_t i = 0; i < json_array_size(links); i++) {
        ok &= view_is(json_member(json_array_get(links, i), "status"), "pass");
    }
    return json_object_set_new(report, "links", links) == 0 && ok;
}

void content_report_print(const json_t *report)
{
    output_members("Verified content", json_object_get(report, "content"));
    const json_t *links = json_object_get(report, "links");
    for (size_t i = 0; i < json_array_size(links); i++) {
        output_members("Link", json_array_get(links, i));
    }
}
