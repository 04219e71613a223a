/* Comparing what rich call data links to with its digests. That is never done during a call. */
#include "rich.h"

struct survey {
    const struct fetcher *fetcher;
    json_t *rcdi;
    json_t *findings;
    json_t *card; /* {"jcl": the jCard}, once it has been downloaded and found right */
    bool lacks_memory;
};

/* A null `fault` is a pass. */
static void add_finding(struct survey *survey, const char *pointer, json_t *url, const char *fault)
{
    json_t *finding =
        json_pack("{ss sO* ss so*}", "pointer", pointer, "url", url, "status",
                  fault ? "fail" : "pass", "text", fault ? json_text(view_of(fault)) : NULL);
    survey->lacks_memory |= json_array_append_new(survey->findings, finding) != 0;
}

/* In an object, as pointers expect it. Null unless the body is one jCard. */
static json_t *parse_card(struct view body, struct error *error)
{
    struct buffer text = {0};
    buffer_add_text(&text, "{\"jcl\":");
    buffer_add(&text, body);
    buffer_add_text(&text, "}");
    json_t *root = json_parse_object(buffer_view(&text), error);
    buffer_free(&text);
    return json_keep_if((json_object_size(root) == 1 || FAIL(error, "it is not JSON")) &&
                            rich_check_card(json_object_get(root, "jcl"), error),
                        root);
}

/* It names the two mistakes that the examples of RFC 9795 teach. */
static bool check_body(struct view digest, const json_t *url, struct view body, struct error *error)
{
    if (rich_digest_covers(digest, body)) {
        return true;
    }
    json_t *card = parse_card(body, error);
    bool is_of_card = card && rich_digest_covers_json(digest, json_object_get(card, "jcl"));
    bool is_of_url =
        rich_digest_covers_json(digest, url) || rich_digest_covers(digest, json_view(url));
    json_decref(card);
    return FAIL(error, "the digest is not that of the %zu bytes served%s", body.len,
                is_of_card  ? ", but of the jCard in canonical form"
                : is_of_url ? ", but of the URL"
                            : "");
}

static void check_link(struct survey *survey, const char *pointer, json_t *url)
{
    const struct fetcher *fetcher = survey->fetcher;
    struct view digest = json_member(survey->rcdi, pointer);
    struct buffer body = {0};
    struct error error;
    bool ok = (digest.ptr || FAIL(&error, "it has no digest")) &&
              fetcher->get(fetcher->context, json_string_value(url), &body, &error) &&
              check_body(digest, url, buffer_view(&body), &error);
    if (ok && view_is(view_of(pointer), "/jcl")) {
        survey->card = parse_card(buffer_view(&body), &error);
        ok = survey->card != NULL;
    }
    add_finding(survey, pointer, url, ok ? NULL : error.text);
    buffer_free(&body);
}

static void check_each_link(struct survey *survey, const json_t *rcd)
{
    json_t *links = rich_find_links(rcd);
    const char *pointer = NULL;
    json_t *url = NULL;
    survey->lacks_memory |= !links;
    json_object_foreach(links, pointer, url)
    {
        if (rich_link_of(json_view(url)) == LINK_HTTPS) {
            check_link(survey, pointer, url);
        }
    }
    json_decref(links);
}

/* The digests below /jcl that are not of a URI. */
static void check_card_values(struct survey *survey)
{
    json_t *links = rich_find_links(survey->card);
    const char *pointer = NULL;
    json_t *digest = NULL;
    json_object_foreach(survey->rcdi, pointer, digest)
    {
        if (view_starts_with(view_of(pointer), "/jcl/") && !json_object_get(links, pointer)) {
            const json_t *value = rich_resolve(survey->card, view_of(pointer));
            bool ok = rich_digest_covers_json(json_view(digest), value);
            add_finding(survey, pointer, NULL,
                        ok ? NULL : "the digest is not that of a value there in the jCard");
        }
    }
    json_decref(links);
}

json_t *rich_check_links(const struct claims *claims, const struct fetcher *fetcher)
{
    struct survey survey = {fetcher, json_object_get(claims->own, "rcdi"), json_array()};
    check_each_link(&survey, json_object_get(claims->own, "rcd"));
    if (survey.card) {
        check_each_link(&survey, survey.card);
        check_card_values(&survey);
    }
    json_decref(survey.card);
    return json_keep_if(!survey.lacks_memory, survey.findings);
}
