#include "child.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define SILENCE_MAX_MS 3000
#define START_UP_MAX_MS 10000
#define FRONT_VARIABLES_MAX 64

static int64_t excused_until_ms;

void child_excuse_silence(void)
{
    excused_until_ms = clock_monotonic_ms() + SILENCE_MAX_MS;
}

/* A request frees dozens of small blocks of one size, and glibc keeps only seven for each thread.
 * It reads this setting only as a program starts. */
void child_tune_allocator(void)
{
    setenv("GLIBC_TUNABLES", "glibc.malloc.tcache_count=64", 0);
}

struct child *child_new(const char *token)
{
    struct child *child = calloc(1, sizeof *child);
    if (child) {
        snprintf(child->token, sizeof child->token, "%s", token ? token : "");
        child->control = child->link = -1;
    }
    return child;
}

void child_free(struct child *child)
{
    if (child) {
        file_close(&child->control);
        file_close(&child->link);
        buffer_free(&child->usable);
        free(child);
    }
}

static const char *kind_of(const struct child *child)
{
    return child->token[0] ? "custodian" : "front";
}

static void log_child(enum log_level level, const char *event, const struct child *child,
                      const char *detail)
{
    struct log_field fields[] = {
        log_text("child", kind_of(child)),
        log_number("pid", child->pid),
        log_text("token", child->token[0] ? child->token : NULL),
        log_text("detail", detail),
    };
    log_write(level, event, fields, ARRAY_LEN(fields));
}

/* Beside this program, as in a build directory, or where they are installed relative to it. */
static bool find_program(const char *kind, char path[PATH_MAX], struct error *error)
{
    static const char *const PLACES[] = {".", STIRVAULT_HELPERS_FROM_BIN};
    char self[PATH_MAX] = "";
    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0) {
        return FAIL(error, "cannot read /proc/self/exe: %s", strerror(errno));
    }
    const char *directory = dirname(self);
    for (size_t i = 0; i < ARRAY_LEN(PLACES); i++) {
        char candidate[PATH_MAX + 64];
        snprintf(candidate, sizeof candidate, "%s/%s/stirvault-%s", directory, PLACES[i], kind);
        if (realpath(candidate, path)) {
            return true;
        }
    }
    return FAIL(error, "cannot find stirvault-%s in %s or in %s from there", kind, directory,
                STIRVAULT_HELPERS_FROM_BIN);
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

/* `fds` become the child's descriptors from WIRE_FD_CONTROL on. Returns an errno value. */
static int spawn(struct child *child, char *path, const char *argument, const int *fds, int count)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    int copies[3] = {-1, -1, -1};
    int result = 0;
    for (int i = 0; i < count && result == 0; i++) {
        /* Moved out of the way first, or one dup2 could close the source of the next. */
        copies[i] = fcntl(fds[i], F_DUPFD_CLOEXEC, WIRE_FD_CONTROL + count);
        result = copies[i] < 0
                     ? errno
                     : posix_spawn_file_actions_adddup2(&actions, copies[i], WIRE_FD_CONTROL + i);
    }
    result = result ? result
                    : posix_spawn_file_actions_addclosefrom_np(&actions, WIRE_FD_CONTROL + count);
    char word[LOGIN_NAME_MAX];
    snprintf(word, sizeof word, "%s", argument ? argument : "");
    char *arguments[] = {path, argument ? word : NULL, NULL};
    char *kept[FRONT_VARIABLES_MAX + 1];
    result = result ? result
                    : posix_spawn(&child->pid, path, &actions, NULL, arguments,
                                  child->token[0] ? environ : environment_for_front(kept));
    posix_spawn_file_actions_destroy(&actions);
    for (int i = 0; i < count; i++) {
        file_close(&copies[i]);
    }
    return result;
}

static bool start(struct child *child, const char *argument, int socket, int extra,
                  struct error *error)
{
    char path[PATH_MAX];
    if (!find_program(kind_of(child), path, error)) {
        return false;
    }
    int control[2] = {-1, -1};
    int result = wire_pair(control) ? spawn(child, path, argument,
                                            (int[]){control[1], socket, extra}, extra < 0 ? 2 : 3)
                                    : errno;
    file_close(&control[1]);
    if (result != 0) {
        file_close(&control[0]);
        child->pid = 0;
        return FAIL(error, "cannot start stirvault-%s: %s", kind_of(child), strerror(result));
    }
    child->control = control[0];
    child->heard_ms = clock_monotonic_ms() + START_UP_MAX_MS - SILENCE_MAX_MS;
    child->stop_by_ms = 0;
    child->killed = child->has_served = child->start_recorded = false;
    child->chain[0] = '\0';
    child->state = STATE_STARTING;
    error_set(&child->problem, "its %s has not reported yet", kind_of(child));
    log_child(LOG_LEVEL_INFO, "child-started", child, NULL);
    return true;
}

bool child_start_front(struct child *child, const char *user, int listener, int trust_dir,
                       struct error *error)
{
    return start(child, user, listener, trust_dir, error);
}

bool child_start_custodian(struct child *child, int pack, struct error *error)
{
    int link[2] = {-1, -1};
    bool ok = wire_pair(link) ? start(child, child->token, link[1], pack, error)
                              : FAIL(error, "cannot make a socket pair: %s", strerror(errno));
    file_close(&link[1]);
    child->link = link[0];
    if (!ok) {
        file_close(&child->link);
    }
    return ok;
}

void child_read(struct child *child)
{
    static char storage[WIRE_FRAME_MAX];
    /* A bounded batch: the front may have been subverted. */
    for (int i = 0; i < 64 && child->control >= 0; i++) {
        struct frame frame;
        enum wire_status status = wire_receive(child->control, storage, &frame, NULL);
        if (status == WIRE_AGAIN) {
            return;
        }
        if (status != WIRE_OK) {
            file_close(&child->control);
            return;
        }
        child->heard_ms = clock_monotonic_ms();
        if (frame.type == FRAME_CHAIN && child->token[0]) {
            snprintf(child->chain, sizeof child->chain, "%.*s", VIEW_ARG(frame.key));
        } else if (frame.type == FRAME_STATE) {
            child->state = (enum state_code)frame.code;
            child->has_served |= child->state == STATE_READY;
            buffer_free(&child->usable);
            buffer_add(&child->usable, frame.key);
            error_set(&child->problem, "%.*s", VIEW_ARG(frame.body));
        }
    }
}

void child_stop(struct child *child, int64_t patience_ms)
{
    if (child->pid > 0 && child->stop_by_ms == 0) {
        child->stop_by_ms = clock_monotonic_ms() + patience_ms;
        file_close(&child->link);
        shutdown(child->control, SHUT_WR);
    }
}

static void collect(struct child *child, int status, bool cleanly)
{
    struct error how;
    if (WIFSIGNALED(status)) {
        error_set(&how, "the %s was ended by signal %d (%s)", kind_of(child), WTERMSIG(status),
                  strsignal(WTERMSIG(status)));
    } else {
        error_set(&how, "the %s exited with status %d", kind_of(child), WEXITSTATUS(status));
    }
    log_child(cleanly ? LOG_LEVEL_INFO : LOG_LEVEL_ERROR, "child-exited", child, how.text);
    child_read(child);
    if (child->state != STATE_DOWN && child->state != STATE_REFUSED) {
        child->state = STATE_DOWN;
        child->problem = how;
    }
    buffer_free(&child->usable);
    file_close(&child->control);
    file_close(&child->link);
    child->pid = 0;
}

bool child_tend(struct child *child, bool *exited_cleanly)
{
    if (child->pid == 0) {
        return false;
    }
    int status = 0;
    if (waitpid(child->pid, &status, WNOHANG) == child->pid) {
        *exited_cleanly = WIFEXITED(status) && WEXITSTATUS(status) == EXIT_OK;
        collect(child, status, *exited_cleanly);
        return true;
    }
    int64_t limit = child->stop_by_ms ? child->stop_by_ms : child->heard_ms + SILENCE_MAX_MS;
    if (!child->killed &&
        clock_monotonic_ms() > (limit > excused_until_ms ? limit : excused_until_ms)) {
        log_child(LOG_LEVEL_ERROR, "child-killed", child,
                  child->stop_by_ms ? "it did not stop in time" : "it has stopped answering");
        kill(child->pid, SIGKILL);
        child->killed = true;
    }
    return false;
}
