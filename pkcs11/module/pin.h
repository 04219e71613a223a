/* A token's PIN, in memory that is never swapped, dumped or inherited. */
#pragma once

#include "stirvault/secret.h"
#include "stirvault/token_access.h"

struct pin {
    size_t len;
    /* Changes whenever the file does, and says nothing about the PIN. */
    char stamp[96];
    char text[SECRET_LEN_MAX + 8]; /* terminated */
};

/* Reads the PIN's file or systemd credential, and first makes the process unable to dump core. */
struct pin *pin_read(const struct config_token *token, struct error *error);
/* Wipes it. Accepts null. */
void pin_free(struct pin *pin);
