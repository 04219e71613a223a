#include "schema.h"

#include "store.h"
#include "values.h"

#include "stirvault/es256.h"
#include "stirvault/passport.h"

#include <stdlib.h>
#include <string.h>

/* Each table defines OWNER as the structure that it fills. */
#define ONE(name, member) .key = (name), .offset = offsetof(OWNER, member)
#define ITEMS(name, member)                                             \
    ONE(name, member), .count_offset = offsetof(OWNER, member##_count), \
                       .item_size = sizeof(*((OWNER *)NULL)->member)
#define LIST(name, member) ITEMS(name, member), .shape = SHAPE_LIST
#define INTEGER(low, high) .read = value_integer, .min = (low), .max = (high)

#define OWNER struct config_api
static const struct setting API_SETTINGS[] = {
    {ONE("listen", listen), .read = value_endpoint, .fallback = "127.0.0.1:8080"},
    {ONE("base-path", base_path), .read = value_base_path, .fallback = "/"},
    {ONE("deadline-ms", deadline_ms), INTEGER(10, 60000), .fallback = "2000"},
    {ONE("freshness", freshness), INTEGER(1, 3600), .fallback = "60"},
    {ONE("threads", threads), INTEGER(0, 256), .fallback = "0"},
    {ONE("queue", queue), INTEGER(1, 100000), .fallback = "1024"},
    {ONE("quote-ppt", quote_ppt), .read = value_boolean},
    {0},
};
#undef OWNER

static bool finish_api(struct reader *reader, void *object)
{
    const struct config_api *api = object;
    return address_is_loopback(&api->listen.address) ||
           reader_fail_at(reader, "listen",
                          "the API is open to all who reach it, so it may listen only on a "
                          "loopback address");
}

static const struct section API = {API_SETTINGS, finish_api};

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
    {ONE("check-signatures", check_signatures), .read = value_boolean},
    {0},
};
#undef OWNER

static bool finish_token(struct reader *reader, void *object)
{
    const struct config_token *token = object;
    return !token->pin_file || !token->pin_credential ||
           reader_fail_at(reader, "pin-credential", "give this or pin-file, not both");
}

static const struct section TOKEN = {TOKEN_SETTINGS, finish_token};

#define OWNER struct config_credential
static const struct setting CREDENTIAL_SETTINGS[] = {
    {ONE("name", name), .read = value_name, .required = true},
    {LIST("tokens", tokens), .read = value_token, .required = true},
    {ONE("key", key), .read = value_key_name, .required = true},
    {ONE("certificate", certificates), .read = value_certificates, .required = true},
    {ONE("x5u", x5u), .read = value_x5u, .required = true},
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
    if (!es256_key_fits(X509_get0_pubkey(credential->leaf))) {
        return reader_fail_at(reader, "certificate", "its key is not P-256, which ES256 needs");
    }
    credential->validity = certificate_validity(credential->leaf);

    struct buffer header = {0};
    passport_write_header(&header, credential->x5u);
    credential->passport_header = view_of(store_keep(reader->config, header.data, free));
    if (header.failed || !credential->passport_header.ptr) {
        return reader_fail(reader, "out of memory");
    }
    return check_credential_tokens(reader, credential) && check_credential_x5u(reader, credential);
}

static const struct section CREDENTIAL = {CREDENTIAL_SETTINGS, finish_credential};

#define OWNER struct config_trust
static const struct setting TRUST_SETTINGS[] = {
    {ONE("roots", roots), .read = value_certificates},
    {0},
};
#undef OWNER

static bool finish_trust(struct reader *reader, void *object)
{
    struct config_trust *trust = object;
    trust->present = reader_section_given(reader);
    return !trust->present || trust->roots || reader_fail_at(reader, "roots", "is required");
}

static const struct section TRUST = {TRUST_SETTINGS, finish_trust};

#define OWNER struct config_fetch
static const struct setting FETCH_SETTINGS[] = {
    {LIST("allow-addresses", allow_addresses), .read = value_range},
    {LIST("allow-ports", allow_ports), INTEGER(1, 65535)},
    {ONE("tls-ca-file", tls_cas), .read = value_certificates},
    {ONE("timeout-ms", timeout_ms), INTEGER(10, 60000), .fallback = "1500"},
    {ONE("cache-seconds", cache_seconds), INTEGER(1, 30 * 86400), .fallback = "86400"},
    {ONE("failure-cache-seconds", failure_cache_seconds), INTEGER(1, 3600), .fallback = "10"},
    {ONE("cache-mb", cache_mb), INTEGER(1, 16384), .fallback = "128"},
    {0},
};
#undef OWNER

static const struct section FETCH = {FETCH_SETTINGS, NULL};

#define OWNER struct config
static const struct setting TOP_SETTINGS[] = {
    {ONE("state-dir", state_dir), .read = value_path, .fallback = "/var/lib/stirvault"},
    {ONE("api", api), .section = &API},
    {LIST("tokens", tokens), .section = &TOKEN},
    {LIST("credentials", credentials), .section = &CREDENTIAL},
    {ONE("trust", trust), .section = &TRUST},
    {ONE("fetch", fetch), .section = &FETCH},
    {0},
};
#undef OWNER

static bool finish_top(struct reader *reader, void *object)
{
    const struct config *config = object;
    return config->credentials_count <= CONFIG_CREDENTIALS_MAX ||
           reader_fail_at(reader, "credentials", "more than the limit of %d",
                          CONFIG_CREDENTIALS_MAX);
}

const struct section CONFIG_SCHEMA = {TOP_SETTINGS, finish_top};

_Static_assert(offsetof(struct config_token, digest) == offsetof(struct named_entry, digest) &&
                   offsetof(struct config_credential, digest) ==
                       offsetof(struct named_entry, digest),
               "entries of a list start like struct named_entry");
