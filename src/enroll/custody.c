#include "stirvault/custody.h"

#include "stirvault/encoding.h"
#include "stirvault/isolate.h"
#include "stirvault/keys.h"
#include "stirvault/token.h"

/* What a task needs beyond the key. */
struct errand {
    const char *label;
    const struct key_list *hints;
    void *object;
    struct view bytes;
    const struct config_credential *credential;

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
    errand.hints = key->hints;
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
    const struct config_credential *credential = errand->credential;
    struct wanted_key key = {.name = errand->label,
                             .allow_extractable = credential && credential->allow_extractable,
                             .may_have_namesakes = credential && credential->store_dir};
    return (key_describe(errand->object, &key.half) || FAIL(error, "the key is not P-256")) &&
                   token_prove_key(task->token, task->config->state_dir, &key, error)
               ? json_true()
               : NULL;
}

bool custody_prove(const struct custody *key, EVP_PKEY *public_key,
                   const struct config_credential *credential, struct error *error)
{
    return succeeded(run(key, prove_task,
                         (struct errand){.object = public_key,
                                         .credential = credential,
                                         .action = "prove",
                                         .subject = about_key(public_key)},
                         error));
}

static json_t *request_task(const struct token_task *task, struct error *error)
{
    const struct errand *errand = task->argument;
    unsigned char *der = NULL;
    int len =
        token_sign_request(task->token, task->config->state_dir,
                           (struct key_choice){errand->label, errand->hints}, errand->object, error)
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
    return token_sign_bytes(task->token, task->config->state_dir,
                            (struct key_choice){errand->label, errand->hints}, errand->bytes,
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
