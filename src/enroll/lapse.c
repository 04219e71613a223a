#include "lapse.h"

#include "confirm.h"
#include "survey.h"
#include "traces.h"

struct lapses {
    const struct config *config;
    const json_t *logged;
    struct revocations stored; /* read only when first needed */
    bool has_read;
    json_t *keys; /* the entries found, by x5u */
};

static bool has_lapsed(struct lapses *lapses, const json_t *key)
{
    struct view chain = json_member(key, "chain");
    if (json_is_true(json_object_get(key, "revoked")) ||
        !traces_logged_revocation(lapses->logged, chain, json_member(key, "x5u").ptr)) {
        return false;
    }
    if (!lapses->has_read) {
        revocations_scan(&lapses->stored, lapses->config->stores_dir, NULL);
        lapses->has_read = true;
    }
    struct digest identity;
    return certificate_identify_pem(chain, &identity) &&
           !revocations_have(buffer_view(&lapses->stored.identities), &identity);
}

/* In any of a store's files, as loaded. False if it is unchanged. */
static bool mark(struct lapses *lapses, const json_t *file)
{
    const json_t *versions[] = {file, json_object_get(file, "current"),
                                json_object_get(file, "previous")};
    bool changed = false;
    for (size_t i = 0; i < ARRAY_LEN(versions); i++) {
        for (size_t j = 0; j < json_array_size(store_keys(versions[i])); j++) {
            json_t *key = json_array_get(store_keys(versions[i]), j);
            if (has_lapsed(lapses, key)) {
                json_object_set_new(key, "revoked", json_true());
                json_object_set(lapses->keys, json_member(key, "x5u").ptr, key);
                changed = true;
            }
        }
    }
    return changed;
}

static const char *const IN_USE[] = {STORE_ACTIVE, STORE_PENDING};

bool lapse_check(const struct config *config, const struct config_credential *credential,
                 const json_t *logged, struct error *error)
{
    struct lapses lapses = {config, logged, .keys = json_object()};
    bool found = false;
    for (size_t i = 0; i < ARRAY_LEN(IN_USE); i++) {
        json_t *file = store_load(credential, IN_USE[i], error);
        found |= mark(&lapses, file);
        json_decref(file);
    }
    if (found) {
        error_set(error,
                  "the audit log says that %.250s was revoked, but the store does not, so a server "
                  "may sign with it; run 'stirvault cert mend --credential %s'",
                  json_object_iter_key(json_object_iter(lapses.keys)), credential->name);
    }
    json_decref(lapses.keys);
    revocations_free(&lapses.stored);
    return !found;
}

static bool mark_files(struct lapses *lapses, const struct config_credential *credential,
                       struct error *error)
{
    int64_t newest = 0;
    bool ok = survey_newest(credential, &newest, error);
    for (int64_t number = 1; ok && number <= newest; number++) {
        json_t *version = store_load_version(credential, number, error);
        ok = store_number(version) != number || !mark(lapses, version) ||
             store_save_version(credential, version, error);
        json_decref(version);
    }
    for (size_t i = 0; ok && i < ARRAY_LEN(IN_USE); i++) {
        json_t *file = store_load(credential, IN_USE[i], error);
        ok = !mark(lapses, file) || store_save(credential, IN_USE[i], file, error);
        json_decref(file);
    }
    return ok;
}

bool lapse_mend(const struct enrollment *enrollment, bool *found, struct error *error)
{
    struct lapses lapses = {enrollment->config, enrollment->logged, .keys = json_object()};
    bool ok = (lapses.keys || FAIL(error, "out of memory")) &&
              mark_files(&lapses, enrollment->credential, error);
    for (void *at = json_object_iter(lapses.keys); ok && at;
         at = json_object_iter_next(lapses.keys, at)) {
        const char *x5u = json_object_iter_key(at);
        enroll_record(enrollment, "revocation-restored", json_pack("{ss}", "x5u", x5u));
        enroll_say(enrollment, "marked as revoked again, as the audit log has it: %s", x5u);
        json_t *keys = json_pack("[O]", json_object_iter_value(at));
        ok = confirm_revoked(enrollment, keys, error) ||
             FAIL_IN(error, "it is revoked, but a server may still be signing with it");
        json_decref(keys);
    }
    *found = json_object_size(lapses.keys) > 0;
    json_decref(lapses.keys);
    revocations_free(&lapses.stored);
    return ok;
}
