#include "stirvault/custody.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"
#include "stirvault/isolate.h"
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
};

static json_t *run(const struct custody *key,
                   json_t *(*task)(const struct token_task *, struct error *), struct errand errand,
                   struct error *error)
{
    errand.label = key->label;
    return isolate(&(struct token_task){key->config, key->token, task, .argument = &errand}, error);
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
    return run(key, generate_task, (struct errand){0}, error);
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
    json_t *pem = run(key, find_task, (struct errand){0}, error);
    *public_key = json_is_string(pem) ? key_read_public(json_view(pem), error) : NULL;
    bool ok = json_is_null(pem) || *public_key;
    json_decref(pem);
    return ok;
}

static json_t *prove_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    struct config_key key = {
        .key.text = errand->label, .public_key = errand->object, .allow_extractable = errand->flag};
    return token_prove_key(task->token, task->config->state_dir, &key, error) ? json_true() : NULL;
}

bool custody_prove(const struct custody *key, EVP_PKEY *public_key, bool allow_extractable,
                   struct error *error)
{
    return succeeded(run(key, prove_task,
                         (struct errand){.object = public_key, .flag = allow_extractable}, error));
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
    json_t *result = run(key, request_task, (struct errand){.object = request}, error);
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
    json_t *result = run(key, sign_task, (struct errand){.bytes = bytes}, error);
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
    return succeeded(run(key, store_task, (struct errand){.object = certificate}, error));
}

static json_t *delete_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    return token_delete_key(task->config, task->token, errand->label, error);
}

/* Without the directory of locks, no server has run. */
static bool take_from_servers(const struct custody *key, const EVP_PKEY *public_key, int *lock,
                              struct error *error)
{
    *lock = config_open_key_lock(key->config, public_key);
    if (*lock >= 0 ? flock(*lock, LOCK_EX | LOCK_NB) == 0 : errno == ENOENT) {
        return true;
    }
    return errno == EWOULDBLOCK
               ? FAIL(error, "a running server signs with the key '%s'", key->label)
               : FAIL(error, "cannot tell from %s whether a server signs with the key: %s",
                      key->config->locks_dir, strerror(errno));
}

bool custody_delete(const struct custody *key, const EVP_PKEY *public_key, int64_t *count,
                    struct error *error)
{
    int lock = -1;
    json_t *result = !public_key || take_from_servers(key, public_key, &lock, error)
                         ? run(key, delete_task, (struct errand){0}, error)
                         : NULL;
    file_close(&lock);
    *count = json_integer_value(result);
    return succeeded(result);
}
