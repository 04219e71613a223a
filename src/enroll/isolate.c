#include "stirvault/isolate.h"

#include "intent.h"

#include "stirvault/confine.h"
#include "stirvault/file.h"
#include "stirvault/keys.h"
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
/* A command is more patient with a call than the server is. */
#define PATIENCE 4

static int64_t time_limit_ms(const struct token_task *task)
{
    return task->token->setup_timeout_ms * PATIENCE + task->extra_ms;
}

static void record_event(const char *event, json_t *members, void *context)
{
    const struct token_task *task = context;
    json_object_set_new(members, "token", json_string(task->token->name));
    json_object_set(members, "operation", json_object_get(task->subject, "operation"));
    if (strcmp(event, "key-deleted") == 0) {
        json_object_set(members, "key", json_object_get(task->subject, "key"));
    }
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
    intent_remember_root();
    token_open_credential(task->token);
    return confine_take_user(user, error);
}

static int64_t limit_ms;

static void restart_timer(void)
{
    setitimer(ITIMER_REAL,
              &(struct itimerval){.it_value = {limit_ms / 1000, limit_ms % 1000 * 1000}}, NULL);
}

/* It leaves by _exit, since some modules crash in their exit handlers. */
static void run_child(const struct token_task *task, int out)
{
    struct error error;
    bool ready = act_as_custodian(task, &error);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    limit_ms = time_limit_ms(task);
    signal(SIGALRM, SIG_DFL);
    restart_timer();
    token_watch_progress(restart_timer);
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
                           bool *cut_short, struct error *error)
{
    json_t *answer = json_parse_object(text, error);
    json_t *result = json_incref(json_object_get(answer, "result"));
    *cut_short = !answer;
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

/* `*cut_short` is set if the process ended without an answer. */
static json_t *run_apart(const struct token_task *task, bool *cut_short, struct error *error)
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
        result = read_answer(task, buffer_view(&text), status, cut_short, error);
        buffer_free(&text);
    }
    file_close(&ends[0]);
    return result;
}

static json_t *look_task(const struct token_task *task, struct error *error)
{
    return token_identify_key(task->token, task->config->state_dir, task->argument, error);
}

/* Adds the fingerprint of a result's "public_key", if it has one. */
static json_t *with_key(json_t *members, const json_t *result)
{
    struct error ignored;
    struct view pem = json_member(result, "public_key");
    EVP_PKEY *public_key = pem.ptr ? key_read_public(pem, &ignored) : NULL;
    if (public_key) {
        json_object_set_new(members, "key", json_string(key_fingerprint(public_key).text));
    }
    EVP_PKEY_free(public_key);
    return members;
}

static const char *name_key(const struct intent *intent)
{
    const char *uri = json_member(intent->members, "uri").ptr;
    return uri ? uri : json_member(intent->members, "label").ptr;
}

/* Only the token knows how far a change got. If it cannot be asked, the intent stays open. Returns
 * what is known of the key, in words. */
static const char *settle(const struct token_task *task, const struct intent *intent)
{
    struct token_task look = {task->config, task->token, look_task, .argument = name_key(intent)};
    struct error ignored;
    bool cut_short = false;
    json_t *found = look.argument ? run_apart(&look, &cut_short, &ignored) : NULL;
    if (!found) {
        return "may be on the token, which cannot be asked";
    }
    bool present = json_object_get(found, "label") != NULL;
    json_t *members = json_pack("{sssb}", "result", "interrupted", "present", present);
    intent_conclude(intent, with_key(members, found), &ignored);
    json_decref(found);
    return present ? "is on the token"
                   : "is not found, but its public half, or a key without that name, may be left";
}

static void settle_abandoned(const struct token_task *task, const struct intent *intent)
{
    settle(task, intent);
}

/* False if the result must be withheld. A change is made already, and so is not. */
static bool conclude(const struct token_task *task, const struct intent *intent,
                     const json_t *result, bool cut_short, struct error *error)
{
    json_t *problem = json_object_get(result, "problem");
    json_t *members = result ? with_key(json_pack("{sssO*}", "result", problem ? "failed" : "done",
                                                  "detail", problem),
                                        result)
                             : json_pack("{ssso}", "result", cut_short ? "interrupted" : "failed",
                                         "detail", json_text(view_of(error->text)));
    struct error why;
    if (intent_conclude(intent, members, &why) || !result) {
        return true;
    }
    if (task->changes_key) {
        fprintf(stderr, "stirvault: warning: the outcome is not in the audit log yet: %s\n",
                why.text);
        return true;
    }
    return FAIL(error, "the result is withheld, as it cannot be recorded: %.400s", why.text);
}

static json_t *run_recorded(const struct token_task *task, struct error *error)
{
    struct intent intent;
    if (!intent_open(&intent, task, error)) {
        return NULL;
    }
    struct token_task announced = *task;
    announced.subject = intent.members;
    bool cut_short = false;
    json_t *result = run_apart(&announced, &cut_short, error);
    if (cut_short && task->changes_key) {
        struct error cause = *error;
        error_set(error, "%.120s. The key '%.200s' %s; see 'stirvault key list'", cause.text,
                  name_key(&intent), settle(task, &intent));
    } else if (!conclude(task, &intent, result, cut_short, error)) {
        json_decref(result);
        result = NULL;
    }
    intent_close(&intent);
    return result;
}

json_t *isolate(const struct token_task *task, struct error *error)
{
    if (task->config) {
        intent_visit_abandoned(task, settle_abandoned);
    }
    bool cut_short = false;
    json_t *result = task->action ? run_recorded(task, error) : run_apart(task, &cut_short, error);
    if (!result && task->token->name) {
        error_prefix(error, "token '%s'", task->token->name);
    }
    return result;
}
