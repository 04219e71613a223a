#include "schema.h"

#include "stirvault/file.h"
#include "stirvault/keys.h"

#include <stdlib.h>

static bool value_listen(struct reader *reader, const struct setting *setting, const char *text,
                         void *out)
{
    return value_endpoint(reader, setting, text, out) &&
           (address_is_loopback(&((const struct endpoint *)out)->address) ||
            reader_has_top_key(reader, "clients") ||
            reader_fail(reader, "with no clients the API is open to all who reach it, so it may "
                                "listen only on a loopback address"));
}

#define OWNER struct config_api
static const struct setting API_SETTINGS[] = {
    {ONE("listen", listen), .read = value_listen, .fallback = "127.0.0.1:8080"},
    {ONE("base-path", base_path), .read = value_base_path, .fallback = "/"},
    {ONE("deadline-ms", deadline_ms), INTEGER(10, 60000), .fallback = "2000"},
    {ONE("read-timeout-ms", read_timeout_ms), INTEGER(100, 600000), .fallback = "10000"},
    {ONE("freshness", freshness), INTEGER(1, 3600), .fallback = "60"},
    {ONE("threads", threads), INTEGER(0, 256), .fallback = "0"},
    {ONE("queue", queue), INTEGER(1, 100000), .fallback = "1024"},
    {ONE("tls-certificate", tls_certificates), FILE_OF(value_certificates)},
    {ONE("tls-key", tls_key), FILE_OF(value_file_text)},
    {ONE("client-ca", client_cas), FILE_OF(value_certificates)},
    {LIST("trusted-proxies", trusted_proxies), .read = value_range},
    {ONE("quote-ppt", quote_ppt), .read = value_boolean},
    {ONE("dialect", dialect), DIALECT, .fallback = "atis"},
    {0},
};
#undef OWNER

static bool finish_api(struct reader *reader, void *object)
{
    struct config_api *api = object;
    struct error error;
    api->has_tls = reader_has_key(reader, "tls-key");
    if (api->has_tls != reader_has_key(reader, "tls-certificate")) {
        return reader_fail_at(reader, api->has_tls ? "tls-key" : "tls-certificate",
                              "TLS needs both tls-certificate and tls-key");
    }
    if (api->tls_key &&
        !key_file_matches(view_of(api->tls_key), sk_X509_value(api->tls_certificates, 0), &error)) {
        return reader_fail_at(reader, "tls-key", "%s", error.text);
    }
    return !reader_has_key(reader, "client-ca") || api->has_tls ||
           reader_fail_at(reader, "client-ca", "needs tls-certificate and tls-key");
}

static const struct section API_SECTION = {API_SETTINGS, finish_api, .has_defaults = true};

#define OWNER struct config_admin
static const struct setting ADMIN_SETTINGS[] = {
    {ONE("listen", listen), .read = value_endpoint, .required = true},
    {0},
};
#undef OWNER

static bool finish_admin(struct reader *reader, void *object)
{
    (void)reader;
    ((struct config_admin *)object)->present = true;
    return true;
}

static const struct section ADMIN_SECTION = {ADMIN_SETTINGS, finish_admin};

#define OWNER struct config_containment
static const struct setting CONTAINMENT_SETTINGS[] = {
    {ONE("front-user", front_user), .read = value_text},
    {ONE("custodian-user", custodian_user), .read = value_text},
    {0},
};
#undef OWNER

static const struct section CONTAINMENT_SECTION = {CONTAINMENT_SETTINGS, NULL};

#define OWNER struct config
static const struct setting TOP_SETTINGS[] = {
    {ONE("state-dir", state_dir), .read = value_path, .fallback = "/var/lib/stirvault"},
    {ONE("api", api), .section = &API_SECTION, .parts = CONFIG_API},
    {ONE("admin", admin), .section = &ADMIN_SECTION, .parts = CONFIG_API},
    {LIST("redirect", redirect), .section = &LISTENER_SECTION, .parts = CONFIG_API},
    {ONE("numbers", numbers), .section = &NUMBERS_SECTION,
     .parts = CONFIG_NUMBERS | CONFIG_API | CONFIG_CREDENTIALS | CONFIG_CLIENTS},
    {LIST("tokens", tokens), .section = &TOKEN_SECTION, .parts = CONFIG_TOKENS},
    {LIST("credentials", credentials), .section = &CREDENTIAL_SECTION, .parts = CONFIG_CREDENTIALS},
    {LIST("clients", clients), .section = &CLIENT_SECTION, .not_empty = true,
     .parts = CONFIG_CLIENTS},
    {ONE("trust", trust), .section = &TRUST_SECTION, .parts = CONFIG_TRUST},
    {ONE("fetch", fetch), .section = &FETCH_SECTION, .parts = CONFIG_FETCH},
    {ONE("verify", verify), .section = &VERIFY_SECTION, .parts = CONFIG_VERIFY | CONFIG_API},
    {ONE("sip", sip), .section = &SIP_SECTION, .parts = CONFIG_API},
    {ONE("treatment", treatment), .section = &TREATMENT_SECTION, .parts = CONFIG_API},
    {ONE(DO_NOT_ORIGINATE, do_not_originate), .section = &DNO_SECTION, .parts = CONFIG_API},
    {ONE("replay", replay), .section = &REPLAY_SECTION, .parts = CONFIG_API},
    {ONE("audit", audit), .section = &AUDIT_SECTION, .parts = CONFIG_AUDIT},
    {ONE("containment", containment), .section = &CONTAINMENT_SECTION},
    {0},
};
#undef OWNER

static bool place_in(struct config *config, const char *directory, const char *name,
                     const char **path)
{
    *path = arena_keep(&config->arena, file_join(directory, name), free);
    return *path != NULL;
}

static bool finish_top(struct reader *reader, void *object)
{
    struct config *config = object;
    bool ok = place_in(config, config->state_dir, "trust", &config->trust_dir) &&
              place_in(config, config->state_dir, "credentials", &config->stores_dir) &&
              place_in(config, config->state_dir, "audit", &config->audit.dir) &&
              place_in(config, config->state_dir, "locks", &config->audit.locks_dir);
    for (size_t i = 0; ok && i < config->credentials_count; i++) {
        struct config_credential *credential = &config->credentials[i];
        ok = !credential->managed.spc ||
             place_in(config, config->stores_dir, credential->name, &credential->store_dir);
    }
    return (ok || reader_fail(reader, "out of memory")) &&
           (config->credentials_count <= CONFIG_CREDENTIALS_MAX ||
            reader_fail_at(reader, "credentials", "more than the limit of %d",
                           CONFIG_CREDENTIALS_MAX));
}

const struct section CONFIG_SCHEMA = {TOP_SETTINGS, finish_top};
