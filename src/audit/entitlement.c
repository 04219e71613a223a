#include "entitlement.h"

#include "stirvault/audit_state.h"
#include "stirvault/encoding.h"

#include <string.h>

/* Absent unless it is a custodian's chain. */
static struct view token_of(const char *chain)
{
    const char *dash = strrchr(chain, '-');
    size_t skip = strlen(AUDIT_KIND_CUSTODIAN);
    return view_starts_with(view_of(chain), AUDIT_KIND_CUSTODIAN) && dash > chain + skip
               ? (struct view){chain + skip, (size_t)(dash - chain) - skip}
               : view_of(NULL);
}

/* All that is known of a key, from every place that names it. */
struct standing {
    EVP_PKEY *key;
    bool is_given;
    bool is_audit_key; /* of this chain's token; or for a chain that has none, of any */
    bool is_any_audit_key;
    bool is_on_token;
    bool is_revoked;
    bool token_has_audit_key;
    bool token_is_known;
    bool any_key_is_known;
};

static struct standing find_standing(const struct audit_inquiry *inquiry, struct view fingerprint,
                                     struct view token)
{
    struct standing standing = {0};
    for (const struct seal_key *known = inquiry->keys; known < inquiry->keys + inquiry->keys_count;
         known++) {
        bool is_here = known->token && (!token.ptr || view_is(token, known->token));
        standing.any_key_is_known |= known->key != NULL;
        standing.token_is_known |= is_here;
        standing.token_has_audit_key |= is_here && known->is_audit_key;
        if (known->key && view_is(fingerprint, known->fingerprint.text)) {
            standing.key = known->key;
            standing.is_given |= !known->token;
            standing.is_audit_key |= is_here && known->is_audit_key;
            standing.is_any_audit_key |= known->is_audit_key;
            standing.is_on_token |= is_here && token.ptr;
            standing.is_revoked |= known->is_revoked;
        }
    }
    return standing;
}

static int64_t seq_of(const json_t *note)
{
    return json_integer_value(json_object_get(json_object_get(note, "head"), "seq"));
}

/* What the notes say of one record. */
struct term {
    struct view key; /* the chain's sealer, then or last before; absent if it has had none */
    bool holds;      /* it still was */
    bool is_closed;  /* a later note fixes the end of its records */
};

static struct term find_term(const json_t *notes, int64_t seq)
{
    size_t low = 0;
    for (size_t high = json_array_size(notes); low < high;) {
        size_t middle = low + (high - low) / 2;
        bool is_before = seq_of(json_array_get(notes, middle)) < seq;
        low = is_before ? middle + 1 : low;
        high = is_before ? high : middle;
    }
    /* At this very record, a term may begin, but one that ends still takes it in. */
    for (size_t i = low; i < json_array_size(notes) && seq_of(json_array_get(notes, i)) == seq;
         i++) {
        low = json_object_get(json_array_get(notes, i), "key") ? i + 1 : low;
    }
    struct term term = {.is_closed = low < json_array_size(notes)};
    for (size_t i = low; !term.key.ptr && i-- > 0;) {
        term.key = json_member(json_array_get(notes, i), "key");
        term.holds = term.key.ptr && i + 1 == low;
    }
    return term;
}

static EVP_PKEY *make_noted_key(struct sealers *sealers, struct view fingerprint)
{
    EVP_PKEY_free(sealers->noted_key);
    sealers->noted_key = NULL;
    for (size_t i = json_array_size(sealers->notes); !sealers->noted_key && i-- > 0;) {
        const json_t *note = json_array_get(sealers->notes, i);
        struct buffer point = {0};
        if (fingerprint.len > 0 && view_equal(json_member(note, "key"), fingerprint) &&
            base64url_decode(&point, json_member(note, "point"))) {
            sealers->noted_key = es256_key_from_point(buffer_view(&point));
        }
        buffer_free(&point);
    }
    return sealers->noted_key;
}

/* Null if there is nothing against it. */
static const char *find_doubt(struct standing standing, struct term term, struct view fingerprint)
{
    if (standing.token_has_audit_key && !standing.is_audit_key) {
        return "is not the audit key";
    }
    if (!standing.any_key_is_known) {
        return "only the notes of sealers name, and no other key is known";
    }
    if (standing.is_revoked && !(term.holds && term.is_closed)) {
        return "has been revoked";
    }
    if (term.holds || standing.is_given || standing.is_audit_key) {
        return NULL;
    }
    if (term.key.ptr && !(standing.key && view_equal(term.key, fingerprint))) {
        return "was not this chain's sealer at the time";
    }
    return standing.is_on_token || (standing.key && !standing.token_is_known)
               ? NULL
               : "is not known to belong to this chain";
}

static struct sealer judge(struct sealers *sealers, struct view fingerprint, int64_t seq)
{
    const struct audit_inquiry *inquiry = sealers->inquiry;
    struct standing standing = find_standing(inquiry, fingerprint, token_of(sealers->chain));
    struct term term = find_term(inquiry->sealers_are_its_own ? sealers->notes : NULL, seq);
    struct sealer sealer = {.key =
                                standing.key ? standing.key : make_noted_key(sealers, fingerprint),
                            .is_only_noted = !standing.key};
    if (term.holds && !view_equal(term.key, fingerprint)) {
        sealer.entitlement = KEY_FORBIDDEN;
    } else if (sealer.key) {
        sealer.is_in_term = term.holds;
        sealer.why = find_doubt(standing, term, fingerprint);
        sealer.entitlement = sealer.why ? KEY_DOUBTFUL : KEY_ENTITLED;
        sealer.is_universal = standing.is_given || standing.is_any_audit_key;
        sealer.is_trusted = standing.key && !standing.is_revoked &&
                            (!sealer.why || (standing.is_given && term.holds));
    }
    return sealer;
}

/* A running server may have noted another key since the notes were read. */
struct sealer sealers_judge(struct sealers *sealers, struct view fingerprint, int64_t seq)
{
    struct sealer sealer = sealers->notes ? judge(sealers, fingerprint, seq) : (struct sealer){0};
    if (sealer.entitlement == KEY_ENTITLED || sealer.is_in_term) {
        return sealer;
    }
    const char *directory = sealers->inquiry->sealers_dir;
    json_decref(sealers->notes);
    struct error ignored; /* proof_gather_sealers reports it */
    sealers->notes =
        directory ? audit_read_sealers(directory, sealers->chain, &ignored) : json_array();
    return judge(sealers, fingerprint, seq);
}

void sealers_close(struct sealers *sealers)
{
    json_decref(sealers->notes);
    EVP_PKEY_free(sealers->noted_key);
}

enum reach sealers_reach(const struct sealers *sealers, const struct sealer *sealer,
                         const char *chain)
{
    struct view token = token_of(chain);
    struct view own_token = token_of(sealers->chain);
    if (sealer->is_universal || !token.ptr || view_equal(token, own_token)) {
        return REACH_FULL;
    }
    struct standing own = find_standing(sealers->inquiry, view_of(""), own_token);
    struct standing other = find_standing(sealers->inquiry, view_of(""), token);
    if (!own_token.ptr || !own.token_is_known || other.token_has_audit_key) {
        return REACH_NONE;
    }
    return other.token_is_known ? REACH_PEER : REACH_FULL;
}
