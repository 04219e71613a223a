#include "schema.h"
#include "sources.h"

#include "stirvault/file.h"

#include <errno.h>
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

static bool parse(struct reader *reader)
{
    struct config *config = reader->config;
    const char *slash = strrchr(config->path, '/');
    struct view directory = {config->path, slash ? (size_t)(slash - config->path) : 0};
    reader->directory = arena_text(&config->arena, directory);
    struct view text;
    return (reader->directory || FAIL(reader->error, "out of memory")) &&
           sources_read(config,
                        (struct source_file){config->path, CONFIG_FILE_MAX, reader->needs.no_pipes},
                        reader->unpacking, &text, reader->error) &&
           reader_run(reader, text, &CONFIG_SCHEMA);
}

static bool set_path(struct config *config, const char *path, struct error *error)
{
    char *here = path[0] == '/' ? strdup("") : getcwd(NULL, 0);
    config->path = here ? arena_keep(&config->arena, file_join(here, path), free) : NULL;
    free(here);
    return config->path || FAIL(error, "cannot find %s: %s", path, strerror(errno));
}

/* `begun` tells whether the snapshot has been given its path and any files. */
static struct config *complete(struct reader reader, bool begun)
{
    if (!begun || !parse(&reader)) {
        config_release(reader.config);
        return NULL;
    }
    return reader.config;
}

struct config *config_load(const char *path, struct config_needs needs, struct error *error)
{
    struct config *config = new_config(error);
    return complete((struct reader){config, needs, error}, config && set_path(config, path, error));
}

struct config *config_defaults(struct error *error)
{
    struct config *config = new_config(error);
    if (config) {
        config->path = CONFIG_DEFAULT_PATH;
    }
    return complete((struct reader){config, {CONFIG_ALL}, error, .unpacking = true},
                    config && sources_add(config, config->path, view_of("{}")));
}

struct config *config_refresh(const struct config *old, struct config_needs needs,
                              struct error *error)
{
    struct config *config = new_config(error);
    return complete((struct reader){config, needs, error}, config && sources_inherit(config, old));
}

struct config *config_unpack(int fd, struct config_needs needs, struct error *error)
{
    struct config *config = new_config(error);
    return complete((struct reader){config, needs, error, .unpacking = true},
                    config && sources_unpack(config, fd, error));
}

struct config *config_hold(struct config *config)
{
    atomic_fetch_add(&config->holders, 1);
    return config;
}

void config_release(struct config *config)
{
    if (config && atomic_fetch_sub(&config->holders, 1) == 1) {
        arena_free(&config->arena);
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

static struct emergency_numbers find_emergency_numbers(const struct config_sip *sip)
{
    static const char *const USUAL[] = {"911", "112", "988", "933"};
    return sip->emergency_numbers
               ? (struct emergency_numbers){sip->emergency_numbers, sip->emergency_numbers_count}
               : (struct emergency_numbers){USUAL, ARRAY_LEN(USUAL)};
}

struct sip_rules config_sip_rules(const struct config *config)
{
    return (struct sip_rules){&config->numbers, config->sip.identity,
                              find_emergency_numbers(&config->sip)};
}

bool config_is_emergency(const struct config *config, const struct call *call)
{
    return party_is_emergency(&call->target, call->plan, find_emergency_numbers(&config->sip));
}

bool config_may_reject(const struct config *config)
{
    return config->sip.on_failure == SIP_REJECT || config->sip.require_identity;
}
