/* The custodian's gate: it lets through only what we would have written ourselves.
 * Brief runs: 60000 */
#include "support.h"

#include "stirvault/encoding.h"
#include "stirvault/passport.h"

#include <inttypes.h>
#include <string.h>

#define HEADER "aGVhZGVy"
#define FRESHNESS 60
#define HASH_NAME "abcdefghijklmnopqrstuvwxyz0123456789-.!%*_+'~#$&^{|}`"
#define NORMAL_URI "abcdefghijklmnopqrstuvwxyz0123456789-._~!*'()%;/?:@&=+$,[]#"

/* Spelled out, so that the judge shares no JSON writer with the gate. */
static void spell_dest(struct buffer *out, const struct parties *dest)
{
    CHECK(parties_count(dest) > 0);
    for (size_t i = 0; i < parties_count(dest); i++) {
        struct party party = parties_at(dest, i);
        const char *text = party_text(&party);
        bool is_number = i < dest->tns.count;
        CHECK(is_number ? is_canonical_number(text) : view_only(view_of(text), NORMAL_URI));
        if (i == 0 || i == dest->tns.count) {
            buffer_printf(out, "%s\"%s\":[", i > 0 ? "]," : "", is_number ? "tn" : "uri");
        } else {
            struct party before = parties_at(dest, i - 1);
            CHECK(strcmp(party_text(&before), text) < 0);
            buffer_add_text(out, ",");
        }
        buffer_printf(out, "\"%s\"", text);
    }
}

static void spell_mky(struct buffer *out, const json_t *mky)
{
    for (size_t i = 0; i < json_array_size(mky); i++) {
        struct view alg = json_member(json_array_get(mky, i), "alg");
        struct view dig = json_member(json_array_get(mky, i), "dig");
        CHECK(alg.len > 0 && view_only(alg, HASH_NAME));
        CHECK(dig.len > 0 && view_only(dig, "0123456789ABCDEF"));
        buffer_printf(out, "%s{\"alg\":\"%s\",\"dig\":\"%s\"}", i > 0 ? "," : "\"mky\":[", alg.ptr,
                      dig.ptr);
    }
    buffer_add_text(out, mky ? "]," : "");
}

static void check_canonical(struct view input, const struct claims *claims)
{
    struct buffer expected = {0};
    buffer_printf(&expected, "{\"attest\":\"%c\",\"dest\":{", claims->attest);
    spell_dest(&expected, &claims->dest);
    buffer_printf(&expected, "]},\"iat\":%" PRId64 ",", claims->iat);
    spell_mky(&expected, claims->mky);
    buffer_printf(&expected, "\"orig\":{\"tn\":\"%s\"},\"origid\":\"", claims->orig.tn.text);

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
