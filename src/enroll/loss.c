/* Absence is not permission: a store that is missing may be lost, not new. */
#include "loss.h"

#include "survey.h"
#include "traces.h"

#include "stirvault/custody.h"
#include "stirvault/isolate.h"

#include <inttypes.h>
#include <string.h>

#define REMEDY "Mount or restore state-dir; if the store is gone for good, add --accept-loss"

/* What is asked about a key, and what is known to answer it. */
struct inquiry {
    const json_t *logged;
    json_t *stored;
    json_t *published;
    const char *label;
    struct fingerprint key; /* empty without a public half */
};

static bool is_stored(const struct inquiry *inquiry)
{
    return json_object_get(inquiry->stored,
                           inquiry->key.text[0] ? inquiry->key.text : inquiry->label);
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
        return FAIL(error, "its store seems lost: %.360s. " REMEDY, doubt->text);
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

/* Leaves `doubt` alone if no key on the token gives any. */
static bool search_token(const struct enrollment *enrollment, const struct config_token *token,
                         struct inquiry *inquiry, struct error *doubt, struct error *error)
{
    json_t *keys = custody_list(&(struct custody){enrollment->config, token}, error);
    for (size_t i = 0; !doubt->text[0] && i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        EVP_PKEY *public_key = key_read_public(json_member(key, "public_key"), error);
        inquiry->label = json_member(key, json_member(key, "label").len > 0 ? "label" : "name").ptr;
        inquiry->key = public_key ? key_fingerprint(public_key) : (struct fingerprint){{0}};
        if (inquiry->label) {
            check_no_trace(inquiry, enrollment->credential, doubt);
        }
        EVP_PKEY_free(public_key);
    }
    bool ok = keys != NULL;
    json_decref(keys);
    return ok;
}

/* Other nodes may publish in the same repository, so only chains for our own tokens' keys count. */
static bool check_is_new(struct enrollment *enrollment, struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    struct inquiry inquiry = {enrollment->logged,
                              .published = traces_in_repository(credential, error)};
    inquiry.stored = inquiry.published ? traces_of_stores(enrollment->config, error) : NULL;
    struct error doubt = {""};
    bool ok = inquiry.stored != NULL;
    for (size_t i = 0; ok && i < credential->tokens_count; i++) {
        ok = search_token(enrollment, credential->tokens[i], &inquiry, &doubt, error);
    }
    json_decref(inquiry.stored);
    json_decref(inquiry.published);
    return ok && (!doubt.text[0] || refuse_or_accept(enrollment, 0, &doubt, error));
}

bool enroll_check_files(const struct config_credential *credential, struct error *error)
{
    return survey_check(credential, error);
}

bool enroll_check_store(struct enrollment *enrollment, struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    int64_t newest = 0;
    int64_t logged = 0;
    if (!survey_check(credential, error) || !find_newest(credential, &newest, error)) {
        return false;
    }
    if (newest > 0 || traces_logged_version(enrollment->logged, credential->name, &logged)) {
        return loss_check_log(enrollment, newest, error);
    }
    if (!check_is_new(enrollment, error)) {
        return false;
    }
    if (!store_keys(enrollment->pending)) {
        enroll_say(enrollment, "%s has no version yet, so it is taken to be new",
                   credential->store_dir);
    }
    return true;
}

/* A chain that was published elsewhere leaves no trace. So while a store is empty, only a key that
 * this state-dir has seen made, or has in a store, is known not to be that store's. */
static bool check_not_lost_by(const struct inquiry *inquiry,
                              const struct config_credential *credential, struct error *doubt)
{
    int64_t newest = 0;
    const char *name = inquiry->key.text[0] ? inquiry->key.text : inquiry->label;
    return find_newest(credential, &newest, doubt) &&
           check_log(inquiry->logged, credential, newest, doubt) &&
           check_no_trace(inquiry, credential, doubt) &&
           (newest > 0 || is_stored(inquiry) || traces_logged(inquiry->logged, "made", name) ||
            FAIL(doubt, "%.200s has no version, and the audit log did not see the key made",
                 credential->store_dir));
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
    struct inquiry inquiry = {.label = label};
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
               : FAIL(error, "%.380s. " REMEDY, doubt.text);
}
