#include "schema.h"

#include "stirvault/es256.h"
#include "stirvault/passport.h"

#include <stdlib.h>
#include <string.h>

#define OWNER struct config_token
static const struct setting TOKEN_SETTINGS[] = {
    {ONE("name", name), .read = value_name, .required = true},
    {ONE("module", module), .read = value_path, .required = true},
    {ONE("init-string", init_string), .read = value_text},
    {ITEMS("environment", environment), .shape = SHAPE_VARIABLES},
    {ONE("uri", uri), .read = value_token_uri, .required = true},
    {ONE("pin-file", pin_file), .read = value_path},
    {ONE("pin-credential", pin_credential), .read = value_name},
    {ONE("sessions", sessions), INTEGER(1, CONFIG_SESSIONS_MAX), .fallback = "8"},
    {ONE("processes", processes), INTEGER(1, 32), .fallback = "1"},
    {ONE("timeout-ms", timeout_ms), INTEGER(1, 60000), .fallback = "500"},
    {ONE("setup-timeout-ms", setup_timeout_ms), INTEGER(100, 600000), .fallback = "4000"},
    {ONE("probe-interval-ms", probe_interval_ms), INTEGER(50, 15000), .fallback = "5000"},
    {ONE("audit-key", audit_key_name), .read = value_key_name},
    {ONE("audit-public-key", audit_public_keys), .read = value_public_keys},
    {ONE("check-signatures", check_signatures), .read = value_boolean},
    {0},
};
#undef OWNER

static bool make_audit_key(struct reader *reader, struct config_token *token)
{
    if (!token->audit_key_name.text || !token->audit_public_keys ||
        token->audit_public_keys->count != 1) {
        return reader_fail_at(reader, "audit-key",
                              "goes together with an audit-public-key of one key");
    }
    struct config_key *key = store_allocate(reader->config, 1, sizeof *key);
    if (!key) {
        return reader_fail(reader, "out of memory");
    }
    *key = (struct config_key){.name = "audit-key",
                               .key = token->audit_key_name,
                               .public_key = token->audit_public_keys->keys[0]};
    token->audit_key = key;
    return true;
}

static bool finish_token(struct reader *reader, void *object)
{
    struct config_token *token = object;
    if (token->pin_file && token->pin_credential) {
        return reader_fail_at(reader, "pin-credential", "give this or pin-file, not both");
    }
    return (!token->audit_key_name.text && !token->audit_public_keys) ||
           make_audit_key(reader, token);
}

const struct section TOKEN_SECTION = {TOKEN_SETTINGS, finish_token};

#define OWNER struct config_credential
static const struct setting CREDENTIAL_SETTINGS[] = {
    {ONE("name", name), .read = value_name, .required = true},
    {LIST("tokens", tokens), .read = value_token, .required = true},
    {ONE("key", fixed.key), .read = value_key_name},
    {ONE("certificate", fixed.certificates), .read = value_certificates},
    {ONE("certificate", certificate_file), .read = value_path},
    {ONE("x5u", fixed.x5u), .read = value_x5u},
    {ONE("managed", managed), .section = &MANAGED_SECTION},
    POLICY_SETTINGS("A"),
    {ONE("allow-extractable-key", fixed.allow_extractable), .read = value_boolean},
    {0},
};
#undef OWNER

static bool check_credential_tokens(struct reader *reader,
                                    const struct config_credential *credential)
{
    for (size_t i = 0; i < credential->tokens_count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (credential->tokens[i] == credential->tokens[j]) {
                return reader_fail_at(reader, "tokens", "the name '%s' is repeated",
                                      credential->tokens[i]->name);
            }
        }
    }
    return true;
}

/* A URL serves one chain, so it cannot stand for two certificates. */
static bool check_x5u(const struct config *config, const struct config_key *key,
                      struct error *error)
{
    for (const struct config_credential *earlier = config->credentials; earlier < key->credential;
         earlier++) {
        for (size_t i = 0; i < earlier->keys_count; i++) {
            if (strcmp(earlier->keys[i].x5u, key->x5u) == 0 &&
                X509_cmp(earlier->keys[i].leaf, key->leaf) != 0) {
                return FAIL(error, "the credential '%s' has this URL too, with another certificate",
                            earlier->name);
            }
        }
    }
    return true;
}

static void release_authority(void *authority)
{
    authority_free(authority);
    free(authority);
}

static bool complete_key(struct config *config, const struct config_credential *credential,
                         struct config_key *key, struct error *error)
{
    key->name = credential->name;
    key->credential = credential;
    key->allow_extractable = credential->fixed.allow_extractable;
    key->leaf = certificates_find_leaf(key->certificates, error);
    key->public_key = key->leaf ? X509_get0_pubkey(key->leaf) : NULL;
    if (!es256_key_fits(key->public_key)) {
        return key->leaf && FAIL(error, "its key is not P-256, which ES256 needs");
    }
    key->validity = certificates_validity(key->certificates, key->leaf);
    struct authority *authority =
        store_keep(config, calloc(1, sizeof *authority), release_authority);
    if (!authority) {
        return FAIL(error, "out of memory");
    }
    authority_read(key->leaf, authority);
    key->authority = authority;
    for (enum passport_type type = 0; type < PASSPORT_TYPE_COUNT; type++) {
        struct buffer header = {0};
        passport_write_header(&header, type, view_of(key->x5u));
        key->headers[type] = view_of(store_keep(config, header.data, free));
        if (header.failed || !key->headers[type].ptr) {
            return FAIL(error, "out of memory");
        }
    }
    return true;
}

static bool read_fixed_key(struct reader *reader, struct config_credential *credential)
{
    struct config_key *fixed = &credential->fixed;
    const char *missing = !fixed->key.text       ? "key"
                          : !fixed->certificates ? "certificate"
                          : !fixed->x5u          ? "x5u"
                                                 : NULL;
    if (missing) {
        return (credential->managed.spc && !fixed->key.text && !fixed->certificates &&
                !fixed->x5u) ||
               reader_fail_at(reader, missing, "is required");
    }
    fixed->tokens = credential->tokens;
    fixed->tokens_count = credential->tokens_count;
    credential->keys = fixed;
    credential->keys_count = 1;
    return true;
}

static bool finish_credential(struct reader *reader, void *object)
{
    struct config_credential *credential = object;
    if (credential->policy.numbers) {
        number_table_close(credential->policy.numbers);
    }
    if (!check_credential_tokens(reader, credential) || !read_fixed_key(reader, credential) ||
        (credential->managed.spc && !managed_read_keys(reader, credential))) {
        return false;
    }
    for (size_t i = 0; i < credential->keys_count; i++) {
        struct config_key *key = &credential->keys[i];
        struct error error;
        if (!complete_key(reader->config, credential, key, &error)) {
            return reader_fail_at(reader, key == &credential->fixed ? "certificate" : "managed",
                                  "%s", error.text);
        }
        if (!check_x5u(reader->config, key, &error)) {
            return reader_fail_at(reader, "x5u", "%s", error.text);
        }
    }
    return true;
}

static bool digest_key(struct config_key *key)
{
    struct buffer parts = {0};
    buffer_add(&parts, digest_view(&key->credential->digest));
    buffer_printf(&parts, "%s\n%s\n", key->key.text, key->x5u);
    certificates_write(&parts, key->certificates);
    bool ok = !parts.failed && digest_compute(buffer_view(&parts), &key->digest);
    buffer_free(&parts);
    return ok;
}

bool signing_gather_keys(struct reader *reader)
{
    struct config *config = reader->config;
    size_t count = 0;
    for (size_t i = 0; i < config->credentials_count; i++) {
        count += config->credentials[i].keys_count;
    }
    config->keys = store_allocate(config, count, sizeof *config->keys);
    bool ok = config->keys != NULL;
    for (size_t i = 0; ok && i < config->credentials_count; i++) {
        struct config_credential *credential = &config->credentials[i];
        struct config_key *gathered = config->keys + config->keys_count;
        for (size_t j = 0; ok && j < credential->keys_count; j++) {
            gathered[j] = credential->keys[j];
            ok = digest_key(&gathered[j]);
        }
        credential->keys = gathered;
        config->keys_count += credential->keys_count;
    }
    return ok || reader_fail(reader, "out of memory");
}

const struct section CREDENTIAL_SECTION = {CREDENTIAL_SETTINGS, finish_credential};

#define OWNER struct config_audit
static const struct setting AUDIT_SETTINGS[] = {
    {ONE("record-signatures", record_signatures), .read = value_boolean, .fallback = "true"},
    {ONE("sync-ms", sync_ms), INTEGER(10, 60000), .fallback = "1000"},
    {ONE("seal-seconds", seal_seconds), INTEGER(1, 86400), .fallback = "60"},
    {ONE("rotate-kb", rotate_kb), INTEGER(4, 64 * 1024 * 1024), .fallback = "262144"},
    {ONE("retention-days", retention_days), INTEGER(0, 18000), .fallback = "0"},
    {ONE("seal-keys", seal_keys), .read = value_public_keys},
    {0},
};
#undef OWNER

const struct section AUDIT_SECTION = {AUDIT_SETTINGS, .has_defaults = true};

_Static_assert(offsetof(struct config_token, digest) == offsetof(struct named_entry, digest) &&
                   offsetof(struct config_credential, digest) ==
                       offsetof(struct named_entry, digest),
               "entries of a list start like struct named_entry");
