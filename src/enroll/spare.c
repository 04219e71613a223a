/* Whether the stores, as they stand, have a use for a key. */
#include "survey.h"

#include "stirvault/token.h"

static bool check_spare_in(const struct config_credential *credential, const json_t *key,
                           struct error *error)
{
    if (credential->managed.acme.directory &&
        token_name_fits(credential->managed.acme.account_key, key)) {
        return FAIL(error, "'%s' uses that key, for its ACME account", credential->name);
    }
    if (!survey_check(credential, error)) {
        return survey_rules_out(credential, key) ||
               FAIL_IN(error, "'%s' may use that key", credential->name);
    }
    json_t *versions = enroll_list_versions(credential, error);
    bool spare = versions != NULL;
    for (size_t i = 0; spare && i < json_array_size(versions); i++) {
        const json_t *version = json_array_get(versions, i);
        for (size_t j = 0; spare && j < json_array_size(store_keys(version)); j++) {
            const json_t *entry = json_array_get(store_keys(version), j);
            spare = view_is(json_member(version, "state"), "retired") ||
                    json_is_true(json_object_get(entry, "revoked")) ||
                    !survey_entry_is_for(entry, key) ||
                    FAIL(error, "'%s' uses that key, in its %s version", credential->name,
                         json_member(version, "state").ptr);
        }
    }
    json_decref(versions);
    return spare;
}

bool enroll_check_key_is_spare(const struct config *config, const json_t *key, struct error *error)
{
    for (size_t i = 0; json_object_size(key) > 0 && i < config->credentials_count; i++) {
        if (config->credentials[i].store_dir &&
            !check_spare_in(&config->credentials[i], key, error)) {
            return false;
        }
    }
    return true;
}
