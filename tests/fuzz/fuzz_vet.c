/* The custodian's gate: it lets through only what we would have written ourselves.
 * Brief runs: 60000 */
#include "support.h"

#include "stirvault/brand.h"
#include "stirvault/encoding.h"
#include "stirvault/number_list.h"

#include <inttypes.h>
#include <string.h>

#define HEADER "aGVhZGVy"
#define BRANDED "12155550100"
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
    buffer_printf(&expected, "{\"attest\":\"%c\",%s\"dest\":{", claims->attest,
                  claims->brand && claims->reason ? "\"crn\":\"Fraud\"," : "");
    spell_dest(&expected, &claims->dest);
    buffer_printf(&expected, "]},\"iat\":%" PRId64 ",", claims->iat);
    spell_mky(&expected, claims->mky);
    buffer_printf(&expected, "\"orig\":{\"tn\":\"%s\"},\"origid\":\"", claims->orig.tn.text);

    struct buffer payload = {0};
    CHECK(view_is(view_split(&input, '.'), HEADER) && base64url_decode(&payload, input));
    CHECK(view_starts_with(buffer_view(&payload), expected.data));
    struct view rest = view_skip(buffer_view(&payload), expected.len);
    CHECK(uuid_is_valid(view_split(&rest, '"')));
    CHECK(view_is(rest, claims->brand ? ",\"rcd\":{\"nam\":\"Acme\"}}" : "}"));
    CHECK(!claims->brand || (claims->attest == 'A' && strcmp(claims->orig.tn.text, BRANDED) == 0));
    buffer_free(&payload);
    buffer_free(&expected);
}

static const struct brands *one_brand(void)
{
    static const char *reasons[] = {"Fraud"};
    static struct brand acme = {"acme", .nam = "Acme", .reasons = reasons, .reasons_count = 1};
    static struct brands brands = {&acme, 1};
    static struct arena arena;
    struct error error;
    if (!acme.numbers) {
        acme.numbers = number_table_new();
        CHECK(acme.numbers && number_table_add(acme.numbers, view_of(BRANDED), NULL, &error));
        CHECK(brand_compose(&acme, &arena) && brands_index(&brands, &arena, &error));
    }
    return &brands;
}

void fuzz(struct view input)
{
    struct buffer text = encode_backticks(input);
    struct claims claims = {0};
    struct error error;
    const struct view headers[PASSPORT_TYPE_COUNT] = {view_of(HEADER)};
    struct vetting vetting = {headers, one_brand(), NOW, FRESHNESS};
    if (passport_vet(buffer_view(&text), &vetting, &claims, &error)) {
        CHECK(claims.attest >= 'A' && claims.attest <= 'C');
        CHECK(claims.iat >= NOW - FRESHNESS && claims.iat <= NOW + FRESHNESS);
        CHECK(is_canonical_number(claims.orig.tn.text));
        check_canonical(buffer_view(&text), &claims);
    }
    claims_free(&claims);
    buffer_free(&text);
}
