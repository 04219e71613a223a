/* The PASSporTs that others make. */
#include "stirvault/encoding.h"
#include "stirvault/passport.h"
#include "stirvault/tolerance.h"

static const char *find_missing(const json_t *object, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const json_t *value = json_object_get(object, names[i]);
        if (!value || json_is_null(value)) {
            return names[i];
        }
    }
    return NULL;
}

/* RFC 7515 section 4.1.11. "ppt" is the one extension that we understand. */
static bool understands(const json_t *crit)
{
    return !crit ||
           (json_array_size(crit) == 1 && view_is(json_view(json_array_get(crit, 0)), "ppt"));
}

bool passport_check_header(const json_t *header, struct view info, struct verdict *verdict)
{
    static const char *const REQUIRED[] = {"ppt", "typ", "alg", "x5u"};
    const char *missing = find_missing(header, REQUIRED, ARRAY_LEN(REQUIRED));
    if (missing) {
        return REJECT(verdict, CAUSE_MISSING_HEADER_CLAIM,
                      "Missing '%s' claim in the PASSporT header", missing);
    }
    if (!view_is(json_member(header, "typ"), "passport")) {
        return REJECT(verdict, CAUSE_BAD_TYP, "'typ' in the PASSporT header is not 'passport'");
    }
    if (!view_is(json_member(header, "alg"), "ES256")) {
        return REJECT(verdict, CAUSE_BAD_ALG, "'alg' in the PASSporT header is not 'ES256'");
    }
    if (!view_equal(json_member(header, "x5u"), info)) {
        return REJECT(verdict, CAUSE_X5U_MISMATCH,
                      "'x5u' in the PASSporT header does not match the 'info' parameter");
    }
    if (!view_is(json_member(header, "ppt"), "shaken")) {
        return REJECT(verdict, CAUSE_UNSUPPORTED_PPT,
                      "'ppt' in the PASSporT header is not 'shaken'");
    }
    return understands(json_object_get(header, "crit")) ||
           REJECT(verdict, CAUSE_UNSUPPORTED_CRIT,
                  "'crit' in the PASSporT header names an unknown extension");
}

static bool reject_claim(struct verdict *verdict, const char *name, const char *why)
{
    return REJECT(verdict, CAUSE_BAD_CLAIM, "Invalid '%s' claim in the PASSporT payload: %s", name,
                  why);
}

bool passport_read_claims(const json_t *payload, struct claims *claims, struct verdict *verdict)
{
    static const char *const REQUIRED[] = {"dest", "orig", "attest", "origid", "iat"};
    const char *missing = find_missing(payload, REQUIRED, ARRAY_LEN(REQUIRED));
    if (missing) {
        return REJECT(verdict, CAUSE_MISSING_CLAIM,
                      "Missing '%s' mandatory claim in the PASSporT payload", missing);
    }
    struct error error;
    struct number_rules rules = {
        .cuts_parameters = true, .takes_single = true, .tolerated = &claims->tolerated};
    if (!number_set_from_json(json_object_get(payload, "dest"), &rules, &claims->dest, &error)) {
        return reject_claim(verdict, "dest", error.text);
    }
    if (!number_from_json(json_object_get(payload, "orig"), &rules, &claims->orig, &error)) {
        return reject_claim(verdict, "orig", error.text);
    }
    struct view attest = json_member(payload, "attest");
    if (attest.len == 1 && view_only(attest, "ABC")) {
        claims->attest = attest.ptr[0];
    }
    claims->origid = json_member(payload, "origid");
    if (!claims->origid.ptr) {
        return reject_claim(verdict, "origid", "must be a string");
    }
    const json_t *iat = json_object_get(payload, "iat");
    claims->iat = json_integer_value(iat);
    claims->tolerated |=
        (json_is_string(iat) ? TOLERATED_TEXT_IAT : 0U) |
        (uuid_is_valid(claims->origid) ? 0U : TOLERATED_OPAQUE_ORIGID) |
        (json_object_size(payload) > ARRAY_LEN(REQUIRED) ? TOLERATED_EXTRA_CLAIM : 0U);
    return json_is_integer(iat) || view_to_int(json_view(iat), &claims->iat) ||
           reject_claim(verdict, "iat", "must be an integer");
}
