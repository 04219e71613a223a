/* The PASSporTs that we make. Nothing here is lenient. */
#include "stirvault/passport.h"

#include "stirvault/clock.h"
#include "stirvault/encoding.h"

#include <inttypes.h>

static const char *const TYPE_NAMES[PASSPORT_TYPE_COUNT] = {"shaken"};

const char *passport_type_name(enum passport_type type)
{
    return TYPE_NAMES[type];
}

bool passport_type_find(struct view name, enum passport_type *type)
{
    *type = PASSPORT_SHAKEN;
    return view_is(name, TYPE_NAMES[*type]);
}

void claims_free(struct claims *claims)
{
    number_set_free(&claims->dest);
}

struct reading {
    struct number_rules rules;
    struct claims *claims;
    struct error *error;
};

static bool read_attest(const json_t *value, struct reading *reading)
{
    struct view attest = json_view(value);
    if (attest.len != 1 || !view_only(attest, "ABC")) {
        return FAIL(reading->error, "must be A, B or C");
    }
    reading->claims->attest = attest.ptr[0];
    return true;
}

static bool read_dest(const json_t *value, struct reading *reading)
{
    return number_set_from_json(value, &reading->rules, &reading->claims->dest, reading->error);
}

static bool read_iat(const json_t *value, struct reading *reading)
{
    reading->claims->iat = json_integer_value(value);
    return json_is_integer(value) || FAIL(reading->error, "must be an integer");
}

static bool read_orig(const json_t *value, struct reading *reading)
{
    return number_from_json(value, &reading->rules, &reading->claims->orig, reading->error);
}

static bool read_origid(const json_t *value, struct reading *reading)
{
    reading->claims->origid = json_view(value);
    return uuid_is_valid(reading->claims->origid) || FAIL(reading->error, "must be a UUID");
}

bool claims_read_strictly(const json_t *object, const struct dial_plan *plan, struct claims *claims,
                          struct member_fault *fault)
{
    static const struct {
        const char *name;
        bool (*read)(const json_t *value, struct reading *reading);
    } MEMBERS[] = {
        {"attest", read_attest}, {"dest", read_dest},     {"iat", read_iat},
        {"orig", read_orig},     {"origid", read_origid},
    };
    struct reading reading = {{.plan = plan}, claims, &fault->detail};
    for (size_t i = 0; i < ARRAY_LEN(MEMBERS); i++) {
        const json_t *value = json_object_get(object, MEMBERS[i].name);
        fault->name = MEMBERS[i].name;
        fault->missing = !value;
        if (!value) {
            return FAIL(&fault->detail, "is missing");
        }
        if (!MEMBERS[i].read(value, &reading)) {
            return false;
        }
    }
    return true;
}

void passport_write_header(struct buffer *out, const char *x5u)
{
    json_t *header =
        json_pack("{ssssssss}", "alg", "ES256", "ppt", "shaken", "typ", "passport", "x5u", x5u);
    jws_write_part(out, header);
    json_decref(header);
}

void passport_write_payload(struct buffer *out, const struct claims *claims)
{
    json_t *payload =
        json_pack("{ss%sosIs{ss}ss%}", "attest", &claims->attest, (size_t)1, "dest",
                  number_set_to_json(&claims->dest), "iat", (json_int_t)claims->iat, "orig", "tn",
                  claims->orig.text, "origid", claims->origid.ptr, claims->origid.len);
    jws_write_part(out, payload);
    json_decref(payload);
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

bool passport_vet(struct view input, struct view header, int64_t now, int64_t freshness,
                  struct claims *claims, struct error *error)
{
    if (!view_equal(view_split(&input, '.'), header)) {
        return FAIL(error, "the header is not that of a PASSporT with this credential's x5u");
    }
    json_t *payload = jws_decode_part(input, error);
    if (!payload) {
        return FAIL_IN(error, "the payload");
    }
    struct member_fault fault;
    bool ok = (claims_read_strictly(payload, NULL, claims, &fault) ||
               FAIL(error, "the claim '%s': %s", fault.name, fault.detail.text)) &&
              (is_canonical(input, claims) || FAIL(error, "the payload is not canonical")) &&
              (clock_within(claims->iat, now, freshness) ||
               FAIL(error, "iat is more than %" PRId64 " s from the clock", freshness));
    claims->origid = (struct view){0};
    json_decref(payload);
    return ok;
}
