#include "schema.h"

#include "stirvault/keys.h"

static bool value_audit_public_key(struct reader *reader, const struct setting *setting,
                                   const char *text, void *out)
{
    struct config_token *token =
        (void *)((char *)out - offsetof(struct config_token, audit_public_keys));
    if (value_public_keys(reader, setting, text, out) &&
        (token->audit_public_keys->count == 1 || reader_fail(reader, "must hold one key"))) {
        return true;
    }
    token->audit_public_keys = NULL;
    token->problem = arena_text(&reader->config->arena, view_of(reader->error->text));
    return token->problem != NULL;
}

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
    {ONE("audit-key", audit_key), .read = value_key_name},
    {ONE("audit-public-key", audit_public_keys), FILE_OF(value_audit_public_key)},
    {ONE("check-signatures", check_signatures), .read = value_boolean},
    {0},
};
#undef OWNER

static bool finish_token(struct reader *reader, void *object)
{
    const struct config_token *token = object;
    if (token->pin_file && token->pin_credential) {
        return reader_fail_at(reader, "pin-credential", "give this or pin-file, not both");
    }
    return !token->audit_key.text == !reader_has_key(reader, "audit-public-key") ||
           reader_fail_at(reader, "audit-key", "goes together with an audit-public-key of one key");
}

const struct section TOKEN_SECTION = {TOKEN_SETTINGS, finish_token};

#define OWNER struct config_credential
static const struct setting CREDENTIAL_SETTINGS[] = {
    {ONE("name", name), .read = value_name, .required = true},
    {LIST("tokens", tokens), .read = value_token, .required = true},
    {ONE("key", key), .read = value_key_name},
    {ONE("certificate", certificate_file), .read = value_path},
    {ONE("x5u", x5u), .read = value_x5u},
    {ONE("managed", managed), .section = &MANAGED_SECTION},
    LIMITS_SETTINGS("A"),
    {LIST("brands", brands.each), .section = &BRAND_SECTION},
    {ONE("allow-extractable-key", allow_extractable), .read = value_boolean},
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

static bool check_fixed_key(struct reader *reader, const struct config_credential *credential)
{
    const char *missing = !credential->key.text           ? "key"
                          : !credential->certificate_file ? "certificate"
                          : !credential->x5u              ? "x5u"
                                                          : NULL;
    return !missing ||
           (credential->managed.spc && !credential->key.text && !credential->certificate_file &&
            !credential->x5u) ||
           reader_fail_at(reader, missing, "is required");
}

static bool finish_credential(struct reader *reader, void *object)
{
    struct config_credential *credential = object;
    limits_finish(reader, &credential->limits, POLICY_TYPE(PASSPORT_TYPE_COUNT) - 1);
    return check_credential_tokens(reader, credential) && check_fixed_key(reader, credential) &&
           brands_finish(reader, &credential->brands);
}

const struct section CREDENTIAL_SECTION = {CREDENTIAL_SETTINGS, finish_credential};

#define OWNER struct config_audit
static const struct setting AUDIT_SETTINGS[] = {
    {ONE("record-signatures", record_signatures), .read = value_boolean, .fallback = "true"},
    {ONE("sync-ms", sync_ms), INTEGER(10, 60000), .fallback = "1000"},
    {ONE("seal-seconds", seal_seconds), INTEGER(1, 86400), .fallback = "60"},
    {ONE("rotate-kb", rotate_kb), INTEGER(4, 64 * 1024 * 1024), .fallback = "262144"},
    {ONE("retention-days", retention_days), INTEGER(0, 18000), .fallback = "0"},
    {ONE("compress", compress), .read = value_boolean, .fallback = "false"},
    {ONE("warehouse", warehouse), .section = &WAREHOUSE_SECTION},
    {ONE("seal-keys", seal_keys), FILE_OF(value_public_keys)},
    {0},
};
#undef OWNER

const struct section AUDIT_SECTION = {AUDIT_SETTINGS, .has_defaults = true};
