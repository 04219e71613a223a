/* The key that a command line names. */
#pragma once

#include "command.h"

#include "stirvault/custody.h"
#include "stirvault/keys.h"

#define OPTION_LABEL                                         \
    {                                                        \
        "label", "LABEL", "the key's label, or a URI", false \
    }
#define OPTION_ID                                                              \
    {                                                                          \
        "id", "HEX", "the key's id, beside its label or in place of it", false \
    }
#define OPTION_PUBLIC_KEY                                                                          \
    {                                                                                              \
        "public-key", "FILE", "its PEM public key or certificate, if the token has neither", false \
    }

/* Starts zeroed, and must not be moved. Close it after a failure too. */
struct key_option {
    struct custody key; /* its `label` is null if neither option was given */
    char *uri;
    struct key_list hints;
};

/* Reads --label and --id alone. */
bool key_option_read_name(struct key_option *option, const struct arguments *arguments,
                          struct error *error);

/* Reads --token too, and requires a key. */
bool key_option_read(struct key_option *option, const struct arguments *arguments,
                     const struct config *config, struct error *error);

/* Adds the hints: --public-key, or else the credentials' certificates, as far as they can be read.
 */
bool key_option_add_hints(struct key_option *option, const struct arguments *arguments,
                          struct error *error);

void key_option_close(struct key_option *option);
