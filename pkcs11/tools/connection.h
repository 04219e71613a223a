/* A command's direct way into a token, for the work that libp11 cannot do. */
#pragma once

#include "module/key.h"
#include "module/login.h"

struct connection {
    struct module module;
    struct login login;
    struct session session; /* logged in */
};

/* Close it after a failure too. It must not be moved while it is open. */
bool connection_open(struct connection *connection, const struct config_token *token,
                     const char *state_dir, struct error *error);
void connection_close(struct connection *connection);
