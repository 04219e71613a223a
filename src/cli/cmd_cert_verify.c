#include "command.h"
#include "output.h"

#include "stirvault/chain.h"
#include "stirvault/clock.h"
#include "stirvault/file.h"

/* More than any limit of the verifier's, so that the verifier is what names the limit. */
#define FILE_MAX (64 * 1024 * 1024)
#define TIME_MAX 253402300799 /* the end of the year 9999 */

static struct trust *load_trust(const struct arguments *arguments, struct error *error)
{
    const char *path = command_option(arguments, "roots");
    struct buffer text = {0};
    certificate_list *roots = NULL;
    if (file_read(path, FILE_MAX, &text, error)) {
        roots = certificates_parse(buffer_view(&text), error);
        error_prefix(error, "%s", path);
    }
    struct trust *trust = roots ? trust_new(roots) : NULL;
    certificates_free(roots);
    buffer_free(&text);
    return trust;
}

static enum exit_status report(const struct arguments *arguments, const struct chain *chain)
{
    bool valid = chain->verdict.cause == CAUSE_NONE;
    const char *cause = cause_info(chain->verdict.cause)->word;
    struct error text = chain->verdict.detail;
    if (valid) {
        error_set(&text, "A SHAKEN certificate for SPC %s, trusted from %s until %s",
                  chain->spc.text, clock_format(chain->validity.not_before).text,
                  clock_format(chain->validity.not_after).text);
    }
    if (command_option(arguments, "json")) {
        output_json(json_pack("{sb ss? ss? so}", "valid", valid, "spc",
                              chain->spc.text[0] ? chain->spc.text : NULL, "cause", cause, "text",
                              json_text(view_of(text.text))));
    } else {
        printf("%s: ", valid ? "valid" : cause);
        output_text(stdout, view_of(text.text));
        putchar('\n');
    }
    return valid ? EXIT_OK : EXIT_FAILED;
}

static enum exit_status run(const struct arguments *arguments)
{
    struct error error = {"out of memory"};
    int64_t at = clock_unix();
    struct buffer body = {0};
    struct trust *trust = command_integer(arguments, "at", 0, TIME_MAX, &at, &error) &&
                                  file_read(arguments->operand, FILE_MAX, &body, &error)
                              ? load_trust(arguments, &error)
                              : NULL;
    struct chain *chain = trust ? chain_judge(buffer_view(&body), trust, at) : NULL;
    enum exit_status status = chain ? report(arguments, chain) : command_fail(EXIT_USAGE, &error);
    chain_release(chain);
    trust_release(trust);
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
                OPTION_JSON},
    .run = run,
};
