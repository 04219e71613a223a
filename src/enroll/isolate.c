#include "stirvault/isolate.h"

#include "stirvault/audit.h"
#include "stirvault/confine.h"
#include "stirvault/file.h"
#include "stirvault/token.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#define ANSWER_MAX (64 * 1024 * 1024)
/* A task makes several calls, each of which the server would allow setup-timeout-ms. */
#define SETUP_CALLS 4

static int64_t time_limit_ms(const struct token_task *task)
{
    return task->token->setup_timeout_ms * SETUP_CALLS + task->extra_ms;
}

/* The task has left root, but the audit log must still name who gave the command. */
static bool was_root;

void isolate_record(const struct config *config, const char *event, json_t *members)
{
    json_object_set_new(members, "uid", json_integer(was_root ? 0 : getuid()));
    struct error error;
    if (!audit_record(&config->audit, AUDIT_KIND_COMMAND, event, members, &error)) {
        fprintf(stderr, "stirvault: warning: '%s' is not in the audit log: %s\n", event,
                error.text);
    }
}

static void record_event(const char *event, json_t *members, void *context)
{
    const struct token_task *task = context;
    json_object_set_new(members, "token", json_string(task->token->name));
    isolate_record(task->config, event, members);
}

/* So that a check sees what the server will, and SoftHSM's key files are the server's to read. It
 * stays root unless the state directory is that user's, as the package or a start makes it. */
static bool act_as_custodian(const struct token_task *task, struct error *error)
{
    const char *user = task->config ? task->config->containment.custodian_user : NULL;
    struct account account;
    struct stat state;
    if (!user || geteuid() != 0 || !confine_find_account(user, &account, error) ||
        stat(task->config->state_dir, &state) != 0 || state.st_uid != account.uid) {
        return true;
    }
    was_root = true;
    token_open_credential(task->token);
    return confine_take_user(user, error);
}

/* It leaves by _exit, since some modules crash in their exit handlers. */
static void run_child(const struct token_task *task, int out)
{
    struct error error;
    bool ready = act_as_custodian(task, &error);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    int64_t limit = time_limit_ms(task);
    signal(SIGALRM, SIG_DFL);
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {limit / 1000, limit % 1000 * 1000}},
              NULL);
    dup2(STDERR_FILENO, STDOUT_FILENO); /* a module's chatter must not spoil a report */

    struct token_task observed = *task;
    if (task->config) {
        token_observe(record_event, &observed);
    }
    if (ready) {
        error_set(&error, "out of memory");
    }
    json_t *result = ready ? task->run(task, &error) : NULL;
    struct buffer text = {0};
    json_write(&text, result ? json_pack("{so}", "result", result)
                             : json_pack("{so}", "error", json_text(view_of(error.text))));
    _exit(file_write_all(out, buffer_view(&text)) ? EXIT_OK : EXIT_FAILED);
}

static json_t *read_answer(const struct token_task *task, struct view text, int status,
                           struct error *error)
{
    json_t *answer = json_parse_object(text, error);
    json_t *result = json_incref(json_object_get(answer, "result"));
    if (answer && !result) {
        error_set(error, "%.*s", VIEW_ARG(json_member(answer, "error")));
    } else if (WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM) {
        error_set(error, "the module did not answer within %" PRId64 " ms (see setup-timeout-ms)",
                  time_limit_ms(task));
    } else {
        error_set(error, "the module crashed: %s",
                  WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "it ended the process");
    }
    json_decref(answer);
    return result;
}

json_t *isolate(const struct token_task *task, struct error *error)
{
    fflush(NULL);
    int ends[2] = {-1, -1};
    pid_t pid = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (pid == 0) {
        run_child(task, ends[1]);
    }
    file_close(&ends[1]);
    json_t *result = NULL;
    if (pid < 0) {
        error_set(error, "cannot start a process: %s", strerror(errno));
    } else {
        struct buffer text = {0};
        file_read_fd(ends[0], ANSWER_MAX, &text, error);
        file_close(&ends[0]);
        int status = 0;
        waitpid(pid, &status, 0);
        result = read_answer(task, buffer_view(&text), status, error);
        buffer_free(&text);
    }
    file_close(&ends[0]);
    if (!result && task->token->name) {
        error_prefix(error, "token '%s'", task->token->name);
    }
    return result;
}
