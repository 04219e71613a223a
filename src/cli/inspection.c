#include "inspection.h"

#include "content_report.h"
#include "output.h"

#include "stirvault/clock.h"
#include "stirvault/tolerance.h"

#include <string.h>

static const char *const STEP_NAMES[VERIFY_DONE] = {
    [VERIFY_TIME] = "time",           [VERIFY_IDENTITY] = "identity",
    [VERIFY_HEADER] = "header",       [VERIFY_CLAIMS] = "claims",
    [VERIFY_FRESHNESS] = "freshness", [VERIFY_ATTEST] = "attest",
    [VERIFY_NUMBERS] = "numbers",     [VERIFY_CERTIFICATE] = "certificate",
    [VERIFY_SIGNATURE] = "signature", [VERIFY_EXTENSION] = "extension",
    [VERIFY_DIVERSION] = "diversion",
};

static const char *name_step(const struct verification *v, enum verification_step step)
{
    if (step == VERIFY_DIVERSION && v->verdict.cause == CAUSE_NO_AUTHORITY && v->step == step &&
        claims_third_party(&v->claims).ptr) {
        return "first-party";
    }
    return step == VERIFY_DIVERSION && !v->may_be_diverted ? "target" : STEP_NAMES[step];
}

static bool applies(const struct verification *v, enum verification_step step)
{
    return step == VERIFY_ATTEST ? v->claims.type == PASSPORT_SHAKEN
           : step == VERIFY_EXTENSION
               ? v->call->source == CALL_SIP
               : step != VERIFY_DIVERSION || v->may_be_diverted || v->step == step;
}

static json_t *describe_steps(const struct verification *v)
{
    json_t *steps = json_array();
    /* The time step is about a request, and there is none here. */
    for (enum verification_step step = VERIFY_IDENTITY; step < VERIFY_DONE; step++) {
        if (!applies(v, step)) {
            continue;
        }
        bool skipped = step == VERIFY_NUMBERS && !party_text(&v->call->from)[0] &&
                       !v->call->doubts[CALL_CALLER];
        const char *result = step > v->step    ? "not-reached"
                             : step == v->step ? verification_status(v)
                             : skipped         ? "skipped"
                                               : "pass";
        const char *text = step == v->step             ? v->verdict.detail.text
                           : skipped && step < v->step ? "give --from and --to to compare them"
                                                       : NULL;
        json_array_append_new(steps,
                              json_pack("{ssssso*}", "step", name_step(v, step), "result", result,
                                        "text", text ? json_text(view_of(text)) : NULL));
    }
    return steps;
}

static json_t *describe_chain(const struct chain *chain)
{
    struct error error;
    certificate_list *served = chain ? certificates_parse(buffer_view(&chain->der), &error) : NULL;
    json_t *certificates = json_array();
    for (int i = 0; i < sk_X509_num(served); i++) {
        const X509 *certificate = sk_X509_value(served, i);
        struct validity validity = certificate_validity(certificate);
        json_array_append_new(
            certificates,
            json_pack("{ssssssss}", "subject", name_format(X509_get_subject_name(certificate)).text,
                      "issuer", name_format(X509_get_issuer_name(certificate)).text, "not_before",
                      clock_format(validity.not_before).text, "not_after",
                      clock_format(validity.not_after).text));
    }
    certificates_free(served);
    return certificates;
}

/* A part is shown even if an earlier step failed: that is when someone wants to see it. */
static json_t *decode_part(struct view encoded, unsigned *tolerated)
{
    struct error error;
    json_t *part = jws_decode_part(encoded, &error);
    struct buffer canonical = {0};
    jws_write_part(&canonical, part);
    if (part && !view_equal(buffer_view(&canonical), encoded)) {
        *tolerated |= TOLERATED_UNCANONICAL_JSON;
    }
    buffer_free(&canonical);
    return part;
}

static json_t *describe_tolerated(unsigned tolerated)
{
    json_t *texts = json_array();
    for (unsigned flag = 1; flag <= TOLERATED_LAST; flag <<= 1) {
        if (tolerated & flag) {
            json_array_append_new(texts, json_string(tolerance_text((enum tolerance)flag)));
        }
    }
    return texts;
}

json_t *inspection_describe(const struct verification *verification)
{
    const struct cause_info *info = cause_info(verification->verdict.cause);
    const struct chain *chain = verification->chain;
    unsigned tolerated = verification->identity.tolerated | verification->claims.tolerated;
    json_t *header = decode_part(verification->jws.header, &tolerated);
    json_t *claims = decode_part(verification->jws.payload, &tolerated);
    const struct claims *read = &verification->claims;
    tolerated &= read->type == PASSPORT_BASE ? ~(unsigned)TOLERATED_NO_PPT_PARAMETER : ~0U;
    bool has_code = info->word && !verification->is_ignored;
    bool gives_verstat = verification_speaks_for_caller(verification) && !read->orig.uri[0];
    json_t *report = json_pack(
        "{so ss ss ss? so? so? so? so? ss? so so so}", "ppt",
        json_text(verification_ppt(verification)), "status", verification_status(verification),
        "verstat", gives_verstat ? info->verstat : cause_info(CAUSE_NO_IDENTITY)->verstat, "cause",
        info->word, "code", has_code ? json_integer(info->code) : NULL, "text",
        info->word ? json_text(view_of(verification->verdict.detail.text)) : NULL, "header", header,
        "claims", claims, "spc", chain && chain->spc.text[0] ? chain->spc.text : NULL, "chain",
        describe_chain(chain), "steps", describe_steps(verification), "tolerated",
        describe_tolerated(tolerated));
    content_report_add(verification, report);
    return report;
}

json_t *inspection_describe_call(const struct judgement *judgement,
                                 const struct sip_request *request)
{
    json_t *report = judgement_describe(judgement, request->caller_field);
    struct display display = {0};
    judgement_display(judgement, request, &display);
    display_describe(&display, report);
    display_free(&display);
    json_t *identities = json_array();
    for (size_t i = 0; i < judgement->count; i++) {
        json_array_append_new(identities, inspection_describe(&judgement->each[i]));
    }
    json_object_set_new(report, "identities", identities);
    return report;
}

static void print_steps(const json_t *steps)
{
    printf("Steps\n");
    for (size_t i = 0; i < json_array_size(steps); i++) {
        const json_t *step = json_array_get(steps, i);
        struct view text = json_member(step, "text");
        printf("  %-18s %s%s", json_string_value(json_object_get(step, "step")),
               json_string_value(json_object_get(step, "result")), text.ptr ? ": " : "");
        output_text(stdout, text);
        putchar('\n');
    }
}

void inspection_print(const json_t *report)
{
    output_members("Header", json_object_get(report, "header"));
    output_members("Claims", json_object_get(report, "claims"));
    const char *spc = json_string_value(json_object_get(report, "spc"));
    if (spc) {
        printf("Signer\n  %-18s %s\n", "SPC", spc);
    }
    const json_t *chain = json_object_get(report, "chain");
    for (size_t i = 0; i < json_array_size(chain); i++) {
        output_members("Certificate", json_array_get(chain, i));
    }
    print_steps(json_object_get(report, "steps"));
    content_report_print(report);
    const json_t *tolerated = json_object_get(report, "tolerated");
    for (size_t i = 0; i < json_array_size(tolerated); i++) {
        printf("%s  %s\n", i == 0 ? "Tolerated\n" : "",
               json_string_value(json_array_get(tolerated, i)));
    }
    const char *verstat = json_string_value(json_object_get(report, "verstat"));
    bool passed = view_is(json_member(report, "status"), "pass");
    printf("Verdict\n  %s",
           passed && !strstr(verstat, "Passed") ? "valid, though it gives no verstat" : verstat);
    const char *cause = json_string_value(json_object_get(report, "cause"));
    if (view_is(json_member(report, "status"), "ignored")) {
        printf(": ignored, %s", cause);
    } else if (cause) {
        printf(": %lld, %s", json_integer_value(json_object_get(report, "code")), cause);
    }
    putchar('\n');
}

static void print_member(const json_t *report, const char *name)
{
    const char *value = json_string_value(json_object_get(report, name));
    if (value) {
        printf("  %-18s %s\n", name, value);
    }
}

static void print_lines(const json_t *lines)
{
    for (size_t i = 0; i < json_array_size(lines); i++) {
        printf("  %s\n", json_string_value(json_array_get(lines, i)));
    }
}

void inspection_print_call(const json_t *report)
{
    const json_t *identities = json_object_get(report, "identities");
    for (size_t i = 0; i < json_array_size(identities); i++) {
        printf("Identity %zu, ppt ", i);
        output_text(stdout, json_member(json_array_get(identities, i), "ppt"));
        putchar('\n');
        inspection_print(json_array_get(identities, i));
        putchar('\n');
    }
    printf("Call%s\n", json_array_size(identities) == 0 ? ", with no Identity" : "");
    print_member(report, "caller");
    print_member(report, "callerHeader");
    print_member(report, "verstat");
    for (enum passport_type type = 0; type < PASSPORT_TYPE_COUNT; type++) {
        print_member(report, passport_kind(type)->summary.name_in_answers);
    }
    print_member(report, "action");
    print_member(report, "text");
    print_member(report, "displayName");
    print_lines(json_object_get(report, "headers"));
    print_lines(json_object_get(report, "reasonHeaders"));
}
