/* Absence is not permission: a store that is missing may be lost, not new. */
#include "loss.h"

#include "lapse.h"
#include "survey.h"
#include "traces.h"

#include "stirvault/custody.h"
#include "stirvault/isolate.h"

#include <inttypes.h>
#include <string.h>

#define REMEDY "Mount or restore state-dir; if the store is gone for good, add --accept-loss"
#define REMEDY_IF_NEW \
    "If no earlier store used this key, add --accept-loss; otherwise mount or restore state-dir"
#define LOST "its store seems lost: %.360s. "

/* So many names fit in a record, however long a token makes them. */
#define NAMES_PER_RECORD 50

/* What is asked about a key, and what is known to answer it. */
struct inquiry {
    const json_t *logged;
    json_t *stored;
    json_t *published;
    const char *label;
    struct fingerprint key; /* empty without a public half */
    const char *remedy;
};

static const char *name_of(const struct inquiry *inquiry)
{
    return inquiry->key.text[0] ? inquiry->key.text : inquiry->label;
}

static bool is_stored(const struct inquiry *inquiry)
{
    return json_object_get(inquiry->stored, name_of(inquiry));
}

static bool is_accounted_for(const struct inquiry *inquiry)
{
    return is_stored(inquiry) || traces_logged(inquiry->logged, "made", name_of(inquiry));
}

/* A chain that was given up before its switch is published, and in the log but in no store. */
static bool check_no_trace(const struct inquiry *inquiry,
                           const struct config_credential *credential, struct error *doubt)
{
    const char *file = json_member(inquiry->published, inquiry->key.text).ptr;
    if (file && !is_stored(inquiry) &&
        !traces_logged(inquiry->logged, "taken", inquiry->key.text)) {
        return FAIL(doubt, "no store knows %.200s, which certifies the key '%.64s'", file,
                    inquiry->label);
    }
    return !traces_is_renewal_label(credential, inquiry->label) ||
           json_object_get(inquiry->stored, inquiry->label) ||
           traces_logged(inquiry->logged, "made", inquiry->label) ||
           FAIL(doubt, "no store knows the key '%s', which a renewal made", inquiry->label);
}

static bool check_log(const json_t *logged, const struct config_credential *credential,
                      int64_t newest, struct error *doubt)
{
    int64_t number = 0;
    traces_logged_version(logged, credential->name, &number);
    return number <= newest ||
           FAIL(doubt, "the audit log has a version %" PRId64 " that %.200s lacks", number,
                credential->store_dir);
}

/* By the version files too, for which `active` may not speak. */
static bool find_newest(const struct config_credential *credential, int64_t *newest,
                        struct error *error)
{
    json_t *active = store_load(credential, STORE_ACTIVE, error);
    int64_t latest = store_latest(active);
    json_decref(active);
    bool ok = survey_newest(credential, newest, error);
    *newest = latest > *newest ? latest : *newest;
    return ok;
}

static bool refuse_or_accept(struct enrollment *enrollment, int64_t newest,
                             const struct error *doubt, struct error *error)
{
    if (!enrollment->accepts_loss) {
        return FAIL(error, LOST REMEDY, doubt->text);
    }
    traces_logged_version(enrollment->logged, enrollment->credential->name,
                          &enrollment->lost_up_to);
    enroll_say(enrollment, "going on, though %s", doubt->text);
    return enroll_announce(enrollment, "store-loss-accepted",
                           json_pack("{sIso}", "number", (json_int_t)newest, "detail",
                                     json_text(view_of(doubt->text))),
                           error);
}

bool loss_check_log(struct enrollment *enrollment, int64_t newest, struct error *error)
{
    struct error doubt;
    return check_log(enrollment->logged, enrollment->credential, newest, &doubt) ||
           refuse_or_accept(enrollment, newest, &doubt, error);
}

/* What the tokens of a credential with no version show. */
struct sighting {
    struct error doubt;  /* empty if no key gives any */
    json_t *unaccounted; /* the names that the log does not yet have as such; may be null */
};

static bool search_token(const struct custody *token, const struct config_credential *credential,
                         struct inquiry *inquiry, struct sighting *sighting, struct error *error)
{
    json_t *keys = custody_list(token, error);
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        EVP_PKEY *public_key = key_read_public(json_member(key, "public_key"), error);
        inquiry->label = json_member(key, json_member(key, "label").len > 0 ? "label" : "name").ptr;
        inquiry->key = public_key ? key_fingerprint(public_key) : (struct fingerprint){{0}};
        if (inquiry->label && !sighting->doubt.text[0]) {
            check_no_trace(inquiry, credential, &sighting->doubt);
        }
        if (inquiry->label && !is_accounted_for(inquiry) &&
            !traces_logged(inquiry->logged, "unaccounted", name_of(inquiry))) {
            json_array_append_new(sighting->unaccounted, json_string(name_of(inquiry)));
        }
        EVP_PKEY_free(public_key);
    }
    bool ok = keys != NULL;
    json_decref(keys);
    return ok;
}

/* Other nodes may publish in the same repository, so only chains for our own tokens' keys count. */
static bool search_tokens(const struct config *config, const struct config_credential *credential,
                          const json_t *logged, struct sighting *sighting, struct error *error)
{
    struct inquiry inquiry = {logged, .published = traces_in_repository(credential, error)};
    inquiry.stored = inquiry.published ? traces_of_stores(config, error) : NULL;
    bool ok = inquiry.stored != NULL;
    for (size_t i = 0; ok && i < credential->tokens_count; i++) {
        ok = search_token(&(struct custody){config, credential->tokens[i]}, credential, &inquiry,
                          sighting, error);
    }
    json_decref(inquiry.stored);
    json_decref(inquiry.published);
    return ok;
}

static bool record_unaccounted(const struct enrollment *enrollment, const json_t *names,
                               struct error *error)
{
    bool ok = true;
    for (size_t i = 0; ok && i < json_array_size(names);) {
        json_t *some = json_array();
        for (size_t end = i + NAMES_PER_RECORD; i < end && i < json_array_size(names); i++) {
            json_array_append(some, json_array_get(names, i));
        }
        ok = enroll_announce(enrollment, TRACES_TAKEN_AS_NEW,
                             json_pack("{so}", "unaccounted", some), error);
    }
    return ok;
}

/* If it is not new after all, its keys are among those that nothing accounts for. */
static bool take_as_new(struct enrollment *enrollment, struct error *error)
{
    struct sighting sighting = {.unaccounted = json_array()};
    bool ok =
        (sighting.unaccounted || FAIL(error, "out of memory")) &&
        search_tokens(enrollment->config, enrollment->credential, enrollment->logged, &sighting,
                      error) &&
        (!sighting.doubt.text[0] || refuse_or_accept(enrollment, 0, &sighting.doubt, error)) &&
        record_unaccounted(enrollment, sighting.unaccounted, error);
    json_decref(sighting.unaccounted);
    return ok;
}

bool enroll_check_files(const struct config *config, const struct config_credential *credential,
                        const json_t *logged, struct error *error)
{
    return survey_check(credential, error) && lapse_check(config, credential, logged, error);
}

static bool has_had_version(const json_t *logged, const struct config_credential *credential,
                            int64_t newest)
{
    return newest > 0 || traces_logged_version(logged, credential->name, &(int64_t){0});
}

bool enroll_examine_store(const struct config *config, const struct config_credential *credential,
                          const json_t *logged, struct error *error)
{
    int64_t newest = 0;
    if (!enroll_check_files(config, credential, logged, error) ||
        !find_newest(credential, &newest, error)) {
        return false;
    }
    struct sighting sighting = {0};
    if (has_had_version(logged, credential, newest)) {
        check_log(logged, credential, newest, &sighting.doubt);
    } else {
        search_tokens(config, credential, logged, &sighting, error);
    }
    return !sighting.doubt.text[0] ||
           FAIL(error, LOST REMEDY " to 'cert renew' or 'cert install'", sighting.doubt.text);
}

bool enroll_check_store(struct enrollment *enrollment, struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    int64_t newest = 0;
    if (!enroll_check_files(enrollment->config, credential, enrollment->logged, error) ||
        !find_newest(credential, &newest, error)) {
        return false;
    }
    if (has_had_version(enrollment->logged, credential, newest)) {
        return loss_check_log(enrollment, newest, error);
    }
    if (!take_as_new(enrollment, error)) {
        return false;
    }
    if (!store_keys(enrollment->pending)) {
        enroll_say(enrollment, "%s has no version yet, so it is taken to be new",
                   credential->store_dir);
    }
    return true;
}

/* A chain that was published elsewhere leaves no trace. So while a store is empty, only a key that
 * this state-dir has seen made, or has in a store, is known not to be that store's; and a key that
 * was in doubt when a store was taken to be new stays so. */
static bool check_not_lost_by(struct inquiry *inquiry, const struct config_credential *credential,
                              struct error *doubt)
{
    int64_t newest = 0;
    bool is_anothers = inquiry->key.text[0] && is_stored(inquiry) &&
                       !traces_logged_taking(inquiry->logged, credential->name, inquiry->key.text);
    if (!find_newest(credential, &newest, doubt) ||
        !(is_anothers || check_log(inquiry->logged, credential, newest, doubt)) ||
        !check_no_trace(inquiry, credential, doubt)) {
        return false;
    }
    if (is_accounted_for(inquiry) ||
        (newest > 0 && !traces_logged(inquiry->logged, "unaccounted", name_of(inquiry)))) {
        return true;
    }
    inquiry->remedy = REMEDY_IF_NEW;
    return newest > 0
               ? FAIL(doubt, "it was on the token already when a store was taken to be new, and "
                             "the audit log did not see it made")
               : FAIL(doubt, "%.200s has no version, and the audit log did not see the key made",
                      credential->store_dir);
}

static bool have_one_repository(const struct config_managed *a, const struct config_managed *b)
{
    return b && strcmp(a->spc, b->spc) == 0 &&
           view_equal(view_of(a->repository_dir), view_of(b->repository_dir));
}

static bool check_not_lost(const struct config *config, struct inquiry *inquiry,
                           struct error *doubt)
{
    const struct config_managed *read = NULL;
    json_t *logged = NULL;
    bool ok = true;
    for (size_t i = 0; ok && i < config->credentials_count; i++) {
        const struct config_credential *credential = &config->credentials[i];
        if (!credential->store_dir) {
            continue;
        }
        if (!read) {
            inquiry->logged = logged = enroll_read_log(config, doubt);
            inquiry->stored = logged ? traces_of_stores(config, doubt) : NULL;
        }
        if (inquiry->stored && !have_one_repository(&credential->managed, read)) {
            json_decref(inquiry->published);
            inquiry->published = traces_in_repository(credential, doubt);
        }
        read = &credential->managed;
        ok = (inquiry->published && check_not_lost_by(inquiry, credential, doubt)) ||
             FAIL_IN(doubt, "'%s' may use that key", credential->name);
    }
    json_decref(logged);
    json_decref(inquiry->stored);
    json_decref(inquiry->published);
    return ok;
}

bool enroll_check_key_is_not_lost(const struct config *config, const char *label,
                                  const EVP_PKEY *public_key, bool accepts_loss,
                                  struct error *error)
{
    struct inquiry inquiry = {.label = label, .remedy = REMEDY};
    if (public_key) {
        inquiry.key = key_fingerprint(public_key);
    }
    struct error doubt;
    if (check_not_lost(config, &inquiry, &doubt)) {
        return true;
    }
    return accepts_loss
               ? isolate_announce(config, "key-loss-accepted",
                                  json_pack("{soss*so}", "label", json_text(view_of(label)), "key",
                                            public_key ? inquiry.key.text : NULL, "detail",
                                            json_text(view_of(doubt.text))),
                                  error)
               : FAIL(error, "%.380s. %s", doubt.text, inquiry.remedy);
}
