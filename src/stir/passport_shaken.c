/* The SHAKEN PASSporT of RFC 8588. */
#include "claims.h"

#include "stirvault/encoding.h"
#include "stirvault/tolerance.h"

#define RECORDED_ORIGID_MAX 512

static bool read_attest(const json_t *value, struct reading *reading)
{
    struct view attest = json_view(value);
    if (attest.len != 1 || !view_only(attest, "ABC")) {
        return reading->is_received || FAIL(reading->error, "must be A, B or C");
    }
    reading->claims->attest = attest.ptr[0];
    return true;
}

static void write_attest(struct buffer *out, const struct claims *claims)
{
    json_write_text(out, (struct view){&claims->attest, 1});
}

static bool read_origid(const json_t *value, struct reading *reading)
{
    reading->claims->origid = json_view(value);
    if (uuid_is_valid(reading->claims->origid)) {
        return true;
    }
    reading->claims->tolerated |= TOLERATED_OPAQUE_ORIGID;
    return reading->is_received ? json_is_string(value) || FAIL(reading->error, "must be a string")
                                : FAIL(reading->error, "must be a UUID");
}

static void write_origid(struct buffer *out, const struct claims *claims)
{
    json_write_text(out, claims->origid);
}

/* Few SHAKEN signers see the SDP, so only a claim that is there is compared. */
static bool check(const struct claims *claims, const struct call *call, struct verdict *verdict)
{
    return !claims->mky || mky_check(claims, call, verdict);
}

static bool describe(const struct claims *claims, enum audience audience, json_t *object)
{
    struct view origid = claims->origid;
    if (audience != FOR_RESULT && origid.len > RECORDED_ORIGID_MAX) {
        origid.len = RECORDED_ORIGID_MAX;
    }
    return json_object_update_new(
               object, json_pack("{so* so}", "attest",
                                 claims->attest ? json_stringn(&claims->attest, 1) : NULL, "origid",
                                 json_text(origid))) == 0;
}

static const struct claim ATTEST = {"attest", read_attest, write_attest};
static const struct claim ORIGID = {"origid", read_origid, write_origid};

const struct passport_kind KIND_SHAKEN = {
    .name = "shaken",
    .title = "SHAKEN",
    .ppt = "shaken",
    .claims = {&ATTEST, &CLAIM_CRN, &CLAIM_DEST, &CLAIM_IAT, &CLAIM_MKY, &CLAIM_ORIG, &ORIGID,
               &CLAIM_RCD, &CLAIM_RCDI},
    .vouches_for_caller = true,
    .needs_spc = true,
    .check = check,
    .describe = describe,
};
