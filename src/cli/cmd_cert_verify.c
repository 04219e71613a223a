#include "command.h"
#include "output.h"

#include "stirvault/chain.h"
#include "stirvault/clock.h"
#include "stirvault/delegation.h"
#include "stirvault/file.h"

/* More than any limit of the verifier's, so that the verifier is what names the limit. */
#define FILE_MAX (64 * 1024 * 1024)

/* Leaves `*list` null if the option is not given. */
static bool read_certificates(const struct arguments *arguments, const char *option,
                              certificate_list **list, struct error *error)
{
    const char *path = command_option(arguments, option);
    *list = path ? command_read_certificates(path, error) : NULL;
    return !path || *list;
}

static bool add_crl(const struct arguments *arguments, struct trust *trust, int64_t crl_at,
                    struct error *error)
{
    const char *path = command_option(arguments, "crl");
    certificate_list *roots = NULL;
    certificate_list *signers = NULL;
    struct buffer bytes = {0};
    struct pa_data crl = {0};
    bool ok = read_certificates(arguments, "pa-roots", &roots, error) &&
              read_certificates(arguments, "crl-signer", &signers, error) &&
              ((path && roots && signers) || (!path && !roots && !signers) ||
               FAIL(error, "--crl, --crl-signer and --pa-roots go together"));
    if (ok && path) {
        struct pa_authority authority = {.roots = roots, .signers = signers, .now = crl_at};
        ok = file_read(path, CRL_BYTES_MAX, &bytes, error) &&
             ((pa_data_parse(PA_CRL, buffer_view(&bytes), &crl, error) &&
               pa_data_authenticate(&crl, &authority, error)) ||
              FAIL_IN(error, "%s", path)) &&
             trust_add_pa_data(trust, &crl, TRUST_GRACE_SECONDS);
    }
    pa_data_free(&crl);
    buffer_free(&bytes);
    certificates_free(signers);
    certificates_free(roots);
    return ok;
}

/* Its signer is one of the chain's own CAs, and it counts only if that is on the valid path. */
static bool add_delegate_crl(const struct arguments *arguments, const certificate_list *served,
                             struct trust *trust, int64_t crl_at, struct error *error)
{
    const char *path = command_option(arguments, "delegate-crl");
    struct buffer bytes = {0};
    struct pa_data crl = {0};
    struct pa_authority authority = {.roots = served, .now = crl_at};
    bool ok = !path || (file_read(path, CRL_BYTES_MAX, &bytes, error) &&
                        ((pa_data_parse(PA_DELEGATE_CRL, buffer_view(&bytes), &crl, error) &&
                          pa_data_authenticate(&crl, &authority, error)) ||
                         FAIL_IN(error, "%s", path)) &&
                        trust_add_pa_data(trust, &crl, TRUST_GRACE_SECONDS));
    pa_data_free(&crl);
    buffer_free(&bytes);
    return ok;
}

/* The intermediates are added to `served`, which is null if the chain cannot be read. */
static struct trust *load_trust(const struct arguments *arguments, certificate_list *served,
                                int64_t crl_at, struct error *error)
{
    certificate_list *roots = NULL;
    certificate_list *intermediates = NULL;
    struct trust *trust =
        read_certificates(arguments, "roots", &roots, error) &&
                read_certificates(arguments, "intermediates", &intermediates, error)
            ? trust_new(roots)
            : NULL;
    if (trust && !(trust_add_intermediates(trust, intermediates) &&
                   (!served || certificates_add(served, intermediates)) &&
                   add_crl(arguments, trust, crl_at, error) &&
                   add_delegate_crl(arguments, served, trust, crl_at, error))) {
        trust_release(trust);
        trust = NULL;
    }
    certificates_free(intermediates);
    certificates_free(roots);
    return trust;
}

static void describe_valid(struct buffer *text, const struct chain *good)
{
    const struct authority *authority = &good->authority;
    buffer_add_text(text,
                    authority->is_delegate ? "A delegate certificate" : "A SHAKEN certificate");
    if (good->spc.text[0]) {
        buffer_printf(text, " %s SPC %s", authority->is_delegate ? "under" : "for", good->spc.text);
    }
    buffer_printf(text, ", trusted from %s until %s", clock_format(good->validity.not_before).text,
                  clock_format(good->validity.not_after).text);
    if (authority->is_delegate && good->horizon.until == INT64_MAX) {
        buffer_add_text(text, "; it names no CRL of its CA's, and none was consulted");
    }
    if (authority->constraints) {
        buffer_add_text(text, "; its claim constraints are ");
        json_write(text, authority->constraints);
    }
}

static enum exit_status report(const struct arguments *arguments, const struct chain *chain,
                               bool is_delegate, int64_t crl_at)
{
    struct verdict verdict = {CAUSE_NONE};
    const struct chain *good = chain_for(chain, is_delegate ? USE_NUMBERS : USE_SHAKEN, &verdict);
    bool valid = good && horizon_check(&good->horizon, crl_at, &verdict);
    const char *cause = cause_info(verdict.cause)->word;
    struct buffer text = {0};
    if (valid) {
        describe_valid(&text, good);
    } else {
        buffer_add_text(&text, verdict.detail.text);
    }
    if (command_option(arguments, "json")) {
        output_json(json_pack("{sb ss? ss? so so* sO*}", "valid", valid, "spc",
                              chain->spc.text[0] ? chain->spc.text : NULL, "cause", cause, "text",
                              json_text(buffer_view(&text)), "delegate",
                              valid && good->authority.is_delegate ? json_true() : NULL,
                              "constraints", valid ? good->authority.constraints : NULL));
    } else {
        printf("%s: ", valid ? "valid" : cause);
        output_text(stdout, buffer_view(&text));
        putchar('\n');
    }
    buffer_free(&text);
    return valid ? EXIT_OK : EXIT_FAILED;
}

static enum exit_status run(const struct arguments *arguments)
{
    struct error error = {"out of memory"};
    int64_t at = clock_unix();
    bool ok = command_time(arguments, "at", &at, &error);
    int64_t crl_at = at;
    struct buffer body = {0};
    ok = ok && command_time(arguments, "crl-at", &crl_at, &error) &&
         file_read(arguments->operand, FILE_MAX, &body, &error);
    struct verdict verdict;
    certificate_list *served = ok && body.len <= CHAIN_BYTES_MAX
                                   ? certificates_parse(buffer_view(&body), &verdict.detail)
                                   : NULL;
    struct trust *trust = ok ? load_trust(arguments, served, crl_at, &error) : NULL;
    struct chain *chain = !trust ? NULL
                          : trust_check_age(trust, crl_at, &verdict)
                              ? chain_judge(buffer_view(&body), trust, at)
                              : chain_failed(&verdict);
    enum exit_status status = chain ? report(arguments, chain, delegation_is_meant(served), crl_at)
                                    : command_fail(EXIT_USAGE, &error);
    chain_release(chain);
    trust_release(trust);
    certificates_free(served);
    buffer_free(&body);
    return status;
}

const struct command COMMAND_CERT_VERIFY = {
    .name = "cert verify",
    .operand = "CHAIN",
    .summary = "Judge a certificate chain as the verifier would",
    .details = "CHAIN is what an x5u serves: PEM or DER, in any order.",
    .options = {{"roots", "FILE", "the trusted STI-CA roots", true},
                {"at", "UNIXTIME", "judge it at this time, not now", false},
                {"intermediates", "FILE", "intermediates that the chain may lack", false},
                {"crl", "FILE", "the STI-PA's CRL", false},
                {"crl-signer", "FILE", "the certificate that signed it", false},
                {"pa-roots", "FILE", "the STI-PA's roots, above that signer", false},
                {"delegate-crl", "FILE", "the CRL of a carrier's CA in the chain", false},
                {"crl-at", "UNIXTIME", "judge the CRLs at this time, not at the chain's", false},
                OPTION_JSON},
    .run = run,
};
