#include "survey.h"

#include "stirvault/token.h"

#include "stirvault/file.h"

#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

/* 0 for any other file, such as a draft that a crash left. */
static int64_t number_in(const char *name)
{
    struct view rest = view_of(name);
    int64_t number = 0;
    return view_is(view_split(&rest, '-'), "version") &&
                   view_to_int(view_split(&rest, '.'), &number) && view_is(rest, "json") &&
                   number <= INT32_MAX
               ? number
               : 0;
}

bool survey_newest(const struct config_credential *credential, int64_t *newest, struct error *error)
{
    *newest = 0;
    struct dirent **entries = NULL;
    int count = scandir(credential->store_dir, &entries, NULL, NULL);
    if (count < 0) {
        return errno == ENOENT ||
               FAIL(error, "cannot read %.400s: %s", credential->store_dir, strerror(errno));
    }
    for (int i = 0; i < count; i++) {
        int64_t number = number_in(entries[i]->d_name);
        *newest = number > *newest ? number : *newest;
        free(entries[i]);
    }
    free((void *)entries);
    return true;
}

json_t *survey_load(const struct config_credential *credential, struct error *error)
{
    int64_t newest = 0;
    json_t *versions = survey_newest(credential, &newest, error) ? json_array() : NULL;
    for (int64_t number = 1; versions && number <= newest; number++) {
        json_t *version = store_load_version(credential, number, error);
        bool is_absent = json_object_size(version) == 1 && number < newest;
        if (store_number(version) == number && json_array_size(store_keys(version)) > 0) {
            json_array_append(versions, version);
        } else if (!is_absent) {
            if (version) {
                error_set(error, "the file of version %" PRId64 " is damaged", number);
            }
            json_decref(versions);
            versions = NULL;
        }
        json_decref(version);
    }
    return versions;
}

/* A mark of revocation may have reached only one of them. */
static bool have_same_keys(const json_t *version, const json_t *other)
{
    static const char *const MEMBERS[] = {"label", "tokens", "x5u", "chain"};
    size_t count = json_array_size(store_keys(version));
    bool same = count > 0 && count == json_array_size(store_keys(other));
    for (size_t i = 0; same && i < count; i++) {
        for (size_t j = 0; same && j < ARRAY_LEN(MEMBERS); j++) {
            same = json_equal(json_object_get(json_array_get(store_keys(version), i), MEMBERS[j]),
                              json_object_get(json_array_get(store_keys(other), i), MEMBERS[j]));
        }
    }
    return same;
}

static bool is_being_switched_to(const struct config_credential *credential, int64_t number,
                                 const json_t *pending)
{
    struct error ignored;
    json_t *version = store_load_version(credential, number, &ignored);
    bool same = store_number(pending) == number && have_same_keys(version, pending);
    json_decref(version);
    return same;
}

static bool names_a_version(const json_t *active)
{
    const json_t *current = json_object_get(active, "current");
    return json_array_size(store_keys(json_is_null(current) ? json_object_get(active, "previous")
                                                            : current)) > 0;
}

/* Whether every version before the newest is one that `active` knows of. */
static bool only_newest_is_unknown(const struct config_credential *credential, int64_t latest,
                                   int64_t newest)
{
    bool only = true;
    for (int64_t number = latest + 1; only && number < newest; number++) {
        struct error ignored;
        json_t *version = store_load_version(credential, number, &ignored);
        only = version && !store_keys(version);
        json_decref(version);
    }
    return only;
}

bool survey_check(const struct config_credential *credential, struct error *error)
{
    int64_t newest = 0;
    json_t *active = NULL;
    json_t *pending = NULL;
    if (!survey_newest(credential, &newest, error) ||
        !store_load_both(credential, &active, &pending, error)) {
        return false;
    }
    int64_t latest = store_latest(active);
    bool ok = (names_a_version(active) == (latest > 0) ||
               FAIL(error, "%.200s/" STORE_ACTIVE " is damaged; " STORE_RECOVERY,
                    credential->store_dir, credential->name)) &&
              (newest <= latest ||
               (is_being_switched_to(credential, newest, pending) &&
                only_newest_is_unknown(credential, latest, newest)) ||
               FAIL(error,
                    "%.200s/" STORE_ACTIVE " is %s, though there is a version %" PRId64
                    "; " STORE_RECOVERY,
                    credential->store_dir, latest > 0 ? "out of date" : "lost", newest,
                    credential->name));
    json_decref(active);
    json_decref(pending);
    return ok;
}

bool survey_is_from_later_release(const struct config_credential *credential)
{
    struct buffer text = {0};
    struct error ignored;
    json_t *active = store_read_active(credential->store_dir, &text, &ignored)
                         ? json_parse_object(buffer_view(&text), &ignored)
                         : NULL;
    bool later = json_integer_value(json_object_get(active, "version")) > STORE_VERSION;
    json_decref(active);
    buffer_free(&text);
    return later;
}

/* A label may be on every version of a key. It is then the public key that tells. */
bool survey_entry_is_for(const json_t *entry, const json_t *key)
{
    if (!token_name_fits(json_member(entry, "label").ptr, key)) {
        return false;
    }
    struct error ignored;
    struct view stored =
        json_member(entry, json_object_get(entry, "chain") ? "chain" : "public_key");
    bool has_namesakes = json_equal(json_object_get(key, "name"), json_object_get(key, "uri"));
    EVP_PKEY *ours = has_namesakes ? key_read_public(stored, &ignored) : NULL;
    EVP_PKEY *its = ours ? key_read_public(json_member(key, "public_key"), &ignored) : NULL;
    bool differs = its && EVP_PKEY_eq(ours, its) != 1;
    EVP_PKEY_free(ours);
    EVP_PKEY_free(its);
    return !differs;
}

static bool has_key(const json_t *version, const json_t *key)
{
    bool found = false;
    for (size_t i = 0; i < json_array_size(store_keys(version)); i++) {
        found |= survey_entry_is_for(json_array_get(store_keys(version), i), key);
    }
    return found;
}

bool survey_rules_out(const struct config_credential *credential, const json_t *key)
{
    struct error ignored;
    json_t *pending = store_load(credential, STORE_PENDING, &ignored);
    json_t *versions = survey_load(credential, &ignored);
    bool out = pending && json_array_size(versions) > 0 && !has_key(pending, key) &&
               !survey_is_from_later_release(credential);
    for (size_t i = 0; out && i < json_array_size(versions); i++) {
        const json_t *version = json_array_get(versions, i);
        out = store_number(version) == (int64_t)i + 1 && !has_key(version, key);
    }
    json_decref(versions);
    json_decref(pending);
    return out;
}

bool survey_add_version(const struct config_credential *credential, json_t *version,
                        struct error *error)
{
    json_t *there = store_load_version(credential, store_number(version), error);
    bool ok =
        there && (json_object_size(there) == 1
                      ? store_save_version(credential, version, error)
                      : have_same_keys(there, version) ||
                            FAIL(error, "there is another version %" PRId64 "; " STORE_RECOVERY,
                                 store_number(version), credential->name));
    json_decref(there);
    return ok;
}

bool survey_check_pending_may_change(const struct enrollment *enrollment, struct error *error)
{
    int64_t number = store_number(enrollment->pending);
    return !is_being_switched_to(enrollment->credential, number, enrollment->pending) ||
           FAIL(error,
                "the switch to version %" PRId64 " was cut short; finish it with 'stirvault cert "
                "renew', or run 'stirvault cert mend'",
                number);
}
