#include "command.h"
#include "output.h"

#include "stirvault/clock.h"
#include "stirvault/enroll.h"

static json_t *describe(const char *credential, const json_t *version, const json_t *key)
{
    struct error ignored; /* a pending key may have no certificate yet */
    certificate_list *chain = certificates_parse(json_member(key, "chain"), &ignored);
    const X509 *leaf = chain ? certificates_find_leaf(chain, &ignored) : NULL;
    json_t *row = json_pack(
        "{ss sO sO sb sO sO so? sO?}", "credential", credential, "version",
        json_object_get(version, "number"), "state", json_object_get(version, "state"), "revoked",
        json_is_true(json_object_get(key, "revoked")), "label", json_object_get(key, "label"),
        "tokens", json_object_get(key, "tokens"), "expires",
        leaf ? json_string(clock_format(certificates_validity(chain, leaf).not_after).text) : NULL,
        "x5u", json_object_get(key, "x5u"));
    certificates_free(chain);
    return row;
}

static void print_report(const json_t *report)
{
    output_table(json_object_get(report, "certificates"),
                 (const char *[]){"credential", "version", "state", "revoked", "label", "expires",
                                  "x5u", NULL});
}

static enum exit_status run(const struct arguments *arguments, struct config *config)
{
    enum exit_status status = EXIT_OK;
    json_t *rows = json_array();
    struct error error;
    json_t *logged = enroll_read_log(config, &error); /* the stores are listed without it too */
    for (size_t i = 0; i < config->credentials_count; i++) {
        const struct config_credential *credential = &config->credentials[i];
        json_t *versions =
            credential->store_dir ? enroll_list_versions(credential, &error) : json_array();
        for (size_t j = 0; j < json_array_size(versions); j++) {
            const json_t *version = json_array_get(versions, j);
            const json_t *keys = json_object_get(version, "keys");
            for (size_t k = 0; k < json_array_size(keys); k++) {
                json_array_append_new(rows,
                                      describe(credential->name, version, json_array_get(keys, k)));
            }
        }
        status = versions && (!credential->store_dir ||
                              enroll_check_files(config, credential, logged, &error))
                     ? status
                     : command_fail(EXIT_FAILED, &error);
        json_decref(versions);
    }
    json_decref(logged);
    output_report(command_option(arguments, "json"), json_pack("{so}", "certificates", rows),
                  print_report);
    return status;
}

const struct command COMMAND_CERT_LIST = {
    .name = "cert list",
    .summary = "List the managed credentials' certificates",
    .options = {OPTION_CONFIG, OPTION_JSON},
    .run_configured = run,
    .needs = {CONFIG_TOKENS | CONFIG_CREDENTIALS},
};
