#include "rollover.h"

#include "publish.h"
#include "survey.h"

#include "stirvault/chain.h"
#include "stirvault/clock.h"
#include "stirvault/custody.h"
#include "stirvault/delegation.h"
#include "stirvault/download.h"
#include "stirvault/guard.h"
#include "stirvault/keys.h"
#include "stirvault/uri.h"

#include <inttypes.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <string.h>

#define X5U_RETRY_FIRST_MS 250
#define X5U_RETRY_MAX_MS 10000

void rollover_write_chain(struct buffer *out, const certificate_list *chain, const X509 *leaf)
{
    certificate_write(out, leaf);
    for (int i = 0; i < sk_X509_num(chain); i++) {
        if (sk_X509_value(chain, i) != leaf) {
            certificate_write(out, sk_X509_value(chain, i));
        }
    }
}

/* With no trust to judge by, the chain must at least hold together. */
static bool check_links(const certificate_list *chain, const X509 *leaf, struct error *error)
{
    bool issued = false;
    for (int i = 0; i < sk_X509_num(chain); i++) {
        X509 *subject = sk_X509_value(chain, i);
        bool named = false;
        bool signs = false;
        for (int j = 0; j < sk_X509_num(chain); j++) {
            X509 *issuer = sk_X509_value(chain, j);
            bool names =
                X509_NAME_cmp(X509_get_issuer_name(subject), X509_get_subject_name(issuer)) == 0;
            named |= names;
            signs |= names && X509_check_ca(issuer) == 1 &&
                     X509_verify(subject, X509_get0_pubkey(issuer)) == 1;
        }
        if (named && !signs) {
            return FAIL(error, "'%s' is not signed by the CA that the chain gives for it",
                        name_format(X509_get_subject_name(subject)).text);
        }
        issued |= subject == leaf && signs;
    }
    return issued || FAIL(error, "the chain lacks the leaf's issuer, which verifiers need");
}

static bool check_path(const struct enrollment *enrollment, const certificate_list *chain,
                       X509 *leaf, struct validity validity, struct error *error)
{
    if (!enrollment->trust) {
        return check_links(chain, leaf, error);
    }
    struct buffer body = {0};
    rollover_write_chain(&body, chain, leaf);
    int64_t now = clock_unix();
    struct chain *judged = chain_judge(buffer_view(&body), enrollment->trust,
                                       now > validity.not_before ? now : validity.not_before);
    struct verdict verdict = {CAUSE_UNTRUSTED, {"out of memory"}};
    enum chain_use use = delegation_is_in_chain(chain) ? USE_NUMBERS : USE_SHAKEN;
    bool ok =
        (judged && chain_for(judged, use, &verdict)) || FAIL(error, "%s", verdict.detail.text);
    chain_release(judged);
    buffer_free(&body);
    return ok;
}

/* What the roster would refuse to sign with must not replace what it does sign with. */
static bool check_kind(const certificate_list *chain, X509 *leaf, const char *spc,
                       struct error *error)
{
    certificate_list *path = certificates_path(chain, leaf);
    struct authority authority = {0};
    struct spc found;
    bool ok = (path || FAIL(error, "out of memory")) && authority_read(path, &authority, error) &&
              (authority.is_delegate == !spc ||
               FAIL(error, spc ? "it is a delegate certificate"
                               : "it is no delegate certificate, or the chain lacks its CA")) &&
              (spc ? chain_check_leaf(leaf, &found, error) : chain_check_signer(leaf, error)) &&
              (!spc || strcmp(found.text, spc) == 0 ||
               FAIL(error, "its SPC is %s, not %s", found.text, spc));
    authority_free(&authority);
    certificates_free(path);
    return ok;
}

X509 *rollover_vet_chain(const struct enrollment *enrollment, const certificate_list *chain,
                         const char *spc, struct error *error)
{
    X509 *leaf = certificates_find_leaf(chain, error);
    bool ok = leaf && check_kind(chain, leaf, spc, error);
    struct validity validity = ok ? certificates_validity(chain, leaf) : (struct validity){0};
    ok = ok &&
         (clock_unix() < validity.not_after ||
          FAIL(error, "it expired at %s", clock_format(validity.not_after).text)) &&
         check_path(enrollment, chain, leaf, validity, error);
    return ok || FAIL_IN(error, "the certificate is refused") ? leaf : NULL;
}

/* Verifiers keep what a URL served for a day or more. */
static bool check_x5u_is_new(const struct enrollment *enrollment, const char *x5u, const X509 *leaf,
                             struct error *error)
{
    size_t index = 0;
    const struct roster_key *key = roster_find_x5u(enrollment->roster, view_of(x5u), &index);
    struct digest identity;
    return !key || (certificate_identify(leaf, &identity) && digest_equal(&key->leaf, &identity)) ||
           FAIL(error, "%s is the x5u of another certificate; each needs a new one", x5u);
}

bool rollover_take_chain(const struct enrollment *enrollment, json_t *key,
                         const certificate_list *chain, const X509 *leaf, const char *x5u,
                         struct error *error)
{
    struct buffer pem = {0};
    struct buffer url = {0};
    rollover_write_chain(&pem, chain, leaf);
    buffer_add_text(&url, x5u);
    bool ok =
        enroll_announce(enrollment, "certificate-taking",
                        json_pack("{ss}", "key", key_fingerprint(X509_get0_pubkey(leaf)).text),
                        error) &&
        (x5u || publish_chain(&enrollment->credential->managed, buffer_view(&pem), &url, error)) &&
        (x5u_check(buffer_view(&url).ptr, error) || FAIL_IN(error, "the x5u")) &&
        check_x5u_is_new(enrollment, url.data, leaf, error) &&
        history_check(enrollment, pem.data, url.data, error);
    if (ok) {
        json_object_set_new(key, "chain", json_string(pem.data));
        json_object_set_new(key, "x5u", json_string(url.data));
        enroll_say(enrollment, "the certificate is valid until %s, and its x5u is %s",
                   clock_format(certificates_validity(chain, leaf).not_after).text, url.data);
        enroll_record(enrollment, "certificate-taken",
                      json_pack("{sOssss}", "label", json_object_get(key, "label"), "key",
                                key_fingerprint(X509_get0_pubkey(leaf)).text, "x5u", url.data));
    }
    buffer_free(&pem);
    buffer_free(&url);
    return ok;
}

const struct config_token *rollover_find_uncovered(const struct enrollment *enrollment)
{
    const struct config_credential *credential = enrollment->credential;
    for (size_t i = 0; i < credential->tokens_count; i++) {
        if (!json_object_get(
                store_key_for(store_keys(enrollment->pending), credential->tokens[i]->name),
                "chain")) {
            return credential->tokens[i];
        }
    }
    return NULL;
}

bool rollover_is_revoked(const struct enrollment *enrollment, const json_t *key,
                         const certificate_list *chain, struct verdict *verdict)
{
    struct digest identity;
    if (json_is_true(json_object_get(key, "revoked")) ||
        (certificate_identify_pem(json_member(key, "chain"), &identity) &&
         revocations_have(enrollment->roster->revoked, &identity))) {
        return !REJECT(verdict, CAUSE_REVOKED, "The certificate has been revoked");
    }
    return enrollment->trust && !trust_check_all(enrollment->trust, chain, verdict);
}

static bool x5u_serves(const struct enrollment *enrollment, const json_t *key,
                       const certificate_list *chain, struct error *error)
{
    const char *x5u = json_member(key, "x5u").ptr;
    struct download download = download_of_chain(x5u, &enrollment->config->fetch);
    /* One that the CA chose is a stranger's URL. */
    download.trusted = !json_is_true(json_object_get(key, "hosted"));
    struct download_answer answer = {0};
    struct verdict verdict;
    bool ok = download_run(&download, &answer, &verdict) || FAIL(error, "%s", verdict.detail.text);
    certificate_list *served = ok ? certificates_parse(buffer_view(&answer.body), error) : NULL;
    const X509 *leaf =
        served ? rollover_vet_chain(enrollment, served, enrollment->credential->managed.spc, error)
               : NULL;
    ok = leaf && (X509_cmp(leaf, certificates_find_leaf(chain, error)) == 0 ||
                  FAIL(error, "it serves another certificate"));
    certificates_free(served);
    download_answer_free(&answer);
    return ok || FAIL_IN(error, "%s does not serve the chain", x5u);
}

static bool await_x5u(const struct enrollment *enrollment, const json_t *key,
                      const certificate_list *chain, struct error *error)
{
    int64_t until_ms = clock_monotonic_ms() + enrollment->wait_seconds * 1000;
    for (int64_t pause_ms = X5U_RETRY_FIRST_MS; !x5u_serves(enrollment, key, chain, error);) {
        if (clock_monotonic_ms() + pause_ms > until_ms) {
            return false;
        }
        if (pause_ms == X5U_RETRY_FIRST_MS) {
            enroll_say(enrollment, "waiting, as %s", error->text);
        }
        clock_sleep_ms(pause_ms);
        pause_ms = pause_ms * 2 < X5U_RETRY_MAX_MS ? pause_ms * 2 : X5U_RETRY_MAX_MS;
    }
    enroll_say(enrollment, "%s serves the chain", json_member(key, "x5u").ptr);
    return true;
}

/* A call may be dated a whole freshness window back, and its `iat` must lie in the validity too.
 * With nothing signing there is no call to spare. */
static bool await_validity(const struct enrollment *enrollment, struct validity validity,
                           struct error *error)
{
    bool is_signing = false;
    const struct credential *loaded =
        roster_find_credential(enrollment->roster, view_of(enrollment->credential->name));
    for (size_t i = 0; i < loaded->keys_count; i++) {
        const struct roster_key *key = &loaded->keys[i];
        is_signing |=
            key->tokens.count > 0 &&
            validity_holds(key->grant.validity, clock_unix() + enrollment->config->api.freshness);
    }
    int64_t from = validity.not_before + (is_signing ? enrollment->config->api.freshness : 0);
    if (from - clock_unix() > enrollment->wait_seconds) {
        return FAIL(error, "the certificate is not valid for calls until %s",
                    clock_format(from).text);
    }
    if (from > clock_unix()) {
        enroll_say(enrollment, "waiting until %s, when it is valid for calls",
                   clock_format(from).text);
    }
    while (from > clock_unix()) {
        clock_sleep_ms(100);
    }
    return true;
}

static bool check_ready(const struct enrollment *enrollment, const json_t *key,
                        const struct config_token *token, struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    certificate_list *chain = certificates_parse(json_member(key, "chain"), error);
    X509 *leaf =
        chain ? rollover_vet_chain(enrollment, chain, credential->managed.spc, error) : NULL;
    struct custody custody = {enrollment->config, token, json_member(key, "label").ptr};
    struct verdict verdict;
    bool ok = leaf &&
              (!rollover_is_revoked(enrollment, key, chain, &verdict) ||
               FAIL(error, "%s", verdict.detail.text)) &&
              (token != store_first_token(enrollment, key) ||
               (await_validity(enrollment, certificates_validity(chain, leaf), error) &&
                await_x5u(enrollment, key, chain, error))) &&
              custody_prove(&custody, X509_get0_pubkey(leaf), credential, error);
    if (ok) {
        enroll_say(enrollment, "token '%s' signs with the key '%s'", token->name, custody.label);
    }
    certificates_free(chain);
    return ok;
}

static bool check_version(const struct enrollment *enrollment, const json_t *version,
                          struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    for (size_t i = 0; i < credential->tokens_count; i++) {
        const struct config_token *token = credential->tokens[i];
        const json_t *key = store_key_for(store_keys(version), token->name);
        if (!(key ? check_ready(enrollment, key, token, error)
                  : FAIL(error, "token '%s' has no key in it", token->name))) {
            return FAIL_IN(error, "not switching to version %" PRId64, store_number(version));
        }
    }
    return true;
}

/* `version` must have a reference of its own. */
static bool make_current(struct enrollment *enrollment, json_t *version, const char *event,
                         struct error *error)
{
    json_t *current = json_object_get(enrollment->active, "current");
    json_object_set(enrollment->active, "previous", current ? current : json_null());
    json_object_set(enrollment->active, "current", version);
    if (!enroll_announce(enrollment, "certificate-switching",
                         json_pack("{sI}", "number", (json_int_t)store_number(version)), error) ||
        !store_save_active(enrollment, error)) {
        return false;
    }
    enroll_record(enrollment, event,
                  json_pack("{sI}", "number", (json_int_t)store_number(version)));
    enroll_say(enrollment,
               "switched to version %" PRId64 "; a running server follows within a second",
               store_number(version));
    return true;
}

bool rollover_switch(struct enrollment *enrollment, struct error *error)
{
    json_t *version = json_pack("{sIsO}", "number", (json_int_t)store_number(enrollment->pending),
                                "keys", store_keys(enrollment->pending));
    bool ok = check_version(enrollment, version, error) &&
              survey_add_version(enrollment->credential, version, error);
    if (ok) {
        const json_t *leaving = store_keys(json_object_get(enrollment->active, "previous"));
        for (size_t i = 0; i < json_array_size(leaving); i++) {
            rollover_discard(enrollment, json_array_get(leaving, i));
        }
        json_object_set_new(enrollment->active, "latest", json_integer(store_number(version)));
        ok = make_current(enrollment, version, "certificate-switched", error);
    }
    if (ok) {
        json_object_clear(enrollment->pending);
        ok = store_save_pending(enrollment, error);
    }
    json_decref(version);
    return ok;
}

bool enroll_roll_back(struct enrollment *enrollment, struct error *error)
{
    json_t *previous = json_incref(json_object_get(enrollment->active, "previous"));
    bool ok = (store_keys(previous) || FAIL(error, "there is no earlier version to go back to")) &&
              check_version(enrollment, previous, error) &&
              make_current(enrollment, previous, "certificate-rolled-back", error);
    json_decref(previous);
    return ok;
}
