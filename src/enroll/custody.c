#include "stirvault/custody.h"

#include "survey.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"
#include "stirvault/isolate.h"
#include "stirvault/keys.h"
#include "stirvault/roster.h"
#include "stirvault/token.h"

#include <errno.h>
#include <string.h>
#include <sys/file.h>

/* What a task needs beyond the key. */
struct errand {
    const char *label;
    void *object;
    struct view bytes;
    bool flag;

    /* For the audit log, as in a token_task. `run` adds the label, and releases the subject. */
    const char *action;
    json_t *subject;
    bool changes_key;
};

static json_t *run(const struct custody *key,
                   json_t *(*task)(const struct token_task *, struct error *), struct errand errand,
                   struct error *error)
{
    errand.label = key->label;
    json_t *subject = json_pack("{so}", "label", json_text(view_of(key->label)));
    json_object_update(subject, errand.subject);
    json_t *result =
        isolate(&(struct token_task){key->config, key->token, task, .argument = &errand,
                                     .action = errand.action, .subject = subject,
                                     .changes_key = errand.changes_key},
                error);
    json_decref(subject);
    json_decref(errand.subject);
    return result;
}

static json_t *about_key(const EVP_PKEY *public_key)
{
    return public_key ? json_pack("{ss}", "key", key_fingerprint(public_key).text) : json_object();
}

static json_t *about_bytes(struct view bytes)
{
    struct digest digest;
    char hex[2 * sizeof digest + 1];
    if (!digest_compute(bytes, &digest)) {
        return NULL;
    }
    hex_write(hex, digest_view(&digest));
    return json_pack("{ss}", "sha256", hex);
}

static bool succeeded(json_t *result)
{
    bool ok = result != NULL;
    json_decref(result);
    return ok;
}

static json_t *list_task(const struct token_task *task, struct error *error)
{
    return token_list_keys(task->token, task->config->state_dir, error);
}

json_t *custody_list(const struct custody *key, struct error *error)
{
    return run(key, list_task, (struct errand){0}, error);
}

static json_t *generate_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    return token_generate_key(task->token, task->config->state_dir, errand->label, error);
}

json_t *custody_generate(const struct custody *key, struct error *error)
{
    return run(key, generate_task, (struct errand){.action = "generate", .changes_key = true},
               error);
}

static json_t *identify_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    return token_identify_key(task->token, task->config->state_dir, errand->label, error);
}

json_t *custody_identify(const struct custody *key, struct error *error)
{
    return run(key, identify_task, (struct errand){0}, error);
}

static json_t *find_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    return token_find_key(task->token, task->config->state_dir, errand->label, error);
}

bool custody_find(const struct custody *key, EVP_PKEY **public_key, struct error *error)
{
    json_t *pem = run(key, find_task, (struct errand){.action = "prove"}, error);
    *public_key = json_is_string(pem) ? key_read_public(json_view(pem), error) : NULL;
    bool ok = json_is_null(pem) || *public_key;
    json_decref(pem);
    return ok;
}

static json_t *prove_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    struct wanted_key key = {.name = errand->label, .allow_extractable = errand->flag};
    return (key_describe(errand->object, &key.half) || FAIL(error, "the key is not P-256")) &&
                   token_prove_key(task->token, task->config->state_dir, &key, error)
               ? json_true()
               : NULL;
}

bool custody_prove(const struct custody *key, EVP_PKEY *public_key, bool allow_extractable,
                   struct error *error)
{
    return succeeded(run(key, prove_task,
                         (struct errand){.object = public_key,
                                         .flag = allow_extractable,
                                         .action = "prove",
                                         .subject = about_key(public_key)},
                         error));
}

static json_t *request_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    unsigned char *der = NULL;
    int len = token_sign_request(task->token, task->config->state_dir, errand->label,
                                 errand->object, error)
                  ? i2d_X509_REQ(errand->object, &der)
                  : 0;
    return len > 0 ? json_base64url((struct view){(const char *)der, (size_t)len}) : NULL;
}

bool custody_sign_request(const struct custody *key, X509_REQ *request, struct buffer *der,
                          struct error *error)
{
    json_t *result =
        run(key, request_task, (struct errand){.object = request, .action = "request"}, error);
    bool ok = result && base64url_decode(der, json_view(result));
    json_decref(result);
    return ok;
}

static json_t *sign_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    struct signature signature;
    return token_sign_bytes(task->token, task->config->state_dir, errand->label, errand->bytes,
                            &signature, error)
               ? json_base64url(signature_view(&signature))
               : NULL;
}

bool custody_sign(const struct custody *key, struct view bytes, struct signature *signature,
                  struct error *error)
{
    json_t *result = run(
        key, sign_task,
        (struct errand){.bytes = bytes, .action = "sign", .subject = about_bytes(bytes)}, error);
    bool ok = result && signature_decode(json_view(result), signature);
    json_decref(result);
    return ok;
}

static json_t *store_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    return token_store_certificate(task->token, task->config->state_dir, errand->label,
                                   errand->object, error)
               ? json_true()
               : NULL;
}

bool custody_store_certificate(const struct custody *key, X509 *certificate, struct error *error)
{
    return succeeded(run(key, store_task,
                         (struct errand){.object = certificate,
                                         .action = "store-certificate",
                                         .subject = about_key(X509_get0_pubkey(certificate))},
                         error));
}

static void add_use(struct buffer *uses, const char *user, const char *name)
{
    buffer_add(uses,
               (struct view){(const char *)&(struct key_use){user, name}, sizeof(struct key_use)});
}

/* A fixed key is named in the configuration, whatever has become of its certificate. A store
 * that cannot be read is for check_unread_stores. */
static void add_uses_of(struct buffer *uses, const struct credential *credential)
{
    if (!credential->has_keys && credential->fixed_key) {
        add_use(uses, credential->name, credential->fixed_key);
    }
    for (size_t i = 0; i < credential->keys_count; i++) {
        if (credential->keys[i].tokens.count > 0) {
            add_use(uses, credential->name, credential->keys[i].grant.name);
        }
    }
}

/* The keys of every token count, since two entries may be two ways to one device. */
static json_t *delete_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    const struct config *config = task->config;
    const struct roster *roster = errand->object;
    struct buffer uses = {0};
    for (size_t i = 0; i < config->tokens_count; i++) {
        if (config->tokens[i].audit_key.text) {
            add_use(&uses, config->tokens[i].name, config->tokens[i].audit_key.text);
        }
    }
    for (size_t i = 0; i < config->credentials_count; i++) {
        const struct config_acme *acme = &config->credentials[i].managed.acme;
        add_uses_of(&uses, roster->credentials[i]);
        if (acme->directory) {
            add_use(&uses, config->credentials[i].name, acme->account_key);
        }
    }
    add_use(&uses, NULL, NULL);
    json_t *count = uses.failed ? NULL
                                : token_delete_key(task->token, config->state_dir, errand->label,
                                                   (const void *)uses.data, error);
    buffer_free(&uses);
    return count;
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
                                const char *label, struct error *error)
{
    for (size_t i = 0; i < config->credentials_count; i++) {
        const struct credential *loaded = roster->credentials[i];
        if (loaded->store_dir && !loaded->has_keys &&
            !survey_rules_out(&config->credentials[i], label)) {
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
    int lock = -1;
    json_t *result = NULL;
    struct roster *roster = roster_read(key->config, ROSTER_KEYS, error);
    if (roster &&
        check_unread_stores(key->config, roster, label.ptr ? label.ptr : key->label, error) &&
        (!public_key || take_from_servers(key, public_key, &lock, error))) {
        struct errand errand = {.object = roster,
                                .action = "delete",
                                .subject = about_key(public_key),
                                .changes_key = true};
        if (label.ptr && !view_is(label, key->label)) {
            json_object_set_new(errand.subject, "label", json_text(label));
            json_object_set_new(errand.subject, "uri", json_text(view_of(key->label)));
        }
        result = run(key, delete_task, errand, error);
    }
    roster_release(roster);
    file_close(&lock);
    return result;
}

bool custody_delete(const struct custody *key, const EVP_PKEY *public_key, int64_t *count,
                    struct error *error)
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
    *count = json_integer_value(result);
    return succeeded(result);
}
