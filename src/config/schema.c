#include "schema.h"

#include "stirvault/file.h"

#include <stdlib.h>

#define OWNER struct config_api
static const struct setting API_SETTINGS[] = {
    {ONE("listen", listen), .read = value_endpoint, .fallback = "127.0.0.1:8080"},
    {ONE("base-path", base_path), .read = value_base_path, .fallback = "/"},
    {ONE("deadline-ms", deadline_ms), INTEGER(10, 60000), .fallback = "2000"},
    {ONE("read-timeout-ms", read_timeout_ms), INTEGER(100, 600000), .fallback = "10000"},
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

static const struct section API_SECTION = {API_SETTINGS, finish_api, .has_defaults = true};

#define OWNER struct dial_plan
static const struct setting NUMBERS_SETTINGS[] = {
    {ONE("country-code", country_code), .read = value_digits, .max = 3, .required = true},
    {ONE("trunk-prefix", trunk_prefix), .read = value_digits, .max = 3},
    {LIST("national-lengths", national_lengths), INTEGER(4, 15)},
    {0},
};
#undef OWNER

static const struct section NUMBERS_SECTION = {NUMBERS_SETTINGS, NULL};

#define OWNER struct config
static const struct setting TOP_SETTINGS[] = {
    {ONE("state-dir", state_dir), .read = value_path, .fallback = "/var/lib/stirvault"},
    {ONE("api", api), .section = &API_SECTION},
    {LIST("tokens", tokens), .section = &TOKEN_SECTION},
    {LIST("credentials", credentials), .section = &CREDENTIAL_SECTION},
    {ONE("trust", trust), .section = &TRUST_SECTION},
    {ONE("fetch", fetch), .section = &FETCH_SECTION},
    {ONE("verify", verify), .section = &VERIFY_SECTION},
    {ONE("numbers", numbers), .section = &NUMBERS_SECTION},
    {0},
};
#undef OWNER

static bool finish_top(struct reader *reader, void *object)
{
    struct config *config = object;
    config->trust_dir = store_keep(config, file_join(config->state_dir, "trust"), free);
    if (!config->trust_dir) {
        return reader_fail(reader, "out of memory");
    }
    return config->credentials_count <= CONFIG_CREDENTIALS_MAX ||
           reader_fail_at(reader, "credentials", "more than the limit of %d",
                          CONFIG_CREDENTIALS_MAX);
}

const struct section CONFIG_SCHEMA = {TOP_SETTINGS, finish_top};
