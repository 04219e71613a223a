#include "key_option.h"

#include "stirvault/file.h"
#include "stirvault/token.h"

#include <openssl/crypto.h>
#include <stdlib.h>

bool key_option_read_name(struct key_option *option, const struct arguments *arguments,
                          struct error *error)
{
    const char *id = command_option(arguments, "id");
    option->key.label = command_option(arguments, "label");
    if (!id) {
        return true;
    }
    long len = 0;
    unsigned char *bytes = OPENSSL_hexstr2buf(id, &len);
    error_set(error, "--id must be hexadecimal, as 'stirvault key list' shows it");
    option->uri = bytes ? token_name_with_id(option->key.label,
                                             (struct view){(const char *)bytes, (size_t)len}, error)
                        : NULL;
    option->key.label = option->uri;
    OPENSSL_free(bytes);
    return option->uri != NULL;
}

bool key_option_read(struct key_option *option, const struct arguments *arguments,
                     const struct config *config, struct error *error)
{
    option->key.config = config;
    return key_option_read_name(option, arguments, error) &&
           (option->key.label || FAIL(error, "--label is required, or --id")) &&
           (option->key.token = command_token(arguments, config, error));
}

static void add_configured(struct key_list *hints, const char *path)
{
    struct error ignored;
    struct config *config = config_load(
        path, (struct config_needs){CONFIG_TOKENS | CONFIG_CREDENTIALS, .no_pipes = true},
        &ignored);
    struct roster *roster = config ? roster_read(config, ROSTER_KEYS, &ignored) : NULL;
    for (size_t i = 0; roster && i < roster->credentials_count; i++) {
        const struct credential *credential = roster->credentials[i];
        for (size_t j = 0; j < credential->keys_count; j++) {
            EVP_PKEY *key = es256_key_from_half(&credential->keys[j].grant.half);
            if (key) {
                key_list_add(hints, key);
            }
            EVP_PKEY_free(key);
        }
    }
    roster_release(roster);
    config_release(config);
}

bool key_option_add_hints(struct key_option *option, const struct arguments *arguments,
                          struct error *error)
{
    const char *path = command_option(arguments, "public-key");
    option->key.hints = &option->hints;
    if (!path) {
        add_configured(&option->hints, option->key.config->path);
        return true;
    }
    struct buffer pem = {0};
    bool ok =
        file_read(path, CERTIFICATE_FILE_MAX, &pem, error) &&
        (key_list_read(&option->hints, buffer_view(&pem), error) || FAIL_IN(error, "%s", path));
    buffer_free(&pem);
    return ok;
}

void key_option_close(struct key_option *option)
{
    free(option->uri);
    key_list_free(&option->hints);
}
