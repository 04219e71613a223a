#include "stirvault/wire.h"

#include <fcntl.h>
#include <openssl/crypto.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>

/* A request passes through four threads. If each ran as soon as it was woken, busy processors would
 * spend a tenth of their time switching; this way each finds a batch. An idle processor still runs
 * it at once. A policy that the operator chose is left alone. */
static void work_in_batches(void)
{
    if (sched_getscheduler(0) == SCHED_OTHER) {
        sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
    }
}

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

    work_in_batches();
    return true;
}
