/* What a subverted front could do, found by confining a process as the front is, and trying. */
#include "check.h"

#include "stirvault/confine.h"
#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

struct trial {
    bool finished;
    struct confinement confinement;
    struct error readable; /* the first file that it should not have been able to open */
    bool runs_programs;
};

static void try_to_open(struct trial *trial, const char *path)
{
    int fd = path ? open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC) : -1;
    if (fd >= 0 && !trial->readable.text[0]) {
        error_set(&trial->readable, "%s", path);
    }
    file_close(&fd);
}

static void run_trial(const struct config *config, struct trial *trial)
{
    trial->confinement = confine_front(config->containment.front_user, false);
    for (size_t i = 0; i < config->tokens_count; i++) {
        try_to_open(trial, config->tokens[i].pin_file);
    }
    try_to_open(trial, config->audit.dir);
    /* A filter refuses before the kernel finds that there is no such program. */
    char nothing[] = "";
    execve(nothing, (char *[]){nothing, NULL}, (char *[]){NULL});
    trial->runs_programs = errno != EPERM;
    trial->finished = true;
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
                    "the front cannot run programs, trace, or open local sockets");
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
    struct trial *trial =
        mmap(NULL, sizeof *trial, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    fflush(NULL);
    pid_t pid = trial == MAP_FAILED ? -1 : fork();
    if (pid == 0) {
        run_trial(config, trial);
        _exit(EXIT_OK);
    }
    if (pid > 0 && waitpid(pid, NULL, 0) == pid && trial->finished) {
        report(findings, trial);
    } else {
        findings_add(findings, FINDING_ERROR,
                     "the trial of the front's confinement did not finish");
    }
    if (trial != MAP_FAILED) {
        munmap(trial, sizeof *trial);
    }
}
