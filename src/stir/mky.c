/* The media key claim of RFC 8225 section 5.2.2. */
#include "claims.h"

#include <ctype.h>
#include <string.h>

#define FINGERPRINTS_MAX 32
#define ALGORITHM_LEN_MAX 32
#define DIGEST_LEN_MAX (64 * 3) /* SHA-512, with its colons */
/* RFC 4566 section 9 */
#define TOKEN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789!#$%&'*+-.^_`{|}~"

static void copy_without_colons(char *to, struct view from, int (*convert)(int))
{
    for (size_t i = 0; i < from.len; i++) {
        if (from.ptr[i] != ':') {
            *to++ = (char)convert((unsigned char)from.ptr[i]);
        }
    }
    *to = '\0';
}

static int compare(const json_t *a, const json_t *b)
{
    int order = strcmp(json_member(a, "alg").ptr, json_member(b, "alg").ptr);
    return order != 0 ? order : strcmp(json_member(a, "dig").ptr, json_member(b, "dig").ptr);
}

bool mky_add(json_t **mky, struct view algorithm, struct view digest, struct error *error)
{
    if (algorithm.len == 0 || algorithm.len > ALGORITHM_LEN_MAX || !view_only(algorithm, TOKEN) ||
        view_only(digest, ":") || digest.len > DIGEST_LEN_MAX ||
        !view_only(digest, "0123456789abcdefABCDEF:")) {
        return FAIL(error, "a fingerprint must be a hash's name and hexadecimal digits");
    }
    char alg[ALGORITHM_LEN_MAX + 1];
    char dig[DIGEST_LEN_MAX + 1];
    copy_without_colons(alg, algorithm, tolower);
    copy_without_colons(dig, digest, toupper);
    json_t *key = json_pack("{ssss}", "alg", alg, "dig", dig);
    *mky = *mky ? *mky : json_array();
    size_t at = 0;
    while (key && at < json_array_size(*mky) && compare(json_array_get(*mky, at), key) < 0) {
        at++;
    }
    /* RFC 8224 section 4.1 lists fingerprints "if they differ", so one that streams share comes
     * once. */
    bool ok = json_equal(json_array_get(*mky, at), key) || json_array_insert(*mky, at, key) == 0;
    json_decref(key);
    return (ok || FAIL(error, "out of memory")) &&
           (json_array_size(*mky) <= FINGERPRINTS_MAX ||
            FAIL(error, "more than the limit of %d fingerprints", FINGERPRINTS_MAX));
}

static bool read_mky(const json_t *value, struct reading *reading)
{
    for (size_t i = 0; i < json_array_size(value); i++) {
        const json_t *key = json_array_get(value, i);
        if (!mky_add(&reading->claims->mky, json_member(key, "alg"), json_member(key, "dig"),
                     reading->error)) {
            return false;
        }
    }
    return json_is_array(value) || FAIL(reading->error, "must be a list");
}

static void write_mky(struct buffer *out, const struct claims *claims)
{
    if (claims->mky) {
        json_write(out, claims->mky);
    }
}

const struct claim CLAIM_MKY = {"mky", read_mky, write_mky, .optional = true};

/* The first few digits of each tell them apart. */
static void describe(struct buffer *out, const json_t *mky)
{
    for (size_t i = 0; i < json_array_size(mky) && i < 3; i++) {
        const json_t *key = json_array_get(mky, i);
        buffer_printf(out, "%s%s %.32s%s", i > 0 ? ", " : "", json_member(key, "alg").ptr,
                      json_member(key, "dig").ptr, json_member(key, "dig").len > 32 ? "..." : "");
    }
    buffer_add_text(out, json_array_size(mky) > 3 ? " and more" : mky ? "" : "none");
}

bool mky_check(const struct claims *claims, const struct call *call, struct verdict *verdict)
{
    if (call->doubts[CALL_MEDIA]) {
        return REJECT(verdict, CAUSE_MKY_MISMATCH, "'mky' cannot be compared with the SDP: %.400s",
                      call->doubts[CALL_MEDIA]);
    }
    if (call->source != CALL_SIP || (!claims->mky && !call->mky) ||
        json_equal(claims->mky, call->mky)) {
        return true;
    }
    struct buffer both = {0};
    describe(&both, claims->mky);
    buffer_add_text(&both, "; the SDP has ");
    describe(&both, call->mky);
    (void)REJECT(verdict, CAUSE_MKY_MISMATCH, "%s: it has %s",
                 claims->mky ? "'mky' in the PASSporT payload does not match the SDP"
                             : "The SDP has fingerprints, and the PASSporT payload has no 'mky'",
                 buffer_view(&both).ptr);
    buffer_free(&both);
    return false;
}
