/* `cert mend`. */
#include "lapse.h"
#include "loss.h"
#include "rollover.h"
#include "survey.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static bool is_marked(const json_t *key)
{
    return json_is_true(json_object_get(key, "revoked"));
}

static bool has_revoked_key(const json_t *version)
{
    bool found = false;
    for (size_t i = 0; i < json_array_size(store_keys(version)); i++) {
        found |= is_marked(json_array_get(store_keys(version), i));
    }
    return found;
}

/* A revocation may be known only to another version, or to the old `active`. */
static bool keep_revocations(const struct enrollment *enrollment, const json_t *versions,
                             struct error *error)
{
    struct revocations known = {0};
    revocations_scan(&known, enrollment->config->stores_dir, NULL);
    bool ok = !known.identities.failed || FAIL(error, "out of memory");
    for (size_t i = 0; ok && i < json_array_size(versions); i++) {
        json_t *version = json_array_get(versions, i);
        bool changed = false;
        for (size_t j = 0; j < json_array_size(store_keys(version)); j++) {
            const json_t *key = json_array_get(store_keys(version), j);
            struct digest identity;
            if (!is_marked(key) && certificate_identify_pem(json_member(key, "chain"), &identity) &&
                revocations_have(buffer_view(&known.identities), &identity)) {
                changed |= history_mark_revoked(version, key);
            }
        }
        ok = !changed || store_save_version(enrollment->credential, version, error);
    }
    revocations_free(&known);
    return ok;
}

/* If all are revoked, none is current, and the newest is the previous one. */
static json_t *make_active(const json_t *versions, int64_t newest)
{
    size_t count = json_array_size(versions);
    size_t usable = count;
    while (usable > 0 && has_revoked_key(json_array_get(versions, usable - 1))) {
        usable--;
    }
    const json_t *current = usable > 0 ? json_array_get(versions, usable - 1) : NULL;
    const json_t *previous =
        usable == 1 ? NULL : json_array_get(versions, usable > 0 ? usable - 2 : count - 1);
    return json_pack("{sO?sO?sI}", "current", current, "previous", previous, "latest",
                     (json_int_t)newest);
}

/* Under a second name, so that the store is never without one. */
static bool keep_old_active(const struct enrollment *enrollment, struct error *error)
{
    char random[UUID_SIZE] = "";
    char from[PATH_MAX];
    char to[PATH_MAX + UUID_SIZE];
    uuid_generate(random);
    snprintf(from, sizeof from, "%s/" STORE_ACTIVE, enrollment->credential->store_dir);
    snprintf(to, sizeof to, "%s.before-rebuild-%.8s", from, random);
    if (link(from, to) != 0) {
        return errno == ENOENT || FAIL(error, "cannot keep %.400s: %s", from, strerror(errno));
    }
    enroll_say(enrollment, "the old file is kept as %s", to);
    return true;
}

static void explain(const struct enrollment *enrollment, const json_t *versions)
{
    int64_t current = store_number(json_object_get(enrollment->active, "current"));
    int64_t previous = store_number(json_object_get(enrollment->active, "previous"));
    if (current > 0) {
        enroll_say(enrollment,
                   "version %" PRId64 " is current, as the newest that is not revoked; "
                   "'stirvault check' shows whether it can sign",
                   current);
        enroll_say(enrollment, "the version files do not show a rollback; if there was one, run "
                               "'stirvault cert rollback' again");
    } else {
        enroll_say(enrollment, "every version is revoked, so it signs nothing until 'stirvault "
                               "cert renew' or 'cert install'");
    }
    enroll_say(enrollment, "which keys were waiting for deletion is not known; any that 'stirvault "
                           "key list' still shows are yours to 'key delete'");
    for (size_t i = 0; i < json_array_size(versions); i++) {
        const json_t *version = json_array_get(versions, i);
        bool is_retired = store_number(version) != current && store_number(version) != previous;
        for (size_t j = 0; is_retired && j < json_array_size(store_keys(version)); j++) {
            const json_t *key = json_array_get(store_keys(version), j);
            if (json_is_true(json_object_get(key, "generated"))) {
                enroll_say(enrollment, "renewal made '%s' for the retired version %" PRId64,
                           json_member(key, "label").ptr, store_number(version));
            }
        }
    }
}

static bool rebuild_from(struct enrollment *enrollment, const json_t *versions, struct error *error)
{
    int64_t newest = store_number(json_array_get(versions, json_array_size(versions) - 1));
    if (!loss_check_log(enrollment, newest, error) ||
        !enroll_announce(enrollment, "store-rebuilding", json_object(), error) ||
        !keep_revocations(enrollment, versions, error) || !keep_old_active(enrollment, error)) {
        return false;
    }
    enrollment->active =
        make_active(versions, enrollment->lost_up_to > newest ? enrollment->lost_up_to : newest);
    if (!(enrollment->active || FAIL(error, "out of memory")) ||
        !store_save_active(enrollment, error)) {
        return false;
    }
    enroll_record(
        enrollment, "store-rebuilt",
        json_pack("{sI}", "number",
                  (json_int_t)store_number(json_object_get(enrollment->active, "current"))));
    explain(enrollment, versions);
    return true;
}

/* A switch that was cut short counts as out of order, so that a rebuild is a way past it. */
static bool is_in_order(const struct config_credential *credential, int64_t newest, int64_t *latest)
{
    struct error ignored;
    json_t *active = store_load(credential, STORE_ACTIVE, &ignored);
    *latest = store_latest(active);
    json_decref(active);
    return *latest >= newest && survey_check(credential, &ignored);
}

bool enroll_rebuild(struct enrollment *enrollment, struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    int64_t newest = 0;
    int64_t latest = 0;
    if (!store_lock(enrollment, error) || !survey_newest(credential, &newest, error)) {
        return false;
    }
    if (survey_is_from_later_release(credential)) {
        return FAIL(error, "its store is from a later release");
    }
    bool had_lapsed = false;
    if (!lapse_mend(enrollment, &had_lapsed, error)) {
        return false;
    }
    enrollment->pending = store_load(credential, STORE_PENDING, error);
    if (!enrollment->pending) {
        return FAIL_IN(error, "restore this file, or move it aside");
    }
    if (is_in_order(credential, newest, &latest) && latest > 0) {
        enroll_say(
            enrollment,
            had_lapsed
                ? "no version was switched; if the current one is revoked, it signs nothing until "
                  "'stirvault cert renew', 'cert install' or 'cert rollback'"
                : STORE_ACTIVE " agrees with the version files, and is left as it is");
        return loss_check_log(enrollment, latest, error);
    }
    if (newest == 0) {
        return FAIL(error,
                    "%.300s has no version files; mount or restore state-dir, or move the "
                    "store aside and use 'stirvault cert install' or 'cert renew'",
                    credential->store_dir);
    }
    json_t *versions = survey_load(credential, error);
    bool ok = versions ? rebuild_from(enrollment, versions, error)
                       : FAIL_IN(error, "restore this version's file, or move it aside");
    json_decref(versions);
    return ok;
}
