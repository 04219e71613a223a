#include "reading.h"

#include "stirvault/uri.h"

/* ATIS-1000082 has one type, and fails the others. RFC 8224 section 6.2 ignores those unknown. */
static bool choose_type(struct verification *v, struct view ppt)
{
    v->ppt = ppt;
    v->is_ignored = !passport_type_of_ppt(ppt, &v->claims.type);
    return !v->is_ignored || REJECT(&v->verdict, CAUSE_UNSUPPORTED_PPT, "%s",
                                    view_is(ppt, "rcd") ? "Rich call data is not supported"
                                                        : "This type of PASSporT is not supported");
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
        return v->claims.type == PASSPORT_BASE ||
               REJECT(&v->verdict, CAUSE_COMPACT_FORM,
                      "The PASSporT is in compact form, and %s requires the full form",
                      v->claims.type == PASSPORT_SHAKEN ? "SHAKEN"
                                                        : passport_type_name(v->claims.type));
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
    struct claims claims = {.type = PASSPORT_BASE,
                            .orig = call->from,
                            .dest = call->to,
                            .iat = call->time,
                            .mky = call->mky};
    passport_write_header(&v->rebuilt, PASSPORT_BASE, v->identity.info);
    buffer_add_text(&v->rebuilt, ".");
    passport_write_payload(&v->rebuilt, &claims);
    buffer_add_text(&v->rebuilt, ".");
    buffer_add(&v->rebuilt, v->jws.signature);
    return (!v->rebuilt.failed && jws_split(buffer_view(&v->rebuilt), &v->jws)) ||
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
