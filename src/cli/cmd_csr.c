#include "key_option.h"

#include "stirvault/number_list.h"
#include "stirvault/request.h"

#include <openssl/pem.h>

/* Leaves `*numbers` null for a request with an SPC. */
static bool read_numbers(const struct arguments *arguments, struct number_table **numbers,
                         struct error *error)
{
    struct view rest = view_of(command_option(arguments, "numbers"));
    if (!rest.ptr == !command_option(arguments, "spc")) {
        return FAIL(error, "either --spc or --numbers is required");
    }
    if (!rest.ptr) {
        return true;
    }
    *numbers = number_table_new();
    if (!*numbers) {
        return FAIL(error, "out of memory");
    }
    while (rest.ptr) {
        if (!number_table_add(*numbers, view_trim(view_split(&rest, ',')), NULL, error)) {
            return FAIL_IN(error, "--numbers");
        }
    }
    number_table_close(*numbers);
    return true;
}

static X509_REQ *draft(const struct arguments *arguments, struct error *error)
{
    struct number_table *numbers = NULL;
    bool ok = read_numbers(arguments, &numbers, error);
    struct request_fields fields = {
        .spc = command_option(arguments, "spc"),
        .numbers = numbers,
        .organization = command_option(arguments, "org"),
        .country = command_option(arguments, "country"),
        .crl_url = command_option(arguments, "crl-url"),
        .crl_issuer = command_option(arguments, "crl-issuer"),
    };
    ok =
        ok && (fields.crl_url || !fields.crl_issuer || FAIL(error, "--crl-issuer needs --crl-url"));
    X509_REQ *request = ok ? request_make(&fields, error) : NULL;
    number_table_free(numbers);
    return request;
}

static enum exit_status make(const struct arguments *arguments, struct config *config)
{
    struct error error;
    struct key_option option = {0};
    X509_REQ *request = key_option_read(&option, arguments, config, &error) &&
                                key_option_add_hints(&option, arguments, &error)
                            ? draft(arguments, &error)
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
    .summary = "Print a request for a SHAKEN or a delegate certificate, signed in the token",
    .options = {OPTION_CONFIG,
                OPTION_TOKEN,
                OPTION_LABEL,
                OPTION_ID,
                OPTION_PUBLIC_KEY,
                {"spc", "SPC", "the Service Provider Code", false},
                {"numbers", "LIST", "or a delegate's numbers and FIRST-LAST ranges, with commas",
                 false},
                {"org", "NAME", "the organization", true},
                {"country", "CC", "its country, such as US", true},
                {"crl-url", "URL",
                 "add the STI-PA's CRL, or a delegate's CA's, as the distribution point", false},
                {"crl-issuer", "NAME", "that CRL's issuer, if it is not the US one", false}},
    .run_configured = make,
    .needs = {CONFIG_TOKENS},
};
