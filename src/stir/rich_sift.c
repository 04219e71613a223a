/* Which of the rich call data in a PASSporT can be believed: RFC 9795 section 8. */
#include "rich.h"

#include "stirvault/constraints.h"
#include "stirvault/encoding.h"
#include "stirvault/tolerance.h"

/* What is sound is gathered anew, since the claims share their values with the payload. */
struct sifting {
    struct claims *claims;
    const json_t *rcd;
    json_t *rcdi; /* may be null */
    json_t *links;
    json_t *sound_rcd;
    json_t *sound_rcdi;
};

static bool note_drop(struct claims *claims, json_t *why)
{
    claims->dropped = claims->dropped ? claims->dropped : json_array();
    return json_array_append_new(claims->dropped, why) == 0;
}

static bool is_within(struct view pointer, const char *member)
{
    view_split(&pointer, '/');
    return view_is(view_split(&pointer, '/'), member);
}

static bool covers_data(struct view digest, struct view uri)
{
    struct buffer bytes = {0};
    view_split(&uri, ',');
    bool same =
        base64_decode_either(&bytes, uri) && rich_digest_covers(digest, buffer_view(&bytes));
    buffer_free(&bytes);
    return same;
}

/* Older signers hash a string without its quotes. One that opens with a quote could then pass for
 * another, which a certificate may have pinned. */
static bool covers_inline(struct claims *claims, struct view digest, const json_t *value)
{
    if (rich_digest_covers_json(digest, value)) {
        return true;
    }
    struct view text = json_view(value);
    bool is_bare = text.ptr && !view_starts_with(text, "\"") && rich_digest_covers(digest, text);
    claims->tolerated |= is_bare ? TOLERATED_OLDER_RICH_DATA : 0U;
    return is_bare;
}

/* Null if it is right, or if it is of something that only a download would show. */
static const char *find_fault(const struct sifting *sifting, const char *pointer,
                              struct view digest)
{
    if (!rich_digest_is_sound(digest)) {
        return "a digest that is not SHA-256, SHA-384 or SHA-512 in base64";
    }
    struct view uri = json_member(sifting->links, pointer);
    if (uri.ptr ? rich_link_of(uri) != LINK_DATA : is_within(view_of(pointer), "jcl")) {
        return NULL;
    }
    const json_t *value = rich_resolve(sifting->rcd, view_of(pointer));
    bool is_right =
        (uri.ptr && covers_data(digest, uri)) || covers_inline(sifting->claims, digest, value);
    return is_right ? NULL : "a wrong digest";
}

static const char *find_member_fault(const struct sifting *sifting, const char *member)
{
    const char *pointer = NULL;
    json_t *value = NULL;
    json_object_foreach(sifting->rcdi, pointer, value)
    {
        const char *fault = is_within(view_of(pointer), member)
                                ? find_fault(sifting, pointer, json_view(value))
                                : NULL;
        if (fault) {
            return fault;
        }
    }
    json_object_foreach(sifting->links, pointer, value)
    {
        if (is_within(view_of(pointer), member) && rich_link_of(json_view(value)) == LINK_HTTPS &&
            !json_object_get(sifting->rcdi, pointer)) {
            return "a URL with no digest";
        }
    }
    return NULL;
}

/* This and those below are false without memory. */
static bool sift_member(const struct sifting *sifting, const char *member)
{
    json_t *value = json_object_get(sifting->rcd, member);
    if (!value) {
        return true;
    }
    const char *fault = find_member_fault(sifting, member);
    if (fault) {
        return note_drop(sifting->claims, json_sprintf("'%s' has %s", member, fault));
    }
    bool ok = json_object_set(sifting->sound_rcd, member, value) == 0;
    const char *pointer = NULL;
    json_object_foreach(sifting->rcdi, pointer, value)
    {
        ok &= !is_within(view_of(pointer), member) ||
              json_object_set(sifting->sound_rcdi, pointer, value) == 0;
    }
    return ok;
}

/* Members that we do not know are left out, since nothing has checked them. */
static bool sift_members(const struct sifting *sifting)
{
    static const char *const MEMBERS[] = {"nam", "apn", "icn", "jcd", "jcl"};
    bool is_older = json_is_string(sifting->rcdi);
    struct view whole = is_older ? json_view(sifting->rcdi) : json_member(sifting->rcdi, "");
    is_older |= rich_link_of(json_member(sifting->rcd, "jcl")) == LINK_BODY_PART;
    sifting->claims->tolerated |= is_older ? TOLERATED_OLDER_RICH_DATA : 0U;
    if (whole.ptr && !rich_digest_covers_json(whole, sifting->rcd)) {
        return note_drop(sifting->claims, json_string("'rcd' has a wrong digest"));
    }
    bool ok = true;
    for (size_t i = 0; ok && i < ARRAY_LEN(MEMBERS); i++) {
        ok = sift_member(sifting, MEMBERS[i]);
    }
    return ok;
}

static bool replace_claim(struct claims *claims, const char *name, json_t *object)
{
    json_object_del(claims->own, name);
    return json_object_size(object) == 0 || json_object_set(claims->own, name, object) == 0;
}

static bool sift_rcd(struct claims *claims)
{
    const json_t *rcd = json_object_get(claims->own, "rcd");
    if (!rcd) {
        return true;
    }
    struct sifting sifting = {
        claims,        rcd,          json_object_get(claims->own, "rcdi"), rich_find_links(rcd),
        json_object(), json_object()};
    bool ok = sifting.links && sift_members(&sifting) &&
              replace_claim(claims, "rcd", sifting.sound_rcd) &&
              replace_claim(claims, "rcdi", sifting.sound_rcdi);
    json_decref(sifting.links);
    json_decref(sifting.sound_rcd);
    json_decref(sifting.sound_rcdi);
    return ok;
}

/* Section 8.1 would void a PASSporT for malformed data, but 13.2 lets a verifier of SHAKEN
 * disregard that data, and a brand's mistake is no evidence against its number. */
bool rich_sift(struct claims *claims, struct verdict *verdict)
{
    bool is_alone = passport_kind(claims->type)->is_supplement;
    if (is_alone && !json_object_get(claims->own, "rcd") && !json_object_get(claims->own, "crn")) {
        return REJECT(verdict, CAUSE_MISSING_CLAIM,
                      "Missing 'rcd' or 'crn' claim in the PASSporT payload");
    }
    struct error error;
    if (rich_check_form(claims->own, &error) &&
        (sift_rcd(claims) || FAIL(&error, "out of memory"))) {
        return true;
    }
    if (is_alone) {
        return REJECT(verdict, CAUSE_BAD_CLAIM,
                      "Invalid rich call data in the PASSporT payload: %.400s", error.text);
    }
    static const char *const CLAIMS[] = {"rcd", "rcdi", "crn"};
    for (size_t i = 0; i < ARRAY_LEN(CLAIMS); i++) {
        json_object_del(claims->own, CLAIMS[i]);
    }
    note_drop(claims, json_sprintf("all rich call data, since %s", error.text));
    return true;
}

/* What only a download would show is left to whoever downloads it, with the pinned digest. */
static bool keeps_pin(const json_t *rcd, const json_t *links, const char *pointer,
                      struct view digest)
{
    bool is_in_card = is_within(view_of(pointer), "jcl");
    struct view uri = json_member(links, is_in_card ? "/jcl" : pointer);
    enum rich_link link = uri.ptr ? rich_link_of(uri) : LINK_REFUSED;
    return link == LINK_HTTPS || (link == LINK_DATA && covers_data(digest, uri)) ||
           rich_digest_covers_json(digest, rich_resolve(rcd, view_of(pointer)));
}

static bool keeps_pins(const json_t *rcd, json_t *rcdi)
{
    json_t *links = rich_find_links(rcd);
    bool ok = links && (json_is_object(rcdi) || rich_digest_covers_json(json_view(rcdi), rcd));
    const char *pointer = NULL;
    json_t *digest = NULL;
    json_object_foreach(rcdi, pointer, digest)
    {
        ok = ok && keeps_pin(rcd, links, pointer, json_view(digest));
    }
    json_decref(links);
    return ok;
}

/* RFC 9795 section 6.2. Here a wrong digest voids the PASSporT, and nothing is tolerated. */
bool rich_check_pins(const json_t *constraints, const json_t *payload, struct error *error)
{
    json_t *rcdi = json_object_get(payload, "rcdi");
    return !rcdi || !constraints_pin(constraints, "rcdi") ||
           (rich_check_form(payload, error) && keeps_pins(json_object_get(payload, "rcd"), rcdi)) ||
           FAIL(error, "the certificate pins the claim 'rcdi', and 'rcd' is not what that lists");
}
