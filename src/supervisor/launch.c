#include "launch.h"

#include "stirvault/file.h"
#include "stirvault/wire.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define FRONT_VARIABLES_MAX 64

/* A request frees dozens of small blocks of one size, and glibc keeps only seven for each thread.
 * It reads this setting only as a program starts. */
void launch_tune_allocator(void)
{
    setenv("GLIBC_TUNABLES", "glibc.malloc.tcache_count=64", 0);
}

/* The environment may hold a vendor's secrets, so the front gets only what tunes its libraries. */
static char **environment_for_front(char *kept[FRONT_VARIABLES_MAX + 1])
{
    static const char *const PREFIXES[] = {"ASAN_",    "LSAN_",    "TSAN_",   "UBSAN_",
                                           "FAKETIME", "GLIBC_",   "GNUTLS_", "LD_",
                                           "MALLOC_",  "OPENSSL_", "RES_",    "TZ="};
    size_t count = 0;
    for (char **variable = environ; *variable; variable++) {
        for (size_t i = 0; i < ARRAY_LEN(PREFIXES) && count < FRONT_VARIABLES_MAX; i++) {
            if (view_starts_with(view_of(*variable), PREFIXES[i])) {
                kept[count++] = *variable;
            }
        }
    }
    kept[count] = NULL;
    return kept;
}

int launch_program(const struct launch *launch, pid_t *pid)
{
    const char *argument = launch->argument;
    int count = launch->count;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int copies[LAUNCH_FDS_MAX] = {-1, -1, -1};
    int result = 0;
    for (int i = 0; i < count && result == 0; i++) {
        /* Moved out of the way first, or one dup2 could close the source of the next. */
        copies[i] = fcntl(launch->fds[i], F_DUPFD_CLOEXEC, WIRE_FD_CONTROL + count);
        result = copies[i] < 0
                     ? errno
                     : posix_spawn_file_actions_adddup2(&actions, copies[i], WIRE_FD_CONTROL + i);
    }
    result = result ? result
                    : posix_spawn_file_actions_addclosefrom_np(&actions, WIRE_FD_CONTROL + count);
    char word[LOGIN_NAME_MAX];
    snprintf(word, sizeof word, "%s", argument ? argument : "");
    char *arguments[] = {launch->path, argument ? word : NULL, NULL};
    char *kept[FRONT_VARIABLES_MAX + 1];
    result = result ? result
                    : posix_spawn(pid, launch->path, &actions, NULL, arguments,
                                  launch->is_trusted ? environ : environment_for_front(kept));
    posix_spawn_file_actions_destroy(&actions);
    for (int i = 0; i < count; i++) {
        file_close(&copies[i]);
    }
    return result;
}
