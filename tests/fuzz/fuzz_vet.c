/* The custodian's gate: it lets through only what we would have written ourselves.
 * Brief runs: 60000 */
#include "support.h"

#include "stirvault/encoding.h"
#include "stirvault/passport.h"

#include <inttypes.h>
#include <string.h>

#define HEADER "aGVhZGVy"
#define FRESHNESS 60

/* Spelled out, so that the judge shares no JSON writer with the gate. */
static void check_canonical(struct view input, const struct claims *claims)
{
    struct buffer expected = {0};
    buffer_printf(&expected, "{\"attest\":\"%c\",\"dest\":{\"tn\":[", claims->attest);
    for (size_t i = 0; i < claims->dest.tns.count; i++) {
        const char *number = claims->dest.tns.numbers[i].text;
        CHECK(is_canonical_number(number));
        CHECK(i == 0 || strcmp(claims->dest.tns.numbers[i - 1].text, number) < 0);
        buffer_printf(&expected, "%s\"%s\"", i > 0 ? "," : "", number);
    }
    buffer_printf(&expected, "]},\"iat\":%" PRId64 ",\"orig\":{\"tn\":\"%s\"},\"origid\":\"",
                  claims->iat, claims->orig.tn.text);

    struct buffer payload = {0};
    CHECK(view_is(view_split(&input, '.'), HEADER) && base64url_decode(&payload, input));
    CHECK(view_starts_with(buffer_view(&payload), expected.data));
    struct view rest = view_skip(buffer_view(&payload), expected.len);
    CHECK(uuid_is_valid(view_split(&rest, '"')) && view_is(rest, "}"));
    buffer_free(&payload);
    buffer_free(&expected);
}

void fuzz(struct view input)
{
    struct buffer text = encode_backticks(input);
    struct claims claims = {0};
    struct error error;
    const struct view headers[PASSPORT_TYPE_COUNT] = {view_of(HEADER)};
    if (passport_vet(buffer_view(&text), headers, NOW, FRESHNESS, &claims, &error)) {
        CHECK(claims.attest >= 'A' && claims.attest <= 'C');
        CHECK(claims.iat >= NOW - FRESHNESS && claims.iat <= NOW + FRESHNESS);
        CHECK(is_canonical_number(claims.orig.tn.text));
        check_canonical(buffer_view(&text), &claims);
    }
    claims_free(&claims);
    buffer_free(&text);
}
