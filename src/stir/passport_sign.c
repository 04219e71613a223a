/* The PASSporTs that we make. Nothing here is lenient. */
#include "claims.h"

#include "stirvault/brand.h"
#include "stirvault/clock.h"
#include "stirvault/encoding.h"

#include <inttypes.h>
#include <string.h>

bool claims_read_strictly(const json_t *object, const struct party_rules *rules,
                          struct claims *claims, struct member_fault *fault)
{
    struct reading reading = {*rules, false, claims, &fault->detail};
    for (const struct claim *const *each = passport_kind(claims->type)->claims; *each; each++) {
        const struct claim *claim = *each;
        const json_t *value = json_object_get(object, claim->name);
        if (claim->is_vetted ||
            (claim->optional && (!value || json_is_null(value) || rules->uris == URIS_UNSEEN))) {
            continue;
        }
        fault->name = claim->name;
        fault->missing = !value;
        if (!value) {
            return FAIL(&fault->detail, "is missing");
        }
        if (!claim->read(value, &reading)) {
            return false;
        }
    }
    return true;
}

void passport_write_header(struct buffer *out, enum passport_type type, struct view x5u)
{
    json_t *header = json_pack("{ss ss* ss so}", "alg", "ES256", "ppt", passport_kind(type)->ppt,
                               "typ", "passport", "x5u", json_text(x5u));
    jws_write_part(out, header);
    json_decref(header);
}

static void write_value(struct buffer *out, const struct claim *claim, const struct claims *claims)
{
    const json_t *kept = claim->write ? NULL : json_object_get(claims->own, claim->name);
    if (claim->is_vetted && claims->brand) {
        brand_write_claim(out, claim, claims);
    } else if (claim->write) {
        claim->write(out, claims);
    } else if (kept) {
        json_write(out, kept);
    }
}

/* As text, because every signature is written twice, and building a tree of Jansson's to print it
 * costs several times as much. */
void passport_write_payload(struct buffer *out, const struct claims *claims)
{
    struct buffer text = {0};
    for (const struct claim *const *each = passport_kind(claims->type)->claims; *each; each++) {
        size_t before_name = text.len;
        buffer_add_text(&text, before_name == 0 ? "{" : ",");
        json_write_text(&text, view_of((*each)->name));
        buffer_add_text(&text, ":");
        size_t before_value = text.len;
        write_value(&text, *each, claims);
        if (text.len == before_value) {
            buffer_truncate(&text, before_name);
        }
    }
    buffer_add_text(&text, "}");
    out->failed |= text.failed;
    base64url_encode(out, buffer_view(&text));
    buffer_free(&text);
}

/* Writing the claims again and comparing leaves no room for an extra member, or for bytes that
 * another parser would read differently. */
static bool is_canonical(struct view encoded, const struct claims *claims)
{
    struct buffer canonical = {0};
    passport_write_payload(&canonical, claims);
    bool same = !canonical.failed && view_equal(buffer_view(&canonical), encoded);
    buffer_free(&canonical);
    return same;
}

static bool find_type(struct view header, const struct view headers[PASSPORT_TYPE_COUNT],
                      enum passport_type *type)
{
    for (enum passport_type each = 0; each < PASSPORT_TYPE_COUNT; each++) {
        if (header.len > 0 && view_equal(header, headers[each])) {
            *type = each;
            return true;
        }
    }
    return false;
}

/* Rich data sorts last, and is cut off unread: it only says that the caller's brand is to be
 * written, and the comparison then judges every byte of it. */
static json_t *parse_payload(struct view encoded, enum passport_type type, bool *has_rich_data,
                             struct error *error)
{
    static const char RICH_DATA[] = ",\"rcd\":{";
    struct buffer text = {0};
    bool ok = base64url_decode(&text, encoded) || FAIL(error, "not base64url");
    bool may_have_it = type == PASSPORT_SHAKEN || type == PASSPORT_RCD;
    const char *cut =
        ok && may_have_it ? memmem(text.data, text.len, RICH_DATA, sizeof RICH_DATA - 1) : NULL;
    if (cut) {
        buffer_truncate(&text, (size_t)(cut - text.data));
        buffer_add_text(&text, "}");
    }
    *has_rich_data = cut != NULL;
    json_t *payload = ok ? json_parse_object(buffer_view(&text), error) : NULL;
    buffer_free(&text);
    return payload;
}

static bool check_bytes(struct view encoded, bool has_rich_data, const struct brands *brands,
                        struct claims *claims, struct error *error)
{
    bool is_branded = claims->type == PASSPORT_RCD || (claims->attest == 'A' && has_rich_data);
    struct view reason = json_member(claims->source, CLAIM_CRN.name);
    if (is_branded && !brands_apply(brands, reason, claims, error)) {
        return false;
    }
    return is_canonical(encoded, claims) ||
           (claims->brand ? FAIL(error,
                                 "the payload is not canonical, or its rich call data is not that "
                                 "of brand '%s'",
                                 claims->brand->name)
                          : FAIL(error, "the payload is not canonical"));
}

bool passport_vet(struct view input, const struct vetting *vetting, struct claims *claims,
                  struct error *error)
{
    if (!find_type(view_split(&input, '.'), vetting->headers, &claims->type)) {
        return FAIL(error, "the header is not that of a PASSporT with this credential's x5u");
    }
    bool has_rich_data = false;
    claims->source = parse_payload(input, claims->type, &has_rich_data, error);
    if (!claims->source) {
        return FAIL_IN(error, "the payload");
    }
    /* A number written as a URI is read as the number, and so is not canonical. */
    struct party_rules rules = {.uris = URIS_SIGNALLED};
    struct member_fault fault;
    return (claims_read_strictly(claims->source, &rules, claims, &fault) ||
            FAIL(error, "the claim '%s': %s", fault.name, fault.detail.text)) &&
           check_bytes(input, has_rich_data, vetting->brands, claims, error) &&
           (clock_within(claims->iat, vetting->now, vetting->freshness) ||
            FAIL(error, "iat is more than %" PRId64 " s from the clock", vetting->freshness));
}
