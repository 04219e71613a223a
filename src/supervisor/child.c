#include "child.h"

#include "launch.h"

#include "stirvault/clock.h"
#include "stirvault/file.h"
#include "stirvault/log.h"
#include "stirvault/program.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define SILENCE_MAX_MS 3000
#define START_UP_MAX_MS 10000
#define BACK_OFF_FIRST_MS 10

static int64_t excused_until_ms;

void child_excuse_silence(void)
{
    excused_until_ms = clock_monotonic_ms() + SILENCE_MAX_MS;
}

void child_init(struct child *child, const char *token)
{
    *child = (struct child){.control = -1, .link = -1};
    snprintf(child->token, sizeof child->token, "%s", token ? token : "");
}

void child_close(struct child *child)
{
    file_close(&child->control);
    file_close(&child->link);
    key_reports_free(&child->keys);
}

static const char *program_of(const struct child *child)
{
    return child->token[0] ? "custodian" : "front";
}

static const char *kind_of(const struct child *child)
{
    return child->is_scout ? "scout" : program_of(child);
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

static bool start(struct child *child, const char *argument, int socket, int extra,
                  struct error *error)
{
    char path[PATH_MAX];
    if (!program_find(program_of(child), path, error)) {
        return false;
    }
    int control[2] = {-1, -1};
    bool paired = wire_pair(control);
    struct launch launch = {path,
                            argument,
                            {control[1], socket, extra},
                            extra < 0 ? 2 : 3,
                            .is_trusted = child->token[0] != '\0'};
    int result = paired ? launch_program(&launch, &child->pid) : errno;
    file_close(&control[1]);
    if (result != 0) {
        file_close(&control[0]);
        child->pid = 0;
        return FAIL(error, "cannot start stirvault-%s: %s", program_of(child), strerror(result));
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

bool child_start_custodian(struct child *child, int charter, struct error *error)
{
    int link[2] = {-1, -1};
    bool ok = wire_pair(link) ? start(child, child->token, link[1], charter, error)
                              : FAIL(error, "cannot make a socket pair: %s", strerror(errno));
    file_close(&link[1]);
    child->link = link[0];
    if (!ok) {
        child->state = STATE_DOWN;
        child->problem = *error;
        file_close(&child->link);
    }
    return ok;
}

static void take_frame(struct child *child, const struct frame *frame)
{
    bool is_custodian = child->token[0] != '\0';
    if (frame->type == FRAME_HEARTBEAT && frame->id <= child->ordered) {
        child->confirmed = frame->id;
    } else if (frame->type == FRAME_CHAIN && is_custodian) {
        snprintf(child->chain, sizeof child->chain, "%.*s", VIEW_ARG(frame->key));
    } else if (frame->type == FRAME_KEYS && is_custodian) {
        key_reports_take(&child->keys, frame);
    } else if (frame->type == FRAME_STATE) {
        child->state = (enum state_code)frame->code;
        child->has_served |= child->state == STATE_READY;
        child->can_sign = is_custodian && frame->value > 0;
        error_set(&child->problem, "%.*s", VIEW_ARG(frame->body));
    }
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
        take_frame(child, &frame);
    }
}

void child_kill(struct child *child, const char *why)
{
    if (child->pid > 0 && !child->killed) {
        log_child(LOG_LEVEL_ERROR, "child-killed", child, why);
        kill(child->pid, SIGKILL);
        child->killed = true;
    }
}

/* One that has gone, or has been told to stop, takes no order: it can only exit in time. */
void child_order(struct child *child, enum frame_type type, int parcel, int64_t confirm_ms)
{
    if (confirm_ms > 0 && !child_owes_confirmation(child)) {
        child->confirm_by_ms = clock_monotonic_ms() + confirm_ms;
    }
    child->ordered++;
    child->binding = confirm_ms > 0 ? child->ordered : child->binding;
    struct frame frame = {.type = type, .id = child->ordered};
    if (child->control >= 0 && wire_send(child->control, &frame, parcel) == WIRE_AGAIN) {
        child_kill(child, "it takes no orders");
    }
}

bool child_has_confirmed(const struct child *child)
{
    return child->confirmed == child->ordered;
}

bool child_owes_confirmation(const struct child *child)
{
    return child->confirmed < child->binding;
}

enum prospect child_prospect(const struct child *child, const struct digest *id, struct error *why)
{
    const struct key_report *report = key_reports_find(&child->keys, id);
    enum key_code code = report ? report->code : KEY_PENDING;
    if (child->can_sign && code == KEY_READY && child->state != STATE_STARTING) {
        return PROSPECT_SIGNS;
    }
    error_set(why, "%s", code == KEY_REFUSED ? report->problem : child->problem.text);
    if (child->state == STATE_DOWN) {
        return PROSPECT_DOWN;
    }
    bool is_refused = child->can_sign ? code == KEY_REFUSED : child->state == STATE_REFUSED;
    return is_refused && child_has_confirmed(child) ? PROSPECT_REFUSED : PROSPECT_PENDING;
}

void child_plan_restart(struct child *child, int64_t longest_ms)
{
    child->due_ms = clock_monotonic_ms() + child->back_off_ms;
    int64_t doubled = child->back_off_ms > 0 ? child->back_off_ms * 2 : BACK_OFF_FIRST_MS;
    child->back_off_ms = doubled < longest_ms ? doubled : longest_ms;
}

bool child_is_due(const struct child *child)
{
    return child->pid == 0 && clock_monotonic_ms() >= child->due_ms;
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
    child_close(child);
    child->can_sign = false;
    child->ordered = child->confirmed = child->binding = 0;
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
    if (clock_monotonic_ms() > child->heard_ms + WIRE_HEARTBEAT_MS ||
        child_owes_confirmation(child)) {
        child_read(child); /* in case it is we who have been slow */
    }
    int64_t limit = child->stop_by_ms ? child->stop_by_ms : child->heard_ms + SILENCE_MAX_MS;
    if (clock_monotonic_ms() > (limit > excused_until_ms ? limit : excused_until_ms)) {
        child_kill(child,
                   child->stop_by_ms ? "it did not stop in time" : "it has stopped answering");
    }
    if (child_owes_confirmation(child) && clock_monotonic_ms() > child->confirm_by_ms) {
        child_kill(child, "it did not confirm that a grant was withdrawn or narrowed");
    }
    return false;
}
