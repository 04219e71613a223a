/* A SIP request, from its bytes to the answer: the parties are those that were written, and no
 * Reason header field holds more than its fixed words and a token.
 * Brief runs: 6000 */
#include "support.h"

#include "stirvault/judgement.h"
#include "stirvault/sip.h"

#include <regex.h>
#include <string.h>

static void check_party(const struct party *party, struct view message)
{
    CHECK(party_is_number(party) != (party->uri[0] != '\0'));
    if (!party_is_number(party)) {
        /* The custodian reads it once more, and refuses to sign if it changes. */
        struct party again;
        struct error error;
        CHECK(party_from_uri(view_of(party->uri), NULL, &again, &error));
        CHECK(party_equal(party, &again));
        return;
    }
    CHECK(is_canonical_number(party->tn.text));
    bool has_escapes = view_contains(message, '%');
    for (const char *digit = party->tn.text; !has_escapes && *digit; digit++) {
        view_split(&message, *digit);
        CHECK(message.ptr);
    }
}

static void check_reasons(const json_t *lines)
{
    static regex_t shape;
    static bool is_compiled;
    is_compiled = is_compiled || regcomp(&shape,
                                         "^Reason: STIR ;cause=4[0-9][0-9] ;text=\"[A-Za-z ]+\""
                                         "( ;ppi=\"[A-Za-z0-9_.=-]+\")?$",
                                         REG_EXTENDED | REG_NOSUB) == 0;
    CHECK(is_compiled && json_is_array(lines));
    for (size_t i = 0; i < json_array_size(lines); i++) {
        CHECK(regexec(&shape, json_string_value(json_array_get(lines, i)), 0, NULL, 0) == 0);
    }
}

/* Goes as far as is possible without a certificate, so nothing may pass. */
static void judge(const struct config *config, const struct sip_request *request)
{
    struct judgement judgement = {0};
    CHECK(judgement_begin(&judgement, config, &request->call, NOW));
    for (size_t i = 0; i < judgement.count; i++) {
        verification_begin(&judgement.each[i]);
    }
    judgement_conclude(&judgement);
    json_t *answer = judgement_describe(&judgement, request->caller_field);
    CHECK(answer && !strstr(judgement.verstat, "Passed"));
    CHECK(json_array_size(json_object_get(answer, "results")) == request->call.identities_count);
    check_reasons(json_object_get(answer, "reasonHeaders"));
    json_decref(answer);
    judgement_free(&judgement);
}

void fuzz(struct view input)
{
    static struct config *config;
    struct error error;
    config = config ? config : config_defaults(&error);
    CHECK(config);
    config->sip.ppi = input.len % 2 ? PPI_FULL : PPI_COMPACT;

    struct buffer text = encode_backticks(input);
    struct view message = buffer_view(&text);
    struct sip_rules rules = config_sip_rules(config);
    struct sip_request request = {0};
    if (sip_request_read(message, &rules, &request, &error)) {
        const struct party parties[] = {[CALL_CALLER] = request.call.from,
                                        [CALL_CALLEE] = parties_at(&request.call.to, 0),
                                        [CALL_TARGET] = request.call.target};
        for (size_t part = 0; part < ARRAY_LEN(parties); part++) {
            const char *doubt = request.call.doubts[part];
            CHECK(!doubt || (view_is_printable(view_of(doubt)) && !party_text(&parties[part])[0]));
            if (!doubt) {
                check_party(&parties[part], message);
            }
        }
        judge(config, &request);
    } else {
        CHECK(view_is_printable(view_of(error.text)));
    }
    sip_request_free(&request);
    struct buffer trunk = {0};
    sip_find_trunk(message, &trunk);
    CHECK(trunk.len <= message.len);
    buffer_free(&trunk);
    buffer_free(&text);
}
