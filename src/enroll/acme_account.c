#include "acme.h"

#include "stirvault/encoding.h"
#include "stirvault/file.h"
#include "stirvault/jws.h"
#include "stirvault/keys.h"
#include "stirvault/secret.h"

#include <limits.h>
#include <openssl/hmac.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>

/* The two named CAs' columns are what their own clients send. */
static const struct acme_profile PROFILES[] = {
    [ACME_RFC9448] = {.reply_member = "tkauth", .wants_distribution_point = true},
    [ACME_MARTINI] = {.padded_identifier = true,
                      .reply_member = "atc",
                      .hashes_spki = true,
                      .empty_subject = true,
                      .wants_distribution_point = true},
    [ACME_PEERINGHUB] = {.padded_identifier = true,
                         .reply_member = "atc",
                         .hashes_spki = true,
                         .bare_account = true,
                         .signs_without_dot = true,
                         .unique_subject = true},
};

bool acme_read_secret(const char *path, struct buffer *secret, struct error *error)
{
    struct buffer contents = {0};
    bool ok = file_read(path, 4 * SECRET_LEN_MAX, &contents, error);
    struct view line = buffer_view(&contents);
    ok = ok && (secret_trim(&line, error) || FAIL_IN(error, "%s", path));
    buffer_add(secret, ok ? line : view_of(""));
    buffer_free(&contents);
    return ok && (!secret->failed || FAIL(error, "out of memory"));
}

static bool save_account(const struct acme *acme, struct error *error)
{
    return store_save(acme->enrollment->credential, STORE_ACCOUNT, acme->account, error);
}

/* While the record says "making", a public half may have been left under the label. A private one
 * is never deleted, even if it fails to sign: another credential or node may have taken it up. */
static bool provide_key(struct acme *acme, struct error *error)
{
    const struct custody *key = &acme->account_key;
    if (!custody_find(key, &acme->account_public_key, error)) {
        return FAIL_IN(error, "the ACME account key '%s' (acme.account-key)", key->label);
    }
    if (!acme->account_public_key) {
        enroll_say(acme->enrollment, "making the ACME account key '%s' in token '%s'", key->label,
                   key->token->name);
        bool interrupted = json_object_get(acme->account, "making") != NULL;
        json_object_set_new(acme->account, "making", json_true());
        json_t *made =
            save_account(acme, error) && (!interrupted || custody_clear(key, NULL, NULL, error))
                ? custody_generate(key, error)
                : NULL;
        acme->account_public_key =
            made ? key_read_public(json_member(made, "public_key"), error) : NULL;
        json_decref(made);
    }
    return acme->account_public_key &&
           (json_object_del(acme->account, "making") != 0 || save_account(acme, error));
}

/* RFC 8555 section 7.3.4. The key is base64url, though some CAs hand it out as base64. */
static json_t *make_binding(const struct acme *acme, const char *url, struct error *error)
{
    struct buffer text = {0};
    struct buffer key = {0};
    bool ok = acme_read_secret(acme->settings->eab_key_file, &text, error) &&
              (base64_decode_either(&key, view_trim(buffer_view(&text))) ||
               FAIL(error, "eab-key-file is not base64url"));
    json_t *header =
        json_pack("{ssssss?}", "alg", "HS256", "kid", acme->settings->eab_kid, "url", url);
    json_t *jwk = acme_jwk(acme);
    struct buffer input = {0};
    jws_write_part(&input, header);
    size_t header_len = input.len;
    buffer_add_text(&input, ".");
    jws_write_part(&input, jwk);
    struct digest mac;
    json_t *binding = NULL;
    if (ok && !input.failed &&
        HMAC(EVP_sha256(), key.data, (int)key.len, (const unsigned char *)input.data, input.len,
             mac.bytes, NULL)) {
        binding =
            json_pack("{ss%ssso}", "protected", input.data, header_len, "payload",
                      input.data + header_len + 1, "signature", json_base64url(digest_view(&mac)));
    }
    json_decref(header);
    json_decref(jwk);
    buffer_free(&input);
    buffer_free(&key);
    buffer_free(&text);
    return binding;
}

static bool fill_application(const struct acme *acme, const char *url, json_t *payload,
                             struct error *error)
{
    const struct config_acme *settings = acme->settings;
    const json_t *meta = json_object_get(acme->directory, "meta");
    const char *terms = json_member(meta, "termsOfService").ptr;
    if (terms && !settings->agrees_to_terms) {
        return FAIL(
            error, "the CA has terms of service, at %.200s; read them, and set acme.agree-to-terms",
            terms);
    }
    if (json_is_true(json_object_get(meta, "externalAccountRequired")) && !settings->eab_kid) {
        return FAIL(error, "the CA requires acme.eab-kid and acme.eab-key-file");
    }
    if (settings->agrees_to_terms) {
        json_object_set_new(payload, "termsOfServiceAgreed", json_true());
    }
    if (settings->contact) {
        json_object_set_new(
            payload, "contact",
            json_pack("[s+]", strchr(settings->contact, ':') ? "" : "mailto:", settings->contact));
    }
    return !settings->eab_kid || json_object_set_new(payload, "externalAccountBinding",
                                                     make_binding(acme, url, error)) == 0;
}

/* Asking again is harmless: a CA that knows the key answers with its account. */
static bool register_account(struct acme *acme, const char *fingerprint, struct error *error)
{
    const char *url = json_member(acme->directory, "newAccount").ptr;
    json_t *payload = acme->profile->bare_account ? NULL : json_object();
    struct acme_reply reply = {0};
    json_object_del(acme->account, "url");
    bool ok = (!payload || fill_application(acme, url, payload, error)) &&
              acme_post(acme, url, payload, &reply, error);
    struct view location = download_answer_header(&reply.answer, "Location");
    ok = ok && (location.len > 0 || FAIL(error, "the CA named no account"));
    if (ok) {
        json_object_set_new(acme->account, "url", json_text(location));
        json_object_set_new(acme->account, "key", json_string(fingerprint));
        json_object_set_new(acme->account, "directory", json_string(acme->settings->directory));
        enroll_say(acme->enrollment, "the ACME account is %.*s", VIEW_ARG(location));
        ok = save_account(acme, error);
    }
    json_decref(payload);
    acme_reply_free(&reply);
    return ok || FAIL_IN(error, "cannot open the ACME account");
}

/* Credentials may share an account key, so only one of them makes it at a time. */
static bool provide_key_alone(struct acme *acme, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/acme-account", acme->enrollment->config->audit.locks_dir);
    int lock = file_open_for_append(path, 0600);
    bool ok = (flock(lock, LOCK_EX) == 0 || FAIL(error, "cannot lock %.400s", path)) &&
              provide_key(acme, error);
    file_close(&lock);
    return ok;
}

bool acme_open(struct acme *acme, const struct enrollment *enrollment, struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    acme->enrollment = enrollment;
    acme->settings = &credential->managed.acme;
    acme->profile = &PROFILES[acme->settings->profile];
    acme->account_key =
        (struct custody){enrollment->config, credential->tokens[0], acme->settings->account_key};
    acme->account = store_load(credential, STORE_ACCOUNT, error);
    if (!acme->account || !acme_get_directory(acme, error) || !provide_key_alone(acme, error)) {
        return false;
    }
    struct fingerprint fingerprint = key_fingerprint(acme->account_public_key);
    bool known = json_object_get(acme->account, "url") &&
                 view_is(json_member(acme->account, "key"), fingerprint.text) &&
                 view_is(json_member(acme->account, "directory"), acme->settings->directory);
    return known || register_account(acme, fingerprint.text, error);
}

void acme_close(struct acme *acme)
{
    json_decref(acme->directory);
    json_decref(acme->account);
    buffer_free(&acme->nonce);
    EVP_PKEY_free(acme->account_public_key);
}
