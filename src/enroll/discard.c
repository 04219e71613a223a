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

static bool delete_from(const struct enrollment *enrollment, const struct custody *key,
                        const EVP_PKEY *public_key, struct error *error)
{
    json_t *identity = custody_identify(key, error);
    bool went = false;
    bool ok = identity && enroll_check_key_is_spare(key->config, identity, error) &&
              enroll_check_key_is_not_lost(key->config, key->label, public_key, false, error) &&
              custody_clear(key, public_key, &went, error);
    if (went) {
        enroll_say(enrollment, "deleted the old key '%s' from token '%s'", key->label,
                   key->token->name);
    }
    json_decref(identity);
    return ok;
}

static bool delete_everywhere(const struct enrollment *enrollment, const json_t *key,
                              struct error *error)
{
    const struct config *config = enrollment->config;
    const json_t *tokens = json_object_get(key, "tokens");
    struct custody custody = {config, .label = json_member(key, "label").ptr};
    EVP_PKEY *public_key = key_read_public(json_member(key, "public_key"), error);
    bool ok = custody.label || FAIL(error, "it has no name");
    for (size_t i = 0; ok && i < json_array_size(tokens); i++) {
        custody.token = config_find_token(config, json_view(json_array_get(tokens, i)));
        ok = custody.token ? delete_from(enrollment, &custody, public_key, error)
                           : FAIL(error, "its token is no longer configured");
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
