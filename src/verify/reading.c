#include "reading.h"

#include "stirvault/es256.h"
#include "stirvault/uri.h"

/* ATIS-1000082 has one type, and fails the others. RFC 8224 section 6.2 ignores those unknown. */
static bool choose_type(struct verification *v, struct view ppt)
{
    v->ppt = ppt;
    v->is_ignored = !passport_type_of_ppt(ppt, &v->claims.type);
    return !v->is_ignored ||
           REJECT(&v->verdict, CAUSE_UNSUPPORTED_PPT, "This type of PASSporT is not supported");
}

static bool is_compact(const struct verification *v)
{
    return v->jws.header.len == 0 && v->jws.payload.len == 0;
}

static bool check_form(struct verification *v)
{
    if (!jws_split(v->identity.token, &v->jws)) {
        return REJECT(&v->verdict, CAUSE_MALFORMED,
                      "The PASSporT is not three parts joined by dots");
    }
    if (is_compact(v)) {
        return passport_kind(v->claims.type)->has_compact_form ||
               REJECT(&v->verdict, CAUSE_COMPACT_FORM,
                      "The PASSporT is in compact form, and %s requires the full form",
                      passport_type_title(v->claims.type));
    }
    return (v->jws.header.len > 0 && v->jws.payload.len > 0) ||
           REJECT(&v->verdict, CAUSE_MALFORMED, "The PASSporT has an empty part");
}

static bool check_parameters(struct verification *v)
{
    const struct identity *identity = &v->identity;
    struct uri uri;
    if (v->call->source == CALL_ATIS && identity->ppt.ptr && !view_is(identity->ppt, "shaken")) {
        return REJECT(&v->verdict, CAUSE_UNSUPPORTED_PPT,
                      "The 'ppt' parameter is not 'shaken', but %s",
                      passport_quote_text(identity->ppt).text);
    }
    if (!identity->info.ptr) {
        return REJECT(&v->verdict, CAUSE_MISSING_INFO,
                      "Missing 'info' parameter in the 'identity'");
    }
    if (!identity->info_bracketed || !uri_parse(identity->info, &uri)) {
        return REJECT(&v->verdict, CAUSE_BAD_INFO, "Invalid 'info' URI %s%s",
                      passport_quote_text(identity->info).text,
                      identity->info_bracketed ? "" : ": it must stand in angle brackets");
    }
    return !identity->alg.ptr || view_is(identity->alg, "ES256") ||
           REJECT(&v->verdict, CAUSE_BAD_ALG, "The 'alg' parameter is not 'ES256', but %s",
                  passport_quote_text(identity->alg).text);
}

/* The numbers that a signer may have taken as we received them, before our dial plan. */
enum spelling {
    ORIG_AS_RECEIVED = 1,
    DEST_AS_RECEIVED = 2,
    SPELLINGS = 4,
};

/* Fills `full`, and points `jws` into it. False without memory. */
static bool write_full_form(const struct verification *v, unsigned spelling, struct buffer *full,
                            struct jws *jws)
{
    const struct call *call = v->call;
    struct claims claims = {.type = PASSPORT_BASE,
                            .orig = spelling & ORIG_AS_RECEIVED ? party_as_received(&call->from)
                                                                : call->from,
                            .iat = call->time,
                            .mky = call->mky};
    bool ok = true;
    for (size_t i = 0; ok && i < parties_count(&call->to); i++) {
        struct party party = parties_at(&call->to, i);
        party = spelling & DEST_AS_RECEIVED ? party_as_received(&party) : party;
        ok = parties_add(&claims.dest, &party);
    }
    passport_write_header(full, PASSPORT_BASE, v->identity.info);
    buffer_add_text(full, ".");
    passport_write_payload(full, &claims);
    buffer_add_text(full, ".");
    buffer_add(full, v->jws.signature);
    parties_free(&claims.dest);
    return ok && !full->failed && jws_split(buffer_view(full), jws);
}

/* RFC 8224 section 4.1: the compact form leaves out what the signalling says. */
static bool rebuild(struct verification *v)
{
    const struct call *call = v->call;
    if (call->source == CALL_SIP && !call->has_date) {
        return REJECT(&v->verdict, CAUSE_MISSING_DATE,
                      "The PASSporT is in compact form, which needs one readable Date");
    }
    static const enum cause CAUSES[CALL_PARTS] = {[CALL_CALLER] = CAUSE_ORIG_MISMATCH,
                                                  [CALL_CALLEE] = CAUSE_DEST_MISMATCH,
                                                  [CALL_MEDIA] = CAUSE_MKY_MISMATCH};
    for (size_t part = 0; part < CALL_PARTS; part++) {
        if (call->doubts[part] && CAUSES[part] != CAUSE_NONE) {
            return REJECT(&v->verdict, CAUSES[part],
                          "The PASSporT is in compact form, and cannot be rebuilt: %.400s",
                          call->doubts[part]);
        }
    }
    if (!party_text(&call->from)[0]) {
        return REJECT(
            &v->verdict, CAUSE_COMPACT_FORM,
            "The PASSporT is in compact form, and cannot be rebuilt without the call's parties");
    }
    return write_full_form(v, 0, &v->rebuilt, &v->jws) ||
           REJECT(&v->verdict, CAUSE_MALFORMED, "Out of memory");
}

bool read_identity(struct verification *v)
{
    struct error error;
    if (!identity_parse(v->text, &v->identity, &error)) {
        return REJECT(&v->verdict, CAUSE_MALFORMED, "Malformed Identity value: %s", error.text);
    }
    return (v->call->source == CALL_ATIS || choose_type(v, v->identity.ppt)) && check_form(v) &&
           check_parameters(v) && (!is_compact(v) || rebuild(v));
}

static bool decode(struct verification *v, struct view part, const char *name, json_t **object)
{
    struct error error;
    *object = jws_decode_part(part, &error);
    return *object ||
           REJECT(&v->verdict, CAUSE_MALFORMED, "Malformed PASSporT %s: %s", name, error.text);
}

/* An empty signature is named only after the header, so that "alg": "none" is named as such. */
bool read_header(struct verification *v)
{
    return decode(v, v->jws.header, "header", &v->header) &&
           (v->call->source == CALL_ATIS || v->identity.ppt.ptr ||
            choose_type(v, json_member(v->header, "ppt"))) &&
           passport_check_header(v->header, v->claims.type, v->identity.info, &v->verdict) &&
           (v->jws.signature.len > 0 ||
            REJECT(&v->verdict, CAUSE_MALFORMED, "The PASSporT has no signature"));
}

bool read_claims(struct verification *v)
{
    return decode(v, v->jws.payload, "payload", &v->payload) &&
           passport_read_claims(v->payload,
                                v->call->source == CALL_ATIS ? URIS_UNSEEN : URIS_CLAIMED,
                                &v->claims, &v->verdict);
}

static unsigned find_respelled(const struct call *call)
{
    unsigned respelled = call->from.tn.received[0] ? ORIG_AS_RECEIVED : 0U;
    for (size_t i = 0; i < call->to.tns.count; i++) {
        respelled |= call->to.tns.numbers[i].received[0] ? DEST_AS_RECEIVED : 0U;
    }
    return respelled;
}

bool read_as_signed(struct verification *v)
{
    unsigned respelled = v->rebuilt.len > 0 ? find_respelled(v->call) : 0;
    for (unsigned spelling = 0; respelled && spelling < SPELLINGS; spelling++) {
        struct buffer full = {0};
        struct jws jws;
        if (!(spelling & ~respelled) && write_full_form(v, spelling, &full, &jws) &&
            es256_verify_prepared(v->signer->prepared, jws.signing_input, jws.signature)) {
            buffer_free(&v->rebuilt);
            claims_free(&v->claims);
            json_decref(v->payload);
            v->rebuilt = full;
            v->jws = jws;
            v->claims = (struct claims){.type = PASSPORT_BASE};
            return read_claims(v);
        }
        buffer_free(&full);
    }
    return true;
}
