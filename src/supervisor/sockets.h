/* The server's listening sockets. The supervisor binds them, so that connections and
 * datagrams wait while a front is replaced. It never accepts or reads. */
#pragma once

#include "stirvault/config.h"

struct redirect_sockets {
    int connections;
    int datagrams;           /* -1 with TLS */
    struct endpoint address; /* as bound */
};

struct sockets {
    int api; /* each is -1 while it is not open */
    int admin;
    int local;                   /* for `stirvault status` */
    struct endpoint api_address; /* as bound */
    struct endpoint admin_address;
    struct redirect_sockets redirect[REDIRECT_LISTENERS_MAX];
    size_t redirect_count;
};

bool sockets_open(struct sockets *sockets, const struct config *config, struct error *error);
void sockets_close(struct sockets *sockets);

/* Appends the redirect listeners' addresses, in the file's order, with spaces between. */
void sockets_list_redirect(const struct sockets *sockets, struct buffer *out);
