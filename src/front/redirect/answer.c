#include "answer.h"

#include "addresses.h"

#include "stirvault/clock.h"

static const struct sip_status STATUSES[] = {
    [REDIRECT_UNSET] = {302, "Moved Temporarily"}, [REDIRECT_300] = {300, "Multiple Choices"},
    [REDIRECT_302] = {302, "Moved Temporarily"},   [REDIRECT_404] = {404, "Not Found"},
    [REDIRECT_503] = {503, "Service Unavailable"},
};

static int begin(const struct answer *answer, struct sip_status status)
{
    const struct arrival *invite = answer->invite;
    sip_response_begin(answer->out, &invite->envelope, &invite->peer.source, status,
                       invite->tag.text);
    return status.code;
}

static void add_line(const struct answer *answer, const char *opening, const char *rest)
{
    buffer_add_text(answer->out, opening);
    buffer_add_text(answer->out, rest);
    buffer_add_text(answer->out, "\r\n");
}

/* True if it has taken `identity`, which may be null. */
static bool add_contact(const struct answer *answer, const char *identity)
{
    return addresses_add_contact(answer->out, &answer->invite->envelope, &answer->invite->peer,
                                 answer->form.contact, identity);
}

/* A 503 has no Retry-After, or the switch would shun us for that long. */
int answer_nothing(const struct answer *answer)
{
    int code =
        begin(answer, STATUSES[answer->form.nothing ? answer->form.nothing : answer->form.code]);
    if (code < 400) {
        add_contact(answer, NULL);
    }
    sip_response_end(answer->out);
    return code;
}

static int begin_rejection(const struct answer *answer, const struct rejection *rejection)
{
    begin(answer, (struct sip_status){rejection->code, rejection->text});
    if (rejection->reason[0]) {
        add_line(answer, "", rejection->reason);
    }
    return rejection->code;
}

int answer_rejection(const struct answer *answer, const struct rejection *rejection)
{
    int code = begin_rejection(answer, rejection);
    sip_response_end(answer->out);
    return code;
}

int answer_signed(const struct answer *answer, const struct signing *signing, const char *identity)
{
    int code = begin(answer, STATUSES[answer->form.code]);
    enum identity_place place = answer->form.identity_in;
    if (!add_contact(answer, place == IDENTITY_IN_CONTACT ? identity : NULL)) {
        add_line(answer, place == IDENTITY_IN_X_IDENTITY ? "X-Identity: " : "Identity: ", identity);
    }
    if (!signing->sip.call.has_date) {
        add_line(answer, "Date: ", clock_format_http(signing->claims.iat).text);
    }
    struct attestation_fields fields = attestation_fields(&signing->attestation);
    for (size_t i = 0; i < fields.count; i++) {
        buffer_add_text(answer->out, fields.each[i].name);
        add_line(answer, ": ", fields.each[i].value);
    }
    sip_response_end(answer->out);
    return code;
}

static int begin_verdict(const struct answer *answer, const struct verifying *verifying)
{
    const struct treatment *treatment = &verifying->treatment;
    if (treatment->rejects && treatment->rejection.code) {
        return begin_rejection(answer, &treatment->rejection);
    }
    if (treatment->rejects) {
        const struct cause_info *info = cause_info(verifying->judging.judgement.cause);
        return begin(answer, (struct sip_status){info->code, info->reason});
    }
    int code = begin(answer, STATUSES[answer->form.code]);
    add_contact(answer, NULL);
    addresses_add_caller(answer->out, &answer->invite->envelope, &verifying->sip,
                         verifying->marks.verstat, buffer_view(&verifying->display.name));
    for (size_t i = 0; i < verifying->marks.lines_count; i++) {
        add_line(answer, "", verifying->marks.lines[i]);
    }
    buffer_add(answer->out, buffer_view(&verifying->display.lines));
    return code;
}

int answer_verdict(const struct answer *answer, const struct verifying *verifying)
{
    int code = begin_verdict(answer, verifying);
    judgement_write_reasons(&verifying->judging.judgement, answer->out);
    sip_response_end(answer->out);
    return code;
}
