/* The server's listening sockets. The supervisor binds them, so that connections wait in the
 * backlog while a front is replaced. It never accepts. */
#pragma once

#include "stirvault/config.h"

struct sockets {
    int api; /* each is -1 while it is not open */
    int admin;
    int local;                   /* for `stirvault status` */
    struct endpoint api_address; /* as bound */
    struct endpoint admin_address;
};

bool sockets_open(struct sockets *sockets, const struct config *config, struct error *error);
void sockets_close(struct sockets *sockets);
