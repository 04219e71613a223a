/* Rich call data, from its claims to a display. The input is the claims as JSON; after a
 * form feed, a SIP request; and after another, what every URL serves. Brief runs: 10000 */
#include "support.h"

#include "stirvault/field.h"
#include "stirvault/passport_content.h"
#include "stirvault/sip_display.h"
#include "stirvault/text.h"

#define RECORD_BYTES_MAX 8192

static bool serve(const void *served, const char *url, struct buffer *body, struct error *error)
{
    const struct view *bytes = served;
    CHECK(view_is_nocase(view_split(&(struct view){url, 6}, ':'), "https"));
    buffer_add(body, *bytes);
    return bytes->len > 0 || FAIL(error, "nothing is served");
}

/* Whatever the data, each line is one field with one value. */
static void check_display(const struct display *display)
{
    CHECK(display->name.len + display->lines.len <= DISPLAY_BYTES_MAX);
    struct view name = buffer_view(&display->name);
    bool is_unclosed = false;
    CHECK(text_is_plain(name));
    field_take(&name, ',', &is_unclosed);
    CHECK(!name.ptr && !is_unclosed);
    for (struct view lines = buffer_view(&display->lines); lines.len > 0;) {
        struct view end = view_split(&lines, '\n');
        struct view line = view_split(&end, '\r');
        CHECK(end.ptr && end.len == 0 && text_is_plain(line));
        CHECK(view_starts_with(line, "Call-Info: <"));
        struct view purpose = field_parameter(line, "purpose");
        CHECK(view_is(purpose, "icon") || view_is(purpose, "jcard"));
        field_take(&line, ',', &is_unclosed);
        CHECK(!line.ptr && !is_unclosed);
    }
}

static void check_descriptions(const struct claims *claims)
{
    json_t *result = json_object();
    json_t *record = json_object();
    struct buffer text = {0};
    CHECK(claims_describe(claims, FOR_RESULT, result));
    CHECK(claims_describe(claims, FOR_RECORD_OF_PASS, record));
    json_write(&text, result);
    CHECK(text_is_plain(buffer_view(&text)));
    buffer_truncate(&text, 0);
    json_write(&text, record);
    CHECK(text.len <= RECORD_BYTES_MAX);
    buffer_free(&text);
    json_decref(result);
    json_decref(record);
}

static void use(const struct claims *claims, struct view message, struct view served)
{
    const struct passport_content *content = claims_content(claims);
    struct sip_request request = {0};
    struct display display = {0};
    struct error error;
    if (sip_request_read(message, &(struct sip_rules){0}, &request, &error) &&
        !sip_asks_for_privacy(&request)) {
        content->display(claims, &request, &display);
    }
    check_display(&display);
    check_descriptions(claims);
    json_t *links = content->check_links(claims, &(struct fetcher){serve, &served});
    CHECK(links);
    json_decref(links);
    display_free(&display);
    sip_request_free(&request);
}

void fuzz(struct view input)
{
    struct error error;
    json_t *payload = json_parse_object(view_split(&input, '\f'), &error);
    if (!payload) {
        return;
    }
    json_object_update_new(payload,
                           json_pack("{ss ss si s{ss} s{s[s]}}", "attest", "A", "origid", "1",
                                     "iat", 1, "orig", "tn", "11", "dest", "tn", "12"));
    json_object_del(payload, "mky");
    json_t *original = json_deep_copy(payload);
    struct view message = view_split(&input, '\f');
    struct claims shaken = {.type = PASSPORT_SHAKEN};
    struct claims alone = {.type = PASSPORT_RCD};
    struct verdict verdict;
    CHECK(passport_read_claims(payload, URIS_CLAIMED, &shaken, &verdict));
    if (claims_content(&shaken)) {
        use(&shaken, message, input);
    }
    if (passport_read_claims(payload, URIS_CLAIMED, &alone, &verdict)) {
        use(&alone, message, input);
    }
    /* Claim constraints are held against the payload as it came. */
    CHECK(json_equal(payload, original));
    claims_free(&shaken);
    claims_free(&alone);
    json_decref(payload);
    json_decref(original);
}
