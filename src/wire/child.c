#include "stirvault/wire.h"

#include <fcntl.h>
#include <openssl/crypto.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>

bool wire_become_child(const char *program)
{
    int type = 0;
    socklen_t len = sizeof type;
    if (getsockopt(WIRE_FD_CONTROL, SOL_SOCKET, SO_TYPE, &type, &len) != 0 ||
        type != SOCK_SEQPACKET) {
        fprintf(stderr, "stirvault-%s is started by 'stirvault serve', not by hand\n", program);
        return false;
    }
    fcntl(WIRE_FD_CONTROL, F_SETFD, FD_CLOEXEC);
    fcntl(WIRE_FD_SOCKET, F_SETFD, FD_CLOEXEC);

    /* Ctrl-C and service managers signal every process, but the order of stopping matters. */
    static const int IGNORED[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE, SIGXFSZ};
    for (size_t i = 0; i < ARRAY_LEN(IGNORED); i++) {
        signal(IGNORED[i], SIG_IGN);
    }
    /* OpenSSL's exit handler would free what other threads and a module's destructors use. */
    OPENSSL_init_crypto(OPENSSL_INIT_NO_ATEXIT, NULL);

    return true;
}
