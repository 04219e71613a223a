#include "command.h"

#include "stirvault/custody.h"
#include "stirvault/isolate.h"
#include "stirvault/request.h"

#include <openssl/pem.h>

static enum exit_status make(const struct arguments *arguments, struct config *config)
{
    struct request_fields fields = {
        .spc = command_option(arguments, "spc"),
        .organization = command_option(arguments, "org"),
        .country = command_option(arguments, "country"),
        .crl_url = command_option(arguments, "crl-url"),
        .crl_issuer = command_option(arguments, "crl-issuer"),
    };
    struct error error;
    struct custody key = {config, command_token(arguments, config, &error),
                          command_option(arguments, "label")};
    X509_REQ *request = key.token && (fields.crl_url || !fields.crl_issuer ||
                                      FAIL(&error, "--crl-issuer needs --crl-url"))
                            ? request_make(&fields, &error)
                            : NULL;
    if (!request) {
        return command_fail(EXIT_USAGE, &error);
    }
    struct buffer der = {0};
    bool ok = custody_sign_request(&key, request, &der, &error);
    if (ok) {
        PEM_write(stdout, PEM_STRING_X509_REQ, "", (const unsigned char *)der.data, (long)der.len);
    }
    buffer_free(&der);
    X509_REQ_free(request);
    return ok ? EXIT_OK : command_fail(EXIT_FAILED, &error);
}

const struct command COMMAND_CSR = {
    .name = "csr",
    .summary = "Print an ATIS-1000080 certificate request, signed in the token",
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                OPTION_LABEL,
                {"spc", "SPC", "the Service Provider Code", true},
                {"org", "NAME", "the organization", true},
                {"country", "CC", "its country, such as US", true},
                {"crl-url", "URL", "add the STI-PA's CRL as the distribution point", false},
                {"crl-issuer", "NAME", "that CRL's issuer, if it is not the US one", false}},
    .run_configured = make,
    .needs = {CONFIG_TOKENS},
};
