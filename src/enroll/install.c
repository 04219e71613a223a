/* `cert install`: the manual path, which is how most STI-CAs are used. */
#include "rollover.h"
#include "survey.h"

#include "stirvault/clock.h"
#include "stirvault/custody.h"
#include "stirvault/delegation.h"
#include "stirvault/file.h"
#include "stirvault/keys.h"
#include "stirvault/tnauthlist.h"
#include "stirvault/token.h"

#include <stdio.h>
#include <string.h>

/* The name of the token's key that matches the certificate, or null. Null too, but with `*failed`,
 * if the token cannot be asked. A key with no public half can only be named, and the test signature
 * then decides. */
static json_t *find_label(const struct custody *token, const char *wanted, const X509 *leaf,
                          bool *failed, struct error *error)
{
    json_t *keys = custody_list(token, error);
    json_t *label = NULL;
    *failed = !keys;
    for (size_t i = 0; !label && i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        EVP_PKEY *public_key = key_read_public(json_member(key, "public_key"), error);
        bool named = token_name_fits(wanted, key);
        if (public_key ? (!wanted || named) && EVP_PKEY_eq(public_key, X509_get0_pubkey(leaf)) == 1
                       : named) {
            label = wanted ? json_text(view_of(wanted)) : json_incref(json_object_get(key, "name"));
        }
        EVP_PKEY_free(public_key);
    }
    json_decref(keys);
    return label;
}

static bool prove_and_store(const struct enrollment *enrollment,
                            const struct installation *installation, const struct custody *key,
                            X509 *leaf, struct error *error)
{
    return custody_prove(key, X509_get0_pubkey(leaf), enrollment->credential, error) &&
           (!installation->on_token || custody_store_certificate(key, leaf, error));
}

/* Fills in the entry's label, and the tokens that hold the certificate's key under it. */
static bool find_holders(const struct enrollment *enrollment,
                         const struct installation *installation, X509 *leaf, json_t *key,
                         struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    bool failed = false;
    for (size_t i = 0; !failed && i < credential->tokens_count; i++) {
        const char *known = json_member(key, "label").ptr;
        struct custody custody = {enrollment->config, credential->tokens[i]};
        json_t *label =
            find_label(&custody, known ? known : installation->label, leaf, &failed, error);
        if (label) {
            json_object_set_new(key, "label", label);
            json_array_append_new(json_object_get(key, "tokens"), json_string(custody.token->name));
            custody.label = json_string_value(label);
            failed = !prove_and_store(enrollment, installation, &custody, leaf, error);
        }
    }
    return !failed &&
           (json_object_get(key, "label") ||
            FAIL(error,
                 "the certificate is refused: its key is on none of the credential's tokens%s",
                 installation->label
                     ? " under that label"
                     : "; if it has no public half there, name it with --label or --id"));
}

/* It takes the place of whatever was pending for its tokens. */
static bool put_pending(struct enrollment *enrollment, json_t *key, struct error *error)
{
    store_begin_pending(enrollment);
    json_t *keys = store_keys(enrollment->pending);
    const json_t *tokens = json_object_get(key, "tokens");
    if (json_equal(store_key_for(keys, json_string_value(json_array_get(tokens, 0))), key)) {
        return true;
    }
    if (!survey_check_pending_may_change(enrollment, error)) {
        return false;
    }
    for (size_t i = json_array_size(keys); i-- > 0;) {
        const json_t *other = json_array_get(keys, i);
        bool displaced = false;
        for (size_t j = 0; j < json_array_size(tokens); j++) {
            displaced |= json_has_text(json_object_get(other, "tokens"),
                                       json_string_value(json_array_get(tokens, j)));
        }
        if (displaced) {
            rollover_discard(enrollment, other);
            json_array_remove(keys, i);
        }
    }
    json_array_append(keys, key);
    return store_save_active(enrollment, error) && store_save_pending(enrollment, error);
}

static bool is_current(const struct enrollment *enrollment, const json_t *key)
{
    const json_t *current =
        store_key_for(store_keys(json_object_get(enrollment->active, "current")),
                      store_first_token(enrollment, key)->name);
    return json_equal(json_object_get(current, "chain"), json_object_get(key, "chain")) &&
           json_equal(json_object_get(current, "x5u"), json_object_get(key, "x5u")) &&
           json_equal(json_object_get(current, "tokens"), json_object_get(key, "tokens")) &&
           json_array_size(json_object_get(key, "tokens")) == enrollment->credential->tokens_count;
}

static bool install_managed(struct enrollment *enrollment, const struct installation *installation,
                            struct error *error)
{
    X509 *leaf = rollover_vet_chain(enrollment, installation->chain,
                                    enrollment->credential->managed.spc, error);
    json_t *key = json_pack("{s[]}", "tokens");
    bool ok =
        leaf && find_holders(enrollment, installation, leaf, key, error) &&
        rollover_take_chain(enrollment, key, installation->chain, leaf, installation->x5u, error);
    bool is_news = ok && !is_current(enrollment, key);
    ok = ok && (!is_news || put_pending(enrollment, key, error));
    json_decref(key);
    const struct config_token *uncovered = rollover_find_uncovered(enrollment);
    if (ok && !is_news) {
        enroll_say(enrollment, "that is the current certificate already");
    } else if (ok && uncovered) {
        enroll_say(enrollment, "the switch waits for a certificate for token '%s'",
                   uncovered->name);
    } else if (ok) {
        ok = rollover_switch(enrollment, error);
        rollover_clean_up(enrollment);
    }
    return ok;
}

/* What was there is kept beside it, if it can be read. A second run must not replace that. */
static bool replace_file(const struct config_credential *credential, const certificate_list *chain,
                         const X509 *leaf, struct error *error)
{
    struct buffer path = {0};
    struct buffer old = {0};
    struct buffer new = {0};
    buffer_printf(&path, "%s.previous", credential->certificate_file);
    bool has_old =
        file_read_regular(credential->certificate_file, CERTIFICATE_FILE_MAX, &old, error) &&
        old.len > 0;
    rollover_write_chain(&new, chain, leaf);
    bool ok = (!(path.failed || new.failed) || FAIL(error, "out of memory")) &&
              (!has_old || view_equal(buffer_view(&old), buffer_view(&new)) ||
               file_replace(path.data, buffer_view(&old), 0644, error)) &&
              file_replace(credential->certificate_file, buffer_view(&new), 0644, error);
    buffer_free(&path);
    buffer_free(&old);
    buffer_free(&new);
    return ok;
}

/* That of the certificate that it has; or if that is lost, the new one's own. Empty for a delegate.
 */
static bool find_spc(const struct enrollment *enrollment, const certificate_list *chain,
                     struct spc *spc, struct error *error)
{
    const struct credential *loaded =
        roster_find_credential(enrollment->roster, view_of(enrollment->credential->name));
    certificate_list *old =
        loaded->keys_count > 0 ? certificates_parse(loaded->keys->chain, error) : NULL;
    const X509 *leaf = certificates_find_leaf(old ? old : chain, error);
    *spc = (struct spc){""};
    bool ok = leaf &&
              (delegation_is_in_chain(old ? old : chain) || tnauthlist_read_spc(leaf, spc, error));
    certificates_free(old);
    return ok;
}

static bool install_fixed(const struct enrollment *enrollment,
                          const struct installation *installation, struct error *error)
{
    const struct config_credential *credential = enrollment->credential;
    struct spc spc;
    if (installation->label || installation->x5u) {
        return FAIL(
            error,
            "its key and x5u are fixed in the configuration; add `managed` to change them here");
    }
    X509 *leaf = find_spc(enrollment, installation->chain, &spc, error)
                     ? rollover_vet_chain(enrollment, installation->chain,
                                          spc.text[0] ? spc.text : NULL, error)
                     : NULL;
    bool ok =
        leaf && (validity_holds(certificates_validity(installation->chain, leaf), clock_unix()) ||
                 FAIL(error, "the certificate is refused: it is not valid yet"));
    for (size_t i = 0; ok && i < credential->tokens_count; i++) {
        struct custody key = {enrollment->config, credential->tokens[i], credential->key.text};
        ok = prove_and_store(enrollment, installation, &key, leaf, error);
    }
    if (!ok ||
        !enroll_announce(enrollment, "certificate-taking",
                         json_pack("{ss}", "key", key_fingerprint(X509_get0_pubkey(leaf)).text),
                         error) ||
        !replace_file(credential, installation->chain, leaf, error)) {
        return false;
    }
    enroll_record(enrollment, "certificate-taken",
                  json_pack("{ss}", "key", key_fingerprint(X509_get0_pubkey(leaf)).text));
    enroll_say(enrollment,
               "wrote %s; publish it at a new URL, set that as x5u, and run 'stirvault reload' or "
               "send the server SIGHUP",
               credential->certificate_file);
    return true;
}

bool enroll_install(struct enrollment *enrollment, const struct installation *installation,
                    struct error *error)
{
    return enrollment->credential->store_dir ? install_managed(enrollment, installation, error)
                                             : install_fixed(enrollment, installation, error);
}
