#include "versions.h"

#include "stirvault/file.h"
#include "stirvault/isolate.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

struct store_path {
    char text[PATH_MAX];
};

static struct store_path path_of(const struct config_credential *credential, const char *name)
{
    struct store_path path;
    snprintf(path.text, sizeof path.text, "%s/%s", credential->store_dir, name);
    return path;
}

static struct error version_name(int64_t number)
{
    struct error name;
    error_set(&name, "version-%06" PRId64 ".json", number);
    return name;
}

json_t *store_load(const struct config_credential *credential, const char *name,
                   struct error *error)
{
    struct store_path path = path_of(credential, name);
    if (access(path.text, F_OK) != 0 && errno == ENOENT) {
        return json_pack("{si}", "version", STORE_VERSION);
    }
    struct buffer text = {0};
    bool read = file_read(path.text, STORE_FILE_MAX, &text, error);
    json_t *object = read ? json_parse_object(buffer_view(&text), error) : NULL;
    buffer_free(&text);
    if (read && json_integer_value(json_object_get(object, "version")) != STORE_VERSION) {
        error_set(error, "%.400s is damaged, or from a later release", path.text);
        json_decref(object);
        return NULL;
    }
    return object;
}

bool store_save(const struct config_credential *credential, const char *name, json_t *object,
                struct error *error)
{
    json_object_set_new(object, "version", json_integer(STORE_VERSION));
    struct buffer text = {0};
    json_write(&text, object);
    buffer_add_text(&text, "\n");
    bool ok = (!text.failed || FAIL(error, "out of memory")) &&
              file_make_directory(credential->store_dir, 0700, error) &&
              file_replace(path_of(credential, name).text, buffer_view(&text), 0644, error);
    buffer_free(&text);
    return ok;
}

bool store_save_pending(const struct enrollment *enrollment, struct error *error)
{
    return store_save(enrollment->credential, STORE_PENDING, enrollment->pending, error);
}

bool store_save_active(const struct enrollment *enrollment, struct error *error)
{
    return store_save(enrollment->credential, STORE_ACTIVE, enrollment->active, error);
}

json_t *store_load_version(const struct config_credential *credential, int64_t number,
                           struct error *error)
{
    return store_load(credential, version_name(number).text, error);
}

bool store_save_version(const struct config_credential *credential, json_t *version,
                        struct error *error)
{
    return store_save(credential, version_name(store_number(version)).text, version, error);
}

json_t *store_keys(const json_t *version)
{
    return json_object_get(version, "keys");
}

int64_t store_number(const json_t *version)
{
    return json_integer_value(json_object_get(version, "number"));
}

int64_t store_latest(const json_t *active)
{
    return json_integer_value(json_object_get(active, "latest"));
}

void store_begin_pending(struct enrollment *enrollment)
{
    if (!store_keys(enrollment->pending)) {
        int64_t last = store_latest(enrollment->active);
        last = enrollment->lost_up_to > last ? enrollment->lost_up_to : last;
        json_object_set_new(enrollment->pending, "number", json_integer(last + 1));
        json_object_set_new(enrollment->pending, "keys", json_array());
    }
}

json_t *store_key_for(const json_t *keys, const char *token)
{
    for (size_t i = 0; i < json_array_size(keys); i++) {
        if (json_has_text(json_object_get(json_array_get(keys, i), "tokens"), token)) {
            return json_array_get(keys, i);
        }
    }
    return NULL;
}

const struct config_token *store_first_token(const struct enrollment *enrollment, const json_t *key)
{
    const struct config_credential *credential = enrollment->credential;
    for (size_t i = 0; i < credential->tokens_count; i++) {
        if (json_has_text(json_object_get(key, "tokens"), credential->tokens[i]->name)) {
            return credential->tokens[i];
        }
    }
    return NULL;
}

void enroll_say(const struct enrollment *enrollment, const char *format, ...)
{
    char text[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    enrollment->report(enrollment, text);
}

void enroll_record(const struct enrollment *enrollment, const char *event, json_t *members)
{
    json_object_set_new(members, "credential", json_string(enrollment->credential->name));
    isolate_record(enrollment->config, event, members);
}

bool enroll_announce(const struct enrollment *enrollment, const char *event, json_t *members,
                     struct error *error)
{
    json_object_set_new(members, "credential", json_string(enrollment->credential->name));
    return isolate_announce(enrollment->config, event, members, error);
}

bool store_lock(struct enrollment *enrollment, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/credential-%s", enrollment->config->audit.locks_dir,
             enrollment->credential->name);
    if (!file_make_directory(enrollment->config->audit.locks_dir, 0700, error)) {
        return false;
    }
    enrollment->lock = file_open_for_append(path, 0600);
    if (enrollment->lock >= 0 && flock(enrollment->lock, LOCK_EX | LOCK_NB) == 0) {
        return true;
    }
    if (errno == EWOULDBLOCK) {
        enroll_say(enrollment, "waiting for another command to finish with it");
    }
    return (enrollment->lock >= 0 && flock(enrollment->lock, LOCK_EX) == 0) ||
           FAIL(error, "cannot lock %.400s: %s", path, strerror(errno));
}

/* A crash just after a switch leaves the version that was switched to behind, as pending. */
bool store_load_both(const struct config_credential *credential, json_t **active, json_t **pending,
                     struct error *error)
{
    *pending = store_load(credential, STORE_PENDING, error);
    *active = store_load(credential, STORE_ACTIVE, error);
    if (!*active) {
        error_prefix(error, STORE_RECOVERY, credential->name);
    }
    if (!*active || !*pending) {
        json_decref(*active);
        json_decref(*pending);
        *active = *pending = NULL;
        return false;
    }
    if (store_number(*pending) <= store_latest(*active)) {
        json_object_del(*pending, "keys");
    }
    return true;
}

bool enroll_open(struct enrollment *enrollment, struct error *error)
{
    enrollment->lock = -1;
    return store_lock(enrollment, error) &&
           store_load_both(enrollment->credential, &enrollment->active, &enrollment->pending,
                           error);
}

void enroll_close(struct enrollment *enrollment)
{
    json_decref(enrollment->active);
    json_decref(enrollment->pending);
    enrollment->active = enrollment->pending = NULL;
    file_close(&enrollment->lock);
}

static void add_version(json_t *versions, json_t *version, const char *state)
{
    if (store_keys(version)) {
        json_object_set_new(version, "state", json_string(state));
        json_array_append(versions, version);
    }
}

/* A revocation is marked first in the version's own file, and may have got no further. */
static void take_marks(const struct config_credential *credential, const json_t *version)
{
    struct error ignored;
    json_t *own = store_keys(version)
                      ? store_load_version(credential, store_number(version), &ignored)
                      : NULL;
    for (size_t i = 0; i < json_array_size(store_keys(own)); i++) {
        if (json_is_true(json_object_get(json_array_get(store_keys(own), i), "revoked"))) {
            json_object_set_new(json_array_get(store_keys(version), i), "revoked", json_true());
        }
    }
    json_decref(own);
}

json_t *enroll_list_versions(const struct config_credential *credential, struct error *error)
{
    json_t *active = NULL;
    json_t *pending = NULL;
    store_load_both(credential, &active, &pending, error);
    json_t *current = json_object_get(active, "current");
    json_t *previous = json_object_get(active, "previous");
    take_marks(credential, current);
    take_marks(credential, previous);
    json_t *versions = pending ? json_array() : NULL;
    for (int64_t number = 1; versions && number <= store_latest(active); number++) {
        json_t *version = number == store_number(current) ? json_incref(current)
                          : number == store_number(previous)
                              ? json_incref(previous)
                              : store_load_version(credential, number, error);
        add_version(versions, version,
                    version == current    ? "current"
                    : version == previous ? "previous"
                                          : "retired");
        if (!version) {
            json_decref(versions);
            versions = NULL;
        }
        json_decref(version);
    }
    add_version(versions, pending, "pending");
    json_decref(pending);
    json_decref(active);
    return versions;
}
