/* What a subverted front could do, found by confining a process as the front is, and trying. */
#include "check.h"

#include "stirvault/file.h"
#include "stirvault/web_cas.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

bool check_confined(struct findings *findings, const struct config *config, check_attempt *attempt,
                    void *state, size_t size)
{
    void *shared = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    fflush(NULL);
    pid_t pid = shared == MAP_FAILED ? -1 : fork();
    if (pid == 0) {
        struct buffer cas = {0};
        web_cas_list(&cas);
        struct confinement confinement =
            confine_front(config->containment.front_user, false, buffer_view(&cas));
        attempt(state, &confinement);
        memcpy(shared, state, size);
        _exit(EXIT_OK);
    }
    int status = 0;
    bool finished = pid > 0 && waitpid(pid, &status, 0) == pid && status == 0;
    if (finished) {
        memcpy(state, shared, size);
    } else {
        findings_add(findings, FINDING_ERROR,
                     "the trial of the front's confinement did not finish");
    }
    if (shared != MAP_FAILED) {
        munmap(shared, size);
    }
    return finished;
}

struct trial {
    const struct config *config;
    struct confinement confinement;
    struct error readable; /* the first file that it should not have been able to open */
    bool runs_programs;
    bool opens_local_sockets;
};

static void try_to_open(struct trial *trial, const char *path)
{
    int fd = path ? open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC) : -1;
    if (fd >= 0 && !trial->readable.text[0]) {
        error_set(&trial->readable, "%s", path);
    }
    file_close(&fd);
}

static void run_trial(void *state, const struct confinement *confinement)
{
    struct trial *trial = state;
    const struct config *config = trial->config;
    trial->confinement = *confinement;
    for (size_t i = 0; i < config->tokens_count; i++) {
        try_to_open(trial, config->tokens[i].pin_file);
    }
    try_to_open(trial, config->audit.dir);
    /* A filter refuses before the kernel finds that there is no such program. */
    char nothing[] = "";
    execve(nothing, (char *[]){nothing, NULL}, (char *[]){NULL});
    trial->runs_programs = errno != EPERM;
    int local = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    trial->opens_local_sockets = local >= 0;
    file_close(&local);
}

static void note_protection(struct findings *findings, const struct protection *protection,
                            const char *name, const char *effect)
{
    if (protection->in_force) {
        findings_add(findings, FINDING_OK, "%s is in force: %s", name, effect);
    } else {
        findings_add(findings, FINDING_WARNING, "%s is not in force: %s", name,
                     protection->why_not.text);
    }
}

static void report(struct findings *findings, const struct trial *trial)
{
    const struct confinement *confinement = &trial->confinement;
    note_protection(findings, &confinement->user, "a separate user",
                    "the front is not the custodians' user");
    note_protection(findings, &confinement->landlock, "Landlock",
                    "the front opens only system files and its trust data");
    note_protection(findings, &confinement->seccomp, "seccomp",
                    trial->opens_local_sockets
                        ? "the front cannot run programs, or trace"
                        : "the front cannot run programs, trace, or open local sockets");
    if (trial->readable.text[0]) {
        findings_add(findings, FINDING_WARNING, "a subverted front could open %s",
                     trial->readable.text);
    } else {
        findings_add(findings, FINDING_OK,
                     "a process confined like the front could open no PIN file, nor the audit log");
    }
    if (trial->runs_programs) {
        findings_add(findings, FINDING_WARNING, "a subverted front could run programs");
    }
    if (trial->opens_local_sockets) {
        findings_add(findings, FINDING_WARNING, "a subverted front could open local sockets");
    }
}

void check_containment(struct findings *findings, const struct config *config)
{
    findings_about(findings, "containment", NULL);
    struct error error;
    const struct config_containment *users = &config->containment;
    struct account front;
    struct account custodian;
    if (geteuid() == 0 && !confine_find_accounts(users->front_user, users->custodian_user, &front,
                                                 &custodian, &error)) {
        findings_add(findings, FINDING_ERROR, "%s: containment: %s", config->path, error.text);
        return;
    }
    struct trial trial = {.config = config};
    if (check_confined(findings, config, run_trial, &trial, sizeof trial)) {
        report(findings, &trial);
    }
}
