/* The keys that renewal made and no longer needs. They are listed in `active` until they are gone,
 * so none is ever forgotten on a token. */
#include "rollover.h"

#include "stirvault/custody.h"
#include "stirvault/keys.h"

void rollover_discard(struct enrollment *enrollment, const json_t *key)
{
    if (!json_is_true(json_object_get(key, "generated"))) {
        return;
    }
    if (!json_object_get(enrollment->active, "discard")) {
        json_object_set_new(enrollment->active, "discard", json_array());
    }
    json_array_append_new(json_object_get(enrollment->active, "discard"),
                          json_pack("{sOsOsO*}", "label", json_object_get(key, "label"), "tokens",
                                    json_object_get(key, "tokens"), "public_key",
                                    json_object_get(key, "public_key")));
}

static bool delete_everywhere(const struct enrollment *enrollment, const json_t *key,
                              struct error *error)
{
    const struct config *config = enrollment->config;
    const json_t *tokens = json_object_get(key, "tokens");
    struct custody custody = {config, .label = json_member(key, "label").ptr};
    EVP_PKEY *public_key = key_read_public(json_member(key, "public_key"), error);
    bool ok = custody.label && enroll_check_key_is_spare(config, custody.label, error) &&
              enroll_check_key_is_not_lost(config, custody.label, public_key, false, error);
    for (size_t i = 0; ok && i < json_array_size(tokens); i++) {
        int64_t count = 0;
        custody.token = config_find_token(config, json_view(json_array_get(tokens, i)));
        ok = custody.token ? custody_delete(&custody, public_key, &count, error)
                           : FAIL(error, "its token is no longer configured");
        if (count > 0) {
            enroll_say(enrollment, "deleted the old key '%s' from token '%s'", custody.label,
                       custody.token->name);
        }
    }
    EVP_PKEY_free(public_key);
    return ok;
}

void rollover_clean_up(struct enrollment *enrollment)
{
    /* After a write that failed, the copy in memory has a switch that never took place. */
    struct error error;
    json_t *active = store_load(enrollment->credential, STORE_ACTIVE, &error);
    if (!active) {
        return;
    }
    json_decref(enrollment->active);
    enrollment->active = active;
    json_t *discard = json_object_get(active, "discard");
    for (size_t i = json_array_size(discard); i-- > 0;) {
        const json_t *key = json_array_get(discard, i);
        if (!delete_everywhere(enrollment, key, &error)) {
            enroll_say(enrollment, "the old key '%s' stays until a later run: %s",
                       json_member(key, "label").ptr, error.text);
        } else if (json_array_remove(discard, i) == 0 && !store_save_active(enrollment, &error)) {
            enroll_say(enrollment, "%s", error.text);
        }
    }
}
