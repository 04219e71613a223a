#include "schema.h"
#include "sources.h"

#include "stirvault/chain.h"
#include "stirvault/file.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CONFIG_FILE_MAX (16 * 1024 * 1024)

static struct config *new_config(struct error *error)
{
    error_set(error, "out of memory");
    struct config *config = calloc(1, sizeof *config);
    if (config) {
        atomic_init(&config->holders, 1);
        static atomic_uint_fast64_t serials;
        config->serial = atomic_fetch_add(&serials, 1) + 1;
    }
    return config;
}

static bool parse(struct config *config, enum reading_mode mode, struct error *error)
{
    const char *slash = strrchr(config->path, '/');
    struct view directory = {config->path, slash ? (size_t)(slash - config->path) : 0};
    struct reader reader = {
        .config = config,
        .mode = mode,
        .directory = store_text(config, directory),
        .error = error,
    };
    struct view text;
    return (reader.directory || FAIL(error, "out of memory")) &&
           store_read(config, (struct store_file){config->path, CONFIG_FILE_MAX}, mode != READ_DISK,
                      &text, error) &&
           reader_run(&reader, text, &CONFIG_SCHEMA);
}

static bool set_path(struct config *config, const char *path, struct error *error)
{
    char *here = path[0] == '/' ? strdup("") : getcwd(NULL, 0);
    config->path = here ? store_keep(config, file_join(here, path), free) : NULL;
    free(here);
    return config->path || FAIL(error, "cannot find %s: %s", path, strerror(errno));
}

/* `begun` tells whether the snapshot has been given its path and any files. */
static struct config *complete(struct config *config, bool begun, enum reading_mode mode,
                               struct error *error)
{
    if (!config || !begun || !parse(config, mode, error)) {
        config_release(config);
        return NULL;
    }
    return config;
}

struct config *config_load(const char *path, struct error *error)
{
    struct config *config = new_config(error);
    return complete(config, config && set_path(config, path, error), READ_DISK, error);
}

struct config *config_defaults(struct error *error)
{
    struct config *config = new_config(error);
    if (config) {
        config->path = CONFIG_DEFAULT_PATH;
    }
    return complete(config, config && store_add(config, view_of(config->path), view_of("{}")),
                    READ_PACK, error);
}

struct config *config_refresh(const struct config *old, enum config_live kind, struct error *error)
{
    struct config *config = new_config(error);
    return complete(config, config && store_inherit(config, old, kind), READ_DISK, error);
}

struct config *config_unpack(int fd, struct error *error)
{
    struct config *config = new_config(error);
    return complete(config, config && store_unpack(config, fd, error), READ_PACK, error);
}

struct config *config_unpack_for_custodian(int fd, struct error *error)
{
    struct config *config = new_config(error);
    return complete(config, config && store_unpack(config, fd, error), READ_PACK_FOR_CUSTODIAN,
                    error);
}

struct config *config_hold(struct config *config)
{
    atomic_fetch_add(&config->holders, 1);
    return config;
}

void config_release(struct config *config)
{
    if (config && atomic_fetch_sub(&config->holders, 1) == 1) {
        store_free(config);
        free(config);
    }
}

const struct config_token *config_find_token(const struct config *config, struct view name)
{
    for (size_t i = 0; i < config->tokens_count; i++) {
        if (view_is(name, config->tokens[i].name)) {
            return &config->tokens[i];
        }
    }
    return NULL;
}

bool config_key_uses(const struct config_key *key, const struct config_token *token)
{
    for (size_t i = 0; i < key->tokens_count; i++) {
        if (key->tokens[i] == token) {
            return true;
        }
    }
    return false;
}

const struct config_key *config_first_key(const struct config *config,
                                          const struct config_token *token)
{
    for (size_t i = 0; i < config->keys_count; i++) {
        if (config_key_uses(&config->keys[i], token)) {
            return &config->keys[i];
        }
    }
    return NULL;
}

const struct config_credential *config_find_credential(const struct config *config,
                                                       struct view name)
{
    for (size_t i = 0; i < config->credentials_count; i++) {
        if (view_is(name, config->credentials[i].name)) {
            return &config->credentials[i];
        }
    }
    return NULL;
}

bool config_check_serves(const struct config *config, struct error *error)
{
    return config->credentials_count > 0 || config->trust.present ||
           FAIL(error, "%s: there is nothing to serve: add credentials to sign, or trust to verify",
                config->path);
}

int config_open_key_lock(const struct config *config, const EVP_PKEY *public_key)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/key-%s", config->locks_dir, key_fingerprint(public_key).text);
    return file_open_for_append(path, 0600);
}

bool config_key_check_leaf(const struct config_key *key, struct spc *spc, struct error *error)
{
    const struct authority *authority = key->authority;
    if (chain_check_leaf(key->leaf, spc, error)) {
        return true;
    }
    return !policy_lists(&key->credential->policy, POLICY_CREDENTIAL_TYPES, PASSPORT_SHAKEN) &&
           (authority->numbers.has_spc || authority->numbers.listed || authority->domains) &&
           chain_check_signer(key->leaf, error);
}

struct sip_rules config_sip_rules(const struct config *config)
{
    return (struct sip_rules){&config->numbers, config->sip.identity == SIP_ASSERTED};
}

bool config_is_emergency(const struct config *config, const struct party *target)
{
    struct view uri = view_of(target->uri);
    struct view number = view_of(target->tn.text);
    const struct config_sip *sip = &config->sip;
    bool found = view_is(uri, "urn:service:sos") || view_starts_with(uri, "urn:service:sos.") ||
                 (!sip->emergency_numbers && (view_is(number, "911") || view_is(number, "112")));
    for (size_t i = 0; sip->emergency_numbers && i < sip->emergency_numbers_count; i++) {
        found |= view_is(number, sip->emergency_numbers[i]);
    }
    return found;
}
