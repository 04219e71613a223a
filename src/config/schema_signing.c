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
    struct config_credential *key = store_allocate(reader->config, 1, sizeof *key);
    if (!key) {
        return reader_fail(reader, "out of memory");
    }
    *key = (struct config_credential){.name = "audit-key",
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
    {ONE("key", key), .read = value_key_name, .required = true},
    {ONE("certificate", certificates), .read = value_certificates, .required = true},
    {ONE("x5u", x5u), .read = value_x5u, .required = true},
    POLICY_SETTINGS("A"),
    {ONE("allow-extractable-key", allow_extractable_key), .read = value_boolean},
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
static bool check_credential_x5u(struct reader *reader, const struct config_credential *credential)
{
    for (const struct config_credential *earlier = reader->config->credentials;
         earlier < credential; earlier++) {
        if (strcmp(earlier->x5u, credential->x5u) == 0 &&
            X509_cmp(earlier->leaf, credential->leaf) != 0) {
            return reader_fail_at(reader, "x5u",
                                  "the credential '%s' has this URL too, with "
                                  "another certificate",
                                  earlier->name);
        }
    }
    return true;
}

static bool finish_credential(struct reader *reader, void *object)
{
    struct config_credential *credential = object;
    struct error error;
    credential->leaf = certificates_find_leaf(credential->certificates, &error);
    if (!credential->leaf) {
        return reader_fail_at(reader, "certificate", "%s", error.text);
    }
    credential->public_key = X509_get0_pubkey(credential->leaf);
    if (!es256_key_fits(credential->public_key)) {
        return reader_fail_at(reader, "certificate", "its key is not P-256, which ES256 needs");
    }
    credential->validity = certificates_validity(credential->certificates, credential->leaf);

    if (credential->policy.numbers) {
        number_table_close(credential->policy.numbers);
    }

    struct buffer header = {0};
    passport_write_header(&header, credential->x5u);
    credential->passport_header = view_of(store_keep(reader->config, header.data, free));
    if (header.failed || !credential->passport_header.ptr) {
        return reader_fail(reader, "out of memory");
    }
    return check_credential_tokens(reader, credential) && check_credential_x5u(reader, credential);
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
