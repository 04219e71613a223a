/* Deleting a key, once nothing is seen to use it. */
#include "stirvault/custody.h"

#include "survey.h"

#include "stirvault/file.h"
#include "stirvault/isolate.h"
#include "stirvault/keys.h"
#include "stirvault/roster.h"
#include "stirvault/token.h"

#include <errno.h>
#include <string.h>
#include <sys/file.h>

struct errand {
    const char *name;
    const struct roster *roster;
};

static void add_use(struct buffer *uses, struct key_use use)
{
    buffer_add(uses, (struct view){(const char *)&use, sizeof use});
}

/* A fixed key is named in the configuration, whatever has become of its certificate. A store
 * that cannot be read is for check_unread_stores. */
static void add_uses_of(struct buffer *uses, const struct credential *credential)
{
    if (!credential->has_keys && credential->fixed_key) {
        add_use(uses, (struct key_use){credential->name, credential->fixed_key});
    }
    for (size_t i = 0; i < credential->keys_count; i++) {
        const struct grant_key *key = &credential->keys[i].grant;
        if (credential->keys[i].tokens.count > 0) {
            add_use(uses, (struct key_use){credential->name, key->name,
                                           credential->store_dir ? &key->half : NULL});
        }
    }
}

/* The keys of every token count, since two entries may be two ways to one device. */
static json_t *delete_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    const struct config *config = task->config;
    const struct roster *roster = errand->roster;
    struct buffer uses = {0};
    for (size_t i = 0; i < config->tokens_count; i++) {
        if (config->tokens[i].audit_key.text) {
            add_use(&uses,
                    (struct key_use){config->tokens[i].name, config->tokens[i].audit_key.text});
        }
    }
    for (size_t i = 0; i < config->credentials_count; i++) {
        const struct config_acme *acme = &config->credentials[i].managed.acme;
        add_uses_of(&uses, roster->credentials[i]);
        if (acme->directory) {
            add_use(&uses, (struct key_use){config->credentials[i].name, acme->account_key});
        }
    }
    add_use(&uses, (struct key_use){0});
    json_t *result = uses.failed ? NULL
                                 : token_delete_key(task->token, config->state_dir, errand->name,
                                                    (const void *)uses.data, error);
    buffer_free(&uses);
    return result;
}

/* Without the directory of locks, no server has run. */
static bool take_from_servers(const struct custody *key, const EVP_PKEY *public_key, int *lock,
                              struct error *error)
{
    struct fingerprint name = key_fingerprint(public_key);
    *lock = token_open_key_lock(key->config->audit.locks_dir, &name);
    if (*lock >= 0 ? flock(*lock, LOCK_EX | LOCK_NB) == 0 : errno == ENOENT) {
        return true;
    }
    return errno == EWOULDBLOCK
               ? FAIL(error, "a running server signs with the key '%s'", key->label)
               : FAIL(error, "cannot tell from %s whether a server signs with the key: %s",
                      key->config->audit.locks_dir, strerror(errno));
}

static bool check_unread_stores(const struct config *config, const struct roster *roster,
                                const json_t *key, struct error *error)
{
    for (size_t i = 0; i < config->credentials_count; i++) {
        const struct credential *loaded = roster->credentials[i];
        if (loaded->store_dir && !loaded->has_keys &&
            !survey_rules_out(&config->credentials[i], key)) {
            return FAIL(error, "cannot tell whether '%s' uses it: %s", loaded->name,
                        loaded->keys_problem);
        }
    }
    return true;
}

static json_t *delete_identified(const struct custody *key, const json_t *identity,
                                 const EVP_PKEY *public_key, struct error *error)
{
    struct view label = json_member(identity, "label");
    bool has_other_name = label.ptr && !view_is(label, key->label);
    int lock = -1;
    json_t *result = NULL;
    struct roster *roster = roster_read(key->config, ROSTER_KEYS, error);
    if (roster && check_unread_stores(key->config, roster, identity, error) &&
        (!public_key || take_from_servers(key, public_key, &lock, error))) {
        json_t *subject = json_pack("{so so* ss*}", "label",
                                    json_text(has_other_name ? label : view_of(key->label)), "uri",
                                    has_other_name ? json_text(view_of(key->label)) : NULL, "key",
                                    public_key ? key_fingerprint(public_key).text : NULL);
        result = isolate(&(struct token_task){key->config, key->token, delete_task,
                                              &(struct errand){key->label, roster},
                                              .action = "delete", subject, .changes_key = true},
                         error);
        json_decref(subject);
    }
    roster_release(roster);
    file_close(&lock);
    return result;
}

json_t *custody_delete(const struct custody *key, const EVP_PKEY *public_key, struct error *error)
{
    json_t *identity = custody_identify(key, error);
    struct view pem = json_member(identity, "public_key");
    EVP_PKEY *found = pem.ptr ? key_read_public(pem, error) : NULL;
    bool ok = identity && (found || !pem.ptr) &&
              (!found || !public_key || EVP_PKEY_eq(found, public_key) == 1 ||
               FAIL(error, "the label '%s' now names another key", key->label));
    json_t *result =
        ok ? delete_identified(key, identity, found ? found : public_key, error) : NULL;
    EVP_PKEY_free(found);
    json_decref(identity);
    return result;
}

bool custody_clear(const struct custody *key, const EVP_PKEY *public_key, bool *went,
                   struct error *error)
{
    json_t *result = custody_delete(key, public_key, error);
    struct view problem = json_member(result, "problem");
    bool ok = result && (!problem.ptr || FAIL(error, "%s", problem.ptr));
    if (went) {
        *went = json_is_true(json_object_get(result, "private_key_gone"));
    }
    json_decref(result);
    return ok;
}
