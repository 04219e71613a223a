/* A command's direct way into a token, by the server's own steps. */
#pragma once

#include "module/key.h"
#include "module/login.h"

struct connection {
    struct module module;
    struct login login;
    struct session session; /* logged in */
    struct error too_slow;  /* the first call that a custodian would have given up on; or empty */
};

/* Close it after a failure too. It must not be moved while it is open. */
bool connection_open(struct connection *connection, const struct config_token *token,
                     const char *state_dir, struct error *error);
void connection_close(struct connection *connection);
