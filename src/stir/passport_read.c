/* The PASSporTs that others make. */
#include "claims.h"
#include "rich.h"

#include "stirvault/tolerance.h"

#include <stdio.h>
#include <string.h>

static const struct number_rules LENIENT = {.cuts_parameters = true, .takes_single = true};

static const json_t *find_value(const json_t *object, const char *name)
{
    const json_t *value = json_object_get(object, name);
    return json_is_null(value) ? NULL : value;
}

struct quotation passport_quote_text(struct view text)
{
    struct view shown = view_split(&(struct view){text.ptr, text.len}, '?');
    const char *at = shown.len > 0 ? memrchr(shown.ptr, '@', shown.len) : NULL;
    struct quotation quotation;
    shown = at ? view_skip(shown, (size_t)(at - shown.ptr)) : shown;
    shown.len = shown.len < QUOTATION_MAX ? shown.len : QUOTATION_MAX;
    snprintf(quotation.text, sizeof quotation.text, "'%s%.*s%s'", at ? "..." : "", VIEW_ARG(shown),
             shown.ptr + shown.len < text.ptr + text.len ? "..." : "");
    return quotation;
}

struct quotation passport_quote(const json_t *value)
{
    struct buffer text = {0};
    if (!json_is_string(value)) {
        json_write(&text, value);
    }
    struct quotation quotation =
        passport_quote_text(json_is_string(value) ? json_view(value) : buffer_view(&text));
    buffer_free(&text);
    return quotation;
}

/* RFC 7515 section 4.1.11. "ppt" is the one extension that we understand. */
static bool understands(const json_t *crit)
{
    return !crit ||
           (json_array_size(crit) == 1 && view_is(json_view(json_array_get(crit, 0)), "ppt"));
}

bool passport_check_header(const json_t *header, enum passport_type type, struct view info,
                           struct verdict *verdict)
{
    static const char *const REQUIRED[] = {"ppt", "typ", "alg", "x5u"};
    const char *ppt = passport_kind(type)->ppt;
    for (size_t i = ppt ? 0 : 1; i < ARRAY_LEN(REQUIRED); i++) {
        if (!find_value(header, REQUIRED[i])) {
            return REJECT(verdict, CAUSE_MISSING_HEADER_CLAIM,
                          "Missing '%s' claim in the PASSporT header", REQUIRED[i]);
        }
    }
    if (!view_is(json_member(header, "typ"), "passport")) {
        return REJECT(verdict, CAUSE_BAD_TYP,
                      "'typ' in the PASSporT header is not 'passport', but %s",
                      passport_quote(json_object_get(header, "typ")).text);
    }
    if (!view_is(json_member(header, "alg"), "ES256")) {
        return REJECT(verdict, CAUSE_BAD_ALG, "'alg' in the PASSporT header is not 'ES256', but %s",
                      passport_quote(json_object_get(header, "alg")).text);
    }
    if (!view_equal(json_member(header, "x5u"), info)) {
        return REJECT(
            verdict, CAUSE_X5U_MISMATCH,
            "'x5u' in the PASSporT header does not match the 'info' parameter: %s against %s",
            passport_quote(json_object_get(header, "x5u")).text, passport_quote_text(info).text);
    }
    if (ppt ? !view_is(json_member(header, "ppt"), ppt) : find_value(header, "ppt") != NULL) {
        return REJECT(verdict, CAUSE_UNSUPPORTED_PPT,
                      "'ppt' in the PASSporT header is not '%s', but %s", ppt ? ppt : "absent",
                      passport_quote(json_object_get(header, "ppt")).text);
    }
    return understands(json_object_get(header, "crit")) ||
           REJECT(verdict, CAUSE_UNSUPPORTED_CRIT,
                  "'crit' in the PASSporT header must be [\"ppt\"] or absent, and is %s",
                  passport_quote(json_object_get(header, "crit")).text);
}

const struct passport_content *claims_content(const struct claims *claims)
{
    static const struct passport_content *const CONTENTS[PASSPORT_TYPE_COUNT] = {
        [PASSPORT_SHAKEN] = &RICH_CONTENT,
        [PASSPORT_RCD] = &RICH_CONTENT,
    };
    return claims->own || passport_kind(claims->type)->is_supplement ? CONTENTS[claims->type]
                                                                     : NULL;
}

bool passport_read_claims(const json_t *payload, enum uri_reading uris, struct claims *claims,
                          struct verdict *verdict)
{
    const struct claim *const *list = passport_kind(claims->type)->claims;
    for (const struct claim *const *each = list; *each; each++) {
        if (!(*each)->optional && !find_value(payload, (*each)->name)) {
            return REJECT(verdict, CAUSE_MISSING_CLAIM,
                          "Missing '%s' mandatory claim in the PASSporT payload", (*each)->name);
        }
    }
    struct error error;
    struct reading reading = {{LENIENT, uris}, true, claims, &error};
    reading.rules.numbers.tolerated = &claims->tolerated;
    size_t known = 0;
    for (const struct claim *const *each = list; *each; each++) {
        const json_t *value = find_value(payload, (*each)->name);
        if (!value || ((*each)->optional && uris == URIS_UNSEEN)) {
            continue;
        }
        if (!((*each)->read ? (*each)->read(value, &reading)
                            : reading_keep(&reading, (*each)->name, json_pack("O", value)))) {
            return REJECT(verdict, CAUSE_BAD_CLAIM,
                          "Invalid '%s' claim in the PASSporT payload: %.300s; it is %s",
                          (*each)->name, error.text, passport_quote(value).text);
        }
        known++;
    }
    claims->tolerated |= json_object_size(payload) > known ? TOLERATED_EXTRA_CLAIM : 0U;
    const struct passport_content *content = claims_content(claims);
    return !content || content->sift(claims, verdict);
}

bool claims_check(const struct claims *claims, const struct call *call, struct verdict *verdict)
{
    const struct passport_kind *kind = passport_kind(claims->type);
    return !kind->check || kind->check(claims, call, verdict);
}

bool claims_describe(const struct claims *claims, enum audience audience, json_t *object)
{
    const struct passport_kind *kind = passport_kind(claims->type);
    const struct passport_content *content = claims_content(claims);
    return (!kind->describe || kind->describe(claims, audience, object)) &&
           (!content || content->describe(claims, audience, object));
}

json_t *passport_describe_claims(const struct claims *claims)
{
    struct buffer encoded = {0};
    struct error ignored;
    passport_write_payload(&encoded, claims);
    json_t *object = encoded.failed ? NULL : jws_decode_part(buffer_view(&encoded), &ignored);
    buffer_free(&encoded);
    return object;
}

struct claims passport_peek(struct view token)
{
    struct jws jws;
    struct error error;
    json_t *payload = jws_split(token, &jws) ? jws_decode_part(jws.payload, &error) : NULL;
    struct party_rules rules = {LENIENT, URIS_CLAIMED};
    struct claims claims = {0};
    if (!parties_from_json(json_object_get(payload, "dest"), &rules, &claims.dest, &error)) {
        parties_free(&claims.dest);
    }
    if (!party_from_json(json_object_get(payload, "orig"), &rules, &claims.orig, &error)) {
        claims.orig = (struct party){0};
    }
    bool diverts = party_from_json(json_object_get(payload, "div"), &rules, &claims.div, &error);
    claims.type = diverts ? PASSPORT_DIV : PASSPORT_BASE;
    json_decref(payload);
    return claims;
}
