#include "command.h"
#include "content_report.h"
#include "inspection.h"
#include "output.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/trust_feeds.h"
#include "stirvault/verifier.h"

#include <unistd.h>

#define INPUT_MAX (1024 * 1024)

struct inspection {
    struct config *config;
    struct roster *roster; /* null without a configuration */
    struct trust *trust;   /* null if there is none */
    struct buffer input;
    struct buffer chain;        /* given with --chain */
    struct sip_request request; /* of a lone value, only its call */
    int64_t now;
};

static bool read_input(const char *operand, struct buffer *input, struct error *error)
{
    if (!operand || view_is(view_of(operand), "-")) {
        return file_read_fd(STDIN_FILENO, INPUT_MAX, input, error) ||
               FAIL_IN(error, "standard input");
    }
    /* A token opens with the encoding of '{"', or in compact form with its dots. */
    struct view text = view_of(operand);
    bool is_value =
        view_contains(text, ';') || view_contains(text, ':') || view_starts_with(text, "ey");
    if (is_value && access(operand, F_OK) != 0) {
        buffer_add(input, text);
        return true;
    }
    return file_read(operand, INPUT_MAX, input, error);
}

static struct view without_header_name(struct view text)
{
    struct view value = text;
    struct view name = view_trim(view_split(&value, ':'));
    return view_is_nocase(name, "Identity") || view_is_nocase(name, "y") ? value : text;
}

static bool read_parties(const struct arguments *arguments, const struct config *config,
                         struct call *call, struct error *error)
{
    const char *from = command_option(arguments, "from");
    struct view to = view_of(command_option(arguments, "to"));
    if (!from || !to.ptr) {
        return (!from && !to.ptr) || FAIL(error, "give both --from and --to, or neither");
    }
    json_t *called = json_pack("{s[]}", "tn");
    while (to.ptr) {
        json_array_append_new(json_object_get(called, "tn"), json_text(view_split(&to, ',')));
    }
    struct number_rules rules = {.plan = &config->numbers, .cuts_parameters = true};
    bool ok =
        (number_parse(view_of(from), &rules, &call->from.tn, error) || FAIL_IN(error, "--from")) &&
        (number_set_from_json(called, &rules, &call->to.tns, error) || FAIL_IN(error, "--to"));
    json_decref(called);
    return ok;
}

/* A lone value is judged as ATIS-1000082 would, unless it is clearly of another type, or has
 * content, which that standard does not see. */
static void choose_source(struct inspection *inspection)
{
    struct call *call = &inspection->request.call;
    call->source = CALL_UNKNOWN;
    struct verification trial = {inspection->config, call, call->identities[0], call->time};
    bool is_other = verification_read(&trial)
                        ? trial.claims.type != PASSPORT_SHAKEN || claims_content(&trial.claims)
                        : verification_is_supplement(&trial);
    call->source = is_other || trial.is_ignored ? CALL_UNKNOWN : CALL_ATIS;
    verification_free(&trial);
}

/* A trace puts a time and addresses above each message. Absent if there is no message. */
static struct view find_message(struct view text)
{
    struct view rest = text;
    while (rest.ptr && !sip_is_message(view_split(&rest, '\n'))) {
        text = rest;
    }
    return text;
}

static bool read_call(const struct arguments *arguments, struct inspection *inspection,
                      struct error *error)
{
    struct view text = view_skip_bom(buffer_view(&inspection->input));
    struct call *call = &inspection->request.call;
    inspection->now = clock_unix();
    if (!command_time(arguments, "at", &inspection->now, error)) {
        return false;
    }
    struct view message = find_message(text);
    if (message.ptr) {
        struct sip_rules rules = config_sip_rules(inspection->config);
        if (command_option(arguments, "from") || command_option(arguments, "to")) {
            return FAIL(error, "a SIP message names its own parties; leave out --from and --to");
        }
        return (sip_request_read(message, &rules, &inspection->request, error) &&
                sip_request_can_be_judged(&inspection->request,
                                          config_may_reject(inspection->config), error)) ||
               FAIL_IN(error, "the SIP message");
    }
    call->time = inspection->now;
    call->plan = &inspection->config->numbers;
    call->identities[call->identities_count++] = without_header_name(text);
    if (!read_parties(arguments, inspection->config, call, error)) {
        return false;
    }
    choose_source(inspection);
    return true;
}

static bool load_trust(const struct arguments *arguments, struct inspection *inspection,
                       struct error *error)
{
    const char *roots_path = command_option(arguments, "roots");
    if (roots_path) {
        certificate_list *roots = command_read_certificates(roots_path, error);
        inspection->trust = roots ? trust_new(roots) : NULL;
        certificates_free(roots);
    } else if (inspection->config->trust.present) {
        inspection->trust = trust_feeds_load_once(inspection->config, error);
    } else {
        return true;
    }
    return inspection->trust != NULL;
}

static struct config_needs needs_of(const struct arguments *arguments)
{
    unsigned files = CONFIG_FETCH | (command_option(arguments, "roots") ? 0 : CONFIG_TRUST);
    return (struct config_needs){files | CONFIG_API | CONFIG_TOKENS | CONFIG_CREDENTIALS, files};
}

static bool prepare(const struct arguments *arguments, struct inspection *inspection,
                    struct error *error)
{
    const char *path = command_config_path(arguments);
    bool configured = command_option(arguments, "config") ||
                      (!command_option(arguments, "roots") && access(path, R_OK) == 0);
    inspection->config =
        configured ? config_load(path, needs_of(arguments), error) : config_defaults(error);
    inspection->roster = configured && inspection->config
                             ? roster_read(inspection->config, ROSTER_KEYS, error)
                             : NULL;
    const char *chain = command_option(arguments, "chain");
    return inspection->config && (inspection->roster || !configured) &&
           read_input(arguments->operand, &inspection->input, error) &&
           (!view_is_utf16(buffer_view(&inspection->input)) ||
            FAIL(error, "the input is UTF-16; save it as UTF-8")) &&
           (view_trim(buffer_view(&inspection->input)).len > 0 ||
            FAIL(error, "the input is empty")) &&
           read_call(arguments, inspection, error) &&
           (!chain || file_read(chain, INPUT_MAX, &inspection->chain, error)) &&
           load_trust(arguments, inspection, error);
}

static bool check_content(const struct judgement *judgement, json_t *report)
{
    const json_t *identities = json_object_get(report, "identities");
    bool ok = true;
    for (size_t i = 0; i < judgement->count; i++) {
        ok &= content_report_check(&judgement->each[i],
                                   identities ? json_array_get(identities, i) : report);
    }
    return ok;
}

static enum exit_status inspect(const struct arguments *arguments,
                                const struct inspection *inspection)
{
    const struct call *call = &inspection->request.call;
    struct judgement judgement = {0};
    if (!judgement_begin(&judgement, inspection->config, call, inspection->now)) {
        static const struct error NO_MEMORY = {"out of memory"};
        return command_fail(EXIT_FAILED, &NO_MEMORY);
    }
    for (size_t i = 0; i < judgement.count; i++) {
        verifier_run_once(&judgement.each[i], inspection->trust, inspection->roster,
                          (struct view){inspection->chain.data, inspection->chain.len});
    }
    judgement_conclude(&judgement);
    bool is_message = call->source == CALL_SIP;
    json_t *report = is_message ? inspection_describe_call(&judgement, &inspection->request)
                                : inspection_describe(judgement.each);
    bool is_intact =
        !command_option(arguments, "check-content") || check_content(&judgement, report);
    output_report(command_option(arguments, "json"), report,
                  is_message ? inspection_print_call : inspection_print);
    const struct verification *decisive = is_message ? judgement.decisive : judgement.each;
    bool passed = decisive && verification_passed(decisive);
    judgement_free(&judgement);
    return passed && is_intact ? EXIT_OK : EXIT_FAILED;
}

static enum exit_status run(const struct arguments *arguments)
{
    struct inspection inspection = {0};
    struct error error = {"out of memory"};
    enum exit_status status = prepare(arguments, &inspection, &error)
                                  ? inspect(arguments, &inspection)
                                  : command_fail(EXIT_USAGE, &error);
    config_release(inspection.config);
    roster_release(inspection.roster);
    trust_release(inspection.trust);
    buffer_free(&inspection.input);
    buffer_free(&inspection.chain);
    sip_request_free(&inspection.request);
    return status;
}

const struct command COMMAND_INSPECT = {
    .name = "inspect",
    .operand = "[VALUE | FILE]",
    .summary = "Show each step of verifying an Identity value or a SIP request",
    .details = "A value may have its header name. With no operand, the input is standard input.\n"
               "The x5u is downloaded as the server would, if there is trust to judge it with.",
    .options = {OPTION_CONFIG,
                {"roots", "FILE", "trust these STI-CA roots, not the configuration's", false},
                {"chain", "FILE", "use this chain, and download none", false},
                {"at", "UNIXTIME", "judge a call from a past trace at its own time", false},
                {"from", "NUMBER", "the calling number in the signalling", false},
                {"to", "NUMBER,...", "the called numbers in the signalling", false},
                {"check-content", NULL, "download icons and jCards, and check their digests",
                 false},
                OPTION_JSON},
    .run = run,
};
