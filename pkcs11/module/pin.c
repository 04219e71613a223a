#include "pin.h"

#include "stirvault/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static struct pin *allocate(struct error *error)
{
    if (setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) != 0 || prctl(PR_SET_DUMPABLE, 0) != 0) {
        error_set(error, "cannot turn core dumps off: %s", strerror(errno));
        return NULL;
    }
    struct pin *pin =
        mmap(NULL, sizeof *pin, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pin == MAP_FAILED) {
        error_set(error, "out of memory");
        return NULL;
    }
    if (mlock(pin, sizeof *pin) != 0 || madvise(pin, sizeof *pin, MADV_DONTDUMP) != 0 ||
        madvise(pin, sizeof *pin, MADV_WIPEONFORK) != 0) {
        error_set(error, "cannot lock memory for the PIN (see ulimit -l): %s", strerror(errno));
        pin_free(pin);
        return NULL;
    }
    return pin;
}

/* A command from a shell has no credentials of its own. The sources come before the running
 * service's copy, which may be older. */
static char *find_credential(const char *name, struct error *error)
{
    static const char *const PLACES[] = {"/etc/credstore", "/run/credstore", "/usr/lib/credstore",
                                         "/run/credentials/stirvault.service"};
    const char *given = getenv("CREDENTIALS_DIRECTORY");
    for (size_t i = 0; !given && i < ARRAY_LEN(PLACES); i++) {
        char *path = file_join(PLACES[i], name);
        given = path && access(path, F_OK) == 0 ? PLACES[i] : NULL;
        free(path);
    }
    if (!given) {
        error_set(
            error,
            "pin-credential '%.64s' is not in /etc/credstore, this user sees no running service's "
            "copy, and "
            "CREDENTIALS_DIRECTORY is not set. Run this as root with CREDENTIALS_DIRECTORY=DIR, "
            "where DIR/%.64s is the file in LoadCredential=; or, if it is encrypted, under "
            "'systemd-run --pipe --wait -p LoadCredentialEncrypted=%.64s:FILE'",
            name, name, name);
    }
    return given ? file_join(given, name) : NULL;
}

/* Only root can tell where it is, so that is remembered too. */
static char *credential_path;
static int credential_fd = -1;

static char *find_path(const struct config_token *token, struct error *error)
{
    const char *known = token->pin_file ? token->pin_file : credential_path;
    error_set(error, known || token->pin_credential
                         ? "out of memory"
                         : "the token needs a login: set pin-file or pin-credential");
    return known                   ? strdup(known)
           : token->pin_credential ? find_credential(token->pin_credential, error)
                                   : NULL;
}

void token_open_credential(const struct config_token *token)
{
    struct error error;
    credential_path = token->pin_credential ? find_credential(token->pin_credential, &error) : NULL;
    credential_fd = credential_path ? open(credential_path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
}

/* Straight into the locked page: buffered reading would leave copies behind. */
static bool read_file(struct pin *pin, const char *path, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0 && credential_fd >= 0) {
        fd = fcntl(credential_fd, F_DUPFD_CLOEXEC, 0);
        lseek(fd, 0, SEEK_SET);
    }
    struct stat status;
    ssize_t len =
        fd >= 0 && fstat(fd, &status) == 0 ? read(fd, pin->text, sizeof pin->text - 1) : -1;
    file_close(&fd);
    if (len < 0) {
        return FAIL(error, "%s", strerror(errno));
    }
    pin->len = (size_t)len;
    snprintf(pin->stamp, sizeof pin->stamp, "%ju-%jd.%09ld", (uintmax_t)status.st_ino,
             (intmax_t)status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
    return true;
}

static bool trim(struct pin *pin, struct error *error)
{
    struct view text = {pin->text, pin->len};
    if (!secret_trim(&text, error)) {
        return false;
    }
    memmove(pin->text, text.ptr, text.len);
    pin->len = text.len;
    pin->text[pin->len] = '\0';
    return true;
}

struct pin *pin_read(const struct config_token *token, struct error *error)
{
    char *path = find_path(token, error);
    struct pin *pin = path ? allocate(error) : NULL;
    if (pin && !(read_file(pin, path, error) && trim(pin, error))) {
        error_prefix(error, "cannot use the PIN file %s", path);
        pin_free(pin);
        pin = NULL;
    }
    free(path);
    return pin;
}

void pin_free(struct pin *pin)
{
    if (pin) {
        explicit_bzero(pin, sizeof *pin);
        munmap(pin, sizeof *pin);
    }
}
