/* A credential whose certificates are in the store, and how they get there. */
#include "schema.h"

#include "stirvault/file.h"
#include "stirvault/tnauthlist.h"
#include "stirvault/uri.h"

#include <stdlib.h>
#include <string.h>

#define ACTIVE_FILE_MAX (4 * 1024 * 1024)

static bool value_spc(struct reader *reader, const struct setting *setting, const char *text,
                      void *out)
{
    struct error error;
    return spc_check(text, &error) ? value_text(reader, setting, text, out)
                                   : reader_fail(reader, "%s", error.text);
}

static bool value_profile(struct reader *reader, const struct setting *setting, const char *text,
                          void *out)
{
    (void)setting;
    static const char *const NAMES[] = {
        [ACME_RFC9448] = "rfc9448", [ACME_MARTINI] = "martini", [ACME_PEERINGHUB] = "peeringhub"};
    for (size_t i = 0; i < ARRAY_LEN(NAMES); i++) {
        if (strcmp(text, NAMES[i]) == 0) {
            *(enum acme_profile_name *)out = (enum acme_profile_name)i;
            return true;
        }
    }
    return reader_fail(reader, "'%s' is not rfc9448, martini or peeringhub", text);
}

/* These secrets are only named here. They can get a certificate, so no snapshot holds them. */
#define OWNER struct config_acme
static const struct setting ACME_SETTINGS[] = {
    {ONE("directory", directory), .read = value_url, .required = true},
    {ONE("profile", profile), .read = value_profile, .fallback = "rfc9448"},
    {ONE("contact", contact), .read = value_text},
    {ONE("agree-to-terms", agrees_to_terms), .read = value_boolean},
    {ONE("account-key", account_key), .read = value_text, .fallback = "stirvault-acme"},
    {ONE("eab-kid", eab_kid), .read = value_text},
    {ONE("eab-key-file", eab_key_file), .read = value_path},
    {ONE("hosted-x5u", hosted_x5u), .read = value_boolean},
    {ONE("certificate-days", certificate_days), INTEGER(1, 3650)},
    {0},
};
#undef OWNER

static bool finish_acme(struct reader *reader, void *object)
{
    const struct config_acme *acme = object;
    return !acme->eab_kid == !acme->eab_key_file ||
           reader_fail_at(reader, "eab-kid", "goes together with eab-key-file");
}

static const struct section ACME_SECTION = {ACME_SETTINGS, finish_acme};

#define OWNER struct config_sti_pa
static const struct setting STI_PA_SETTINGS[] = {
    {ONE("url", url), .read = value_base_url, .required = true},
    {ONE("user", user), .read = value_text, .required = true},
    {ONE("password-file", password_file), .read = value_path, .required = true},
    {ONE("account", account), .read = value_name},
    {0},
};
#undef OWNER

static const struct section STI_PA_SECTION = {STI_PA_SETTINGS, NULL};

#define OWNER struct config_managed
static const struct setting MANAGED_SETTINGS[] = {
    {ONE("spc", spc), .read = value_spc, .required = true},
    {ONE("organization", organization), .read = value_text},
    {ONE("country", country), .read = value_text, .fallback = "US"},
    {ONE("repository-dir", repository_dir), .read = value_path},
    {ONE("repository-url", repository_url), .read = value_base_url},
    {ONE("shared-key", shares_key), .read = value_boolean},
    {ONE("renew-before-days", renew_before_days), INTEGER(1, 3650)},
    {ONE("acme", acme), .section = &ACME_SECTION},
    {ONE("sti-pa", sti_pa), .section = &STI_PA_SECTION},
    {0},
};
#undef OWNER

static bool finish_managed(struct reader *reader, void *object)
{
    const struct config_managed *managed = object;
    if (!managed->repository_dir != !managed->repository_url) {
        return reader_fail_at(reader, "repository-dir", "goes together with repository-url");
    }
    if (!managed->acme.directory) {
        return true;
    }
    if (!managed->sti_pa.url || !managed->organization) {
        return reader_fail_at(reader, "acme", "needs sti-pa and organization");
    }
    return managed->repository_dir || managed->acme.hosted_x5u ||
           reader_fail_at(reader, "acme", "needs repository-dir and repository-url, or hosted-x5u");
}

const struct section MANAGED_SECTION = {MANAGED_SETTINGS, finish_managed};

static void release_json(void *json)
{
    json_decref(json);
}

static void release_certificates(void *list)
{
    certificates_free(list);
}

/* A token that the credential no longer lists is passed over. */
static bool take_tokens(struct config *config, const struct config_credential *credential,
                        const json_t *names, struct config_key *key)
{
    key->tokens = store_allocate(config, credential->tokens_count, sizeof *key->tokens);
    for (size_t i = 0; key->tokens && i < credential->tokens_count; i++) {
        if (json_has_text(names, credential->tokens[i]->name)) {
            key->tokens[key->tokens_count++] = credential->tokens[i];
        }
    }
    return key->tokens != NULL;
}

static bool read_key(struct config *config, const struct config_credential *credential,
                     const json_t *entry, bool signs, struct config_key *key, struct error *error)
{
    key->key = (struct config_text){json_member(entry, "label").ptr, credential->store_dir};
    key->x5u = json_member(entry, "x5u").ptr;
    if (!key->key.text || !key->x5u || !x5u_check(key->x5u, error)) {
        return FAIL(error, "a key has no label, or no valid x5u");
    }
    key->certificates = store_keep(config, certificates_parse(json_member(entry, "chain"), error),
                                   release_certificates);
    return key->certificates &&
           take_tokens(config, credential, signs ? json_object_get(entry, "tokens") : NULL, key);
}

/* The previous version's keys, and revoked ones, have no tokens: their x5u is still ours to
 * resolve, but they sign nothing. */
static bool read_active(struct config *config, struct config_credential *credential,
                        const json_t *active, struct error *error)
{
    const json_t *current = json_object_get(json_object_get(active, "current"), "keys");
    const json_t *previous = json_object_get(json_object_get(active, "previous"), "keys");
    size_t signing = json_array_size(current);
    size_t count = signing + json_array_size(previous);
    if (json_integer_value(json_object_get(active, "version")) != CONFIG_STORE_VERSION) {
        return FAIL(error, "it is damaged, or from a later release");
    }
    if (signing == 0) {
        return true;
    }
    credential->keys = store_allocate(config, count, sizeof *credential->keys);
    credential->keys_count = count;
    bool ok = credential->keys &&
              (count <= CONFIG_KEYS_PER_CREDENTIAL_MAX || FAIL(error, "it has too many keys"));
    for (size_t i = 0; ok && i < count; i++) {
        const json_t *entry =
            i < signing ? json_array_get(current, i) : json_array_get(previous, i - signing);
        bool revoked = json_is_true(json_object_get(entry, "revoked"));
        credential->has_revoked_key |= i < signing && revoked;
        ok = read_key(config, credential, entry, i < signing && !revoked, &credential->keys[i],
                      error);
    }
    return ok;
}

bool managed_read_keys(struct reader *reader, struct config_credential *credential)
{
    struct config *config = reader->config;
    struct buffer path = {0};
    buffer_printf(&path, "%s/credentials/%s", config->state_dir, credential->name);
    credential->store_dir = store_text(config, buffer_view(&path));
    buffer_add_text(&path, "/" CONFIG_STORE_ACTIVE);
    struct store_file file = {path.data, ACTIVE_FILE_MAX, LIVE_CREDENTIALS, .may_be_absent = true};
    struct view text = {0};
    struct error error = {"out of memory"};
    bool ok = !path.failed && credential->store_dir &&
              store_read(config, file, reader->mode != READ_DISK, &text, &error);
    if (ok && text.len > 0) {
        const json_t *active = store_keep(config, json_parse_object(text, &error), release_json);
        ok = (active && read_active(config, credential, active, &error)) ||
             FAIL_IN(&error, "%s", path.data);
    }
    buffer_free(&path);
    return ok || reader_fail_at(reader, "managed", "%s", error.text);
}
