/* confinement-probe USER ATTEMPT TARGET: confines itself as the front does, unless USER is "-",
 * makes one attempt, and prints "allowed" or "denied". */
#include "stirvault/bytes.h"
#include "stirvault/confine.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static pid_t pid_of(const char *target)
{
    return (pid_t)strtol(target, NULL, 10);
}

static bool try_read(const char *target)
{
    return open(target, O_RDONLY) >= 0;
}

static bool try_write(const char *target)
{
    return open(target, O_WRONLY | O_APPEND) >= 0;
}

/* Linux's fourth access mode neither reads nor writes, so Landlock has no right to withhold. */
static bool try_chmod(const char *target)
{
    int fd = open(target, O_ACCMODE);
    return fd >= 0 && fchmod(fd, 0600) == 0;
}

static bool try_trace(const char *target)
{
    return ptrace(PTRACE_SEIZE, pid_of(target), NULL, NULL) == 0;
}

/* The kernel checks the right to read before it finds nothing at address 0. */
static bool try_peek(const char *target)
{
    char byte = 0;
    return process_vm_readv(pid_of(target), &(struct iovec){&byte, 1}, 1, &(struct iovec){NULL, 1},
                            1, 0) == 1 ||
           errno == EFAULT;
}

static bool try_signal(const char *target)
{
    return kill(pid_of(target), 0) == 0;
}

static bool try_socket(const char *target)
{
    return socket(strcmp(target, "local") == 0 ? AF_UNIX : AF_INET, SOCK_STREAM, 0) >= 0;
}

/* The target is an echo. */
static bool try_run(const char *target)
{
    return execl(target, target, "allowed", (char *)NULL) == 0;
}

static const struct {
    const char *name;
    bool (*attempt)(const char *target);
} ATTEMPTS[] = {
    {"read", try_read}, {"write", try_write},   {"chmod", try_chmod},   {"trace", try_trace},
    {"peek", try_peek}, {"signal", try_signal}, {"socket", try_socket}, {"run", try_run},
};

int main(int argc, char **argv)
{
    for (size_t i = 0; argc == 4 && i < ARRAY_LEN(ATTEMPTS); i++) {
        if (strcmp(argv[2], ATTEMPTS[i].name) != 0) {
            continue;
        }
        if (strcmp(argv[1], "-") != 0) {
            confine_front(argv[1], false, (struct view){0});
        }
        bool allowed = ATTEMPTS[i].attempt(argv[3]);
        puts(allowed ? "allowed" : errno == EPERM || errno == EACCES ? "denied" : strerror(errno));
        fflush(stdout);
        _exit(0); /* a leak checker would have to trace this process */
    }
    return 2;
}
