#include "key_life.h"

#include "lab_ca.h"

#include "stirvault/custody.h"
#include "stirvault/isolate.h"
#include "stirvault/request.h"
#include "stirvault/token.h"

#include <stdio.h>

#define SIGNING_PATIENCE_MS 60000

struct mortal {
    struct custody key;
    json_t *made; /* as custody_generate gives it */
    EVP_PKEY *public_key;
    X509_REQ *request;
};

/* A step sets `detail` whether it fails or not. */
typedef bool step(struct mortal *mortal, struct error *detail);

static bool say(json_t *result, const char *member, struct error *detail)
{
    struct buffer text = {0};
    json_t *value = member ? json_object_get(result, member) : result;
    json_write(&text, value);
    if (result) {
        error_set(detail, "%s%s%s", member ? member : "", member ? ": " : "",
                  json_is_string(value) ? json_string_value(value) : buffer_view(&text).ptr);
    }
    buffer_free(&text);
    json_decref(result);
    return result != NULL;
}

static json_t *run(struct mortal *mortal, const char *action,
                   json_t *(*task)(const struct token_task *, struct error *), struct error *error)
{
    bool deletes = view_is(view_of(action), "delete");
    json_t *subject = json_pack("{so}", "label", json_text(view_of(mortal->key.label)));
    json_t *result =
        isolate(&(struct token_task){mortal->key.config, mortal->key.token, task, mortal,
                                     SIGNING_PATIENCE_MS, action, subject, deletes},
                error);
    json_decref(subject);
    return result;
}

static bool generate(struct mortal *mortal, struct error *detail)
{
    mortal->made = custody_generate(&mortal->key, detail);
    if (mortal->made) {
        mortal->key.label = json_member(mortal->made, "name").ptr;
        mortal->public_key = key_read_public(json_member(mortal->made, "public_key"), detail);
    }
    return mortal->public_key && say(json_incref(mortal->made), "unset", detail);
}

static bool list(struct mortal *mortal, struct error *detail)
{
    json_t *keys = custody_list(&mortal->key, detail);
    size_t ours = 0;
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        ours += token_name_fits(mortal->key.label, key) &&
                json_equal(json_object_get(key, "public_key"),
                           json_object_get(mortal->made, "public_key"));
    }
    if (keys) {
        error_set(detail, "of %zu private keys, %zu has its name and its public key",
                  json_array_size(keys), ours);
    }
    json_decref(keys);
    return ours == 1;
}

static json_t *report_task(const struct token_task *task, struct error *error)
{
    const struct mortal *mortal = task->argument;
    return token_report_key(task->token, task->config->state_dir,
                            (struct key_choice){mortal->key.label}, "probe", error);
}

static bool report(struct mortal *mortal, struct error *detail)
{
    return say(run(mortal, "report", report_task, detail), "attributes", detail);
}

static bool request(struct mortal *mortal, struct error *detail)
{
    X509_REQ *blank =
        request_make(&(struct request_fields){"0LAB", "stirvault probe", "US"}, detail);
    struct buffer der = {0};
    if (blank && custody_sign_request(&mortal->key, blank, &der, detail)) {
        mortal->request = d2i_X509_REQ(
            NULL, &(const unsigned char *){(const unsigned char *)der.data}, (long)der.len);
        error_set(detail, "a request of %zu bytes", der.len);
    }
    buffer_free(&der);
    X509_REQ_free(blank);
    return mortal->request && X509_REQ_verify(mortal->request, mortal->public_key) == 1;
}

static bool install(struct mortal *mortal, struct error *detail)
{
    return custody_prove(&mortal->key, mortal->public_key, NULL, detail) &&
           say(json_string("the server would take the key"), NULL, detail);
}

static bool store_certificate(struct mortal *mortal, struct error *detail)
{
    struct buffer roots = {0};
    struct buffer pem = {0};
    error_set(detail, "there is no request to make a certificate from");
    certificate_list *chain = mortal->request && lab_ca_issue(mortal->request, &roots, &pem)
                                  ? certificates_parse(buffer_view(&pem), detail)
                                  : NULL;
    bool ok = chain && custody_store_certificate(&mortal->key, sk_X509_value(chain, 0), detail);
    certificates_free(chain);
    buffer_free(&roots);
    buffer_free(&pem);
    return ok && say(json_string("'cert install --on-token' would work"), NULL, detail);
}

static json_t *sign_task(const struct token_task *task, struct error *error)
{
    const struct mortal *mortal = task->argument;
    struct wanted_key key = {"probe", mortal->key.label};
    return key_describe(mortal->public_key, &key.half)
               ? token_exercise(task->token, task->config->state_dir, &key, SIGNING_PATIENCE_MS,
                                error)
               : NULL;
}

static bool sign(struct mortal *mortal, struct error *detail)
{
    return say(run(mortal, "probe", sign_task, detail), NULL, detail);
}

static json_t *libp11_task(const struct token_task *task, struct error *error)
{
    const struct mortal *mortal = task->argument;
    return token_sign_through_libp11(task->token, task->config->state_dir, mortal->key.label,
                                     mortal->public_key, error)
               ? json_string("programs built on libp11 and OpenSSL can sign with the key too")
               : NULL;
}

static bool ask_libp11(struct mortal *mortal, struct error *detail)
{
    return say(run(mortal, "probe", libp11_task, detail), NULL, detail);
}

/* Nothing can be using a key that was made for this, so no other tenant's trouble may keep it. */
static json_t *delete_task(const struct token_task *task, struct error *error)
{
    const struct mortal *mortal = task->argument;
    return token_delete_key(task->token, task->config->state_dir, mortal->key.label,
                            &(struct key_use){0}, error);
}

static bool destroy(struct mortal *mortal, struct error *detail)
{
    json_t *result = run(mortal, "delete", delete_task, detail);
    bool has_problem = json_object_get(result, "problem") != NULL;
    bool is_gone = json_is_true(json_object_get(result, "private_key_gone"));
    if (result && has_problem) {
        error_set(detail, "%s", json_member(result, "problem").ptr);
    } else if (result) {
        error_set(detail, "%zu objects went", json_array_size(json_object_get(result, "deleted")));
    }
    json_decref(result);
    return (is_gone && !has_problem) || FAIL_IN(detail, "'%s' may be left", mortal->key.label);
}

static bool roll_over(struct mortal *mortal, struct error *detail)
{
    return generate(mortal, detail) && install(mortal, detail) && sign(mortal, detail);
}

json_t *key_life_run(const struct config *config, const struct config_token *token,
                     const char *label)
{
    static const struct {
        const char *name;
        step *take;
        size_t whose;
        bool is_optional; /* stirvault can do without it */
    } STEPS[] = {
        {"generate", generate},       {"list", list},
        {"report", report},           {"request", request},
        {"install", install},         {"store certificate", store_certificate, .is_optional = true},
        {"sign under load", sign},    {"libp11", ask_libp11, .is_optional = true},
        {"rollover", roll_over, 1},   {"delete", destroy},
        {"sign after that", sign, 1}, {"delete the next", destroy, 1},
    };
    char next_label[128];
    snprintf(next_label, sizeof next_label, "%s-next", label);
    struct mortal mortals[] = {{{config, token, label}}, {{config, token, next_label}}};
    json_t *steps = json_array();
    bool all = true;
    for (size_t i = 0; i < ARRAY_LEN(STEPS); i++) {
        struct mortal *mortal = &mortals[STEPS[i].whose];
        bool can = mortal->made || i == 0 || (STEPS[i].take == roll_over && mortals[0].made);
        struct error detail = {"not tried, for want of a key"};
        bool ok = can && STEPS[i].take(mortal, &detail);
        all &= ok || STEPS[i].is_optional;
        json_array_append_new(steps, json_pack("{ss sb sb so}", "step", STEPS[i].name, "ok", ok,
                                               "needed", !STEPS[i].is_optional, "detail",
                                               json_text(view_of(detail.text))));
    }
    for (size_t i = 0; i < ARRAY_LEN(mortals); i++) {
        json_decref(mortals[i].made);
        EVP_PKEY_free(mortals[i].public_key);
        X509_REQ_free(mortals[i].request);
    }
    return json_pack("{sbso}", "ok", all, "steps", steps);
}
