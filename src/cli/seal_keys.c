#include "seal_keys.h"

#include "command.h"

#include "stirvault/enroll.h"
#include "stirvault/file.h"
#include "stirvault/store.h"

struct search {
    struct seal_keys *keys;
    const struct config_credential *credential;
    struct revocations revoked;
};

static void add(struct seal_keys *keys, struct seal_key entry)
{
    if (entry.key) {
        entry.fingerprint = key_fingerprint(entry.key);
        keys->entries.failed |= !key_list_add(&keys->held, entry.key);
    }
    buffer_add(&keys->entries, (struct view){(const char *)&entry, sizeof entry});
}

static void add_all(struct seal_keys *keys, const struct key_list *list, struct seal_key entry)
{
    for (size_t i = 0; list && i < list->count; i++) {
        entry.key = list->keys[i];
        add(keys, entry);
    }
}

static void add_token(struct seal_keys *keys, const struct config_token *token)
{
    struct seal_key entry = {.token = token->name, .is_audit_key = token->audit_key.text != NULL};
    add(keys, entry);
    add_all(keys, token->audit_public_keys, entry);
    if (token->problem) {
        struct error warning;
        error_set(&warning, "warning: %s", token->problem);
        command_fail(EXIT_OK, &warning);
    }
}

/* It takes the chain over. */
static bool add_leaf(const struct search *search, certificate_list *chain, struct error *error)
{
    const X509 *leaf = chain ? certificates_find_leaf(chain, error) : NULL;
    struct seal_key entry = {leaf ? X509_get0_pubkey(leaf) : NULL};
    struct digest identity;
    bool ok = leaf && ((entry.key && certificate_identify(leaf, &identity)) ||
                       FAIL(error, "its key cannot be read"));
    entry.is_revoked = ok && revocations_have(buffer_view(&search->revoked.identities), &identity);
    for (size_t i = 0; ok && i < search->credential->tokens_count; i++) {
        entry.token = search->credential->tokens[i]->name;
        add(search->keys, entry);
    }
    certificates_free(chain);
    return ok;
}

/* Every key that a managed credential has had may have sealed. */
static bool add_stored_keys(const struct search *search, struct error *error)
{
    json_t *versions = enroll_list_versions(search->credential, error);
    for (size_t i = 0; i < json_array_size(versions); i++) {
        const json_t *entries = json_object_get(json_array_get(versions, i), "keys");
        for (size_t j = 0; j < json_array_size(entries); j++) {
            struct error ignored; /* a renewal under way has keys with no chain */
            add_leaf(search,
                     certificates_parse(json_member(json_array_get(entries, j), "chain"), &ignored),
                     &ignored);
        }
    }
    json_decref(versions);
    return versions != NULL;
}

static void add_credential(const struct search *search)
{
    const struct config_credential *credential = search->credential;
    struct error error;
    bool ok = !credential->store_dir || add_stored_keys(search, &error);
    ok &= !credential->certificate_file ||
          add_leaf(search, command_read_certificates(credential->certificate_file, &error), &error);
    if (!ok) {
        error_prefix(&error, "warning: seals by credential '%s' may not be provable",
                     credential->name);
        command_fail(EXIT_OK, &error);
    }
}

static bool add_file(struct seal_keys *keys, const char *path, struct error *error)
{
    struct buffer pem = {0};
    struct key_list list = {0};
    bool ok = file_read(path, CERTIFICATE_FILE_MAX, &pem, error) &&
              (key_list_read(&list, buffer_view(&pem), error) || FAIL_IN(error, "%s", path));
    add_all(keys, &list, (struct seal_key){0});
    key_list_free(&list);
    buffer_free(&pem);
    return ok;
}

bool seal_keys_gather(struct seal_keys *keys, const struct config *config, const char *key_file,
                      struct error *error)
{
    if (key_file && !add_file(keys, key_file, error)) {
        return false;
    }
    add_all(keys, config->audit.seal_keys, (struct seal_key){0});
    for (size_t i = 0; i < config->tokens_count; i++) {
        add_token(keys, &config->tokens[i]);
    }
    struct search search = {keys};
    if (config->credentials_count > 0) {
        revocations_scan(&search.revoked, config->stores_dir, NULL);
    }
    for (size_t i = 0; i < config->credentials_count; i++) {
        search.credential = &config->credentials[i];
        add_credential(&search);
    }
    revocations_free(&search.revoked);
    return !keys->entries.failed || FAIL(error, "out of memory");
}

void seal_keys_free(struct seal_keys *keys)
{
    buffer_free(&keys->entries);
    key_list_free(&keys->held);
}

struct audit_inquiry seal_keys_inquiry(const struct seal_keys *keys, const struct config *config,
                                       const char *sealers_dir)
{
    return (struct audit_inquiry){.directory = config->audit.dir,
                                  .keys = (const void *)keys->entries.data,
                                  .keys_count = keys->entries.len / sizeof(struct seal_key),
                                  .sealers_dir = sealers_dir,
                                  .sealers_are_its_own = true,
                                  .retention_days = config->audit.retention_days,
                                  .max_unsealed = INT64_MAX};
}
