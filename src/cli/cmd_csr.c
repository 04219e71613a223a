#include "key_option.h"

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
    struct key_option option = {0};
    X509_REQ *request = key_option_read(&option, arguments, config, &error) &&
                                key_option_add_hints(&option, arguments, &error) &&
                                (fields.crl_url || !fields.crl_issuer ||
                                 FAIL(&error, "--crl-issuer needs --crl-url"))
                            ? request_make(&fields, &error)
                            : NULL;
    struct buffer der = {0};
    bool ok = request && custody_sign_request(&option.key, request, &der, &error);
    if (ok) {
        PEM_write(stdout, PEM_STRING_X509_REQ, "", (const unsigned char *)der.data, (long)der.len);
    }
    buffer_free(&der);
    enum exit_status status =
        ok ? EXIT_OK : command_fail(request ? EXIT_FAILED : EXIT_USAGE, &error);
    X509_REQ_free(request);
    key_option_close(&option);
    return status;
}

const struct command COMMAND_CSR = {
    .name = "csr",
    .summary = "Print an ATIS-1000080 certificate request, signed in the token",
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                OPTION_LABEL,
                OPTION_ID,
                OPTION_PUBLIC_KEY,
                {"spc", "SPC", "the Service Provider Code", true},
                {"org", "NAME", "the organization", true},
                {"country", "CC", "its country, such as US", true},
                {"crl-url", "URL", "add the STI-PA's CRL as the distribution point", false},
                {"crl-issuer", "NAME", "that CRL's issuer, if it is not the US one", false}},
    .run_configured = make,
    .needs = {CONFIG_TOKENS},
};
