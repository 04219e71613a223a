#include "confirm.h"

#include "stirvault/clock.h"
#include "stirvault/control.h"
#include "stirvault/file.h"
#include "stirvault/keys.h"
#include "stirvault/token_access.h"

#include <errno.h>
#include <string.h>
#include <sys/file.h>

#define ANSWER_MS 10000
#define LOCK_WAIT_MS 5000
#define LOCK_POLL_MS 20

/* A server that cannot be asked, as in another container, still reads the store, and its custodians
 * hold the key's lock until they let go of the key. So do those that have lost their supervisor. */
static bool await_unheld(const char *locks_dir, const json_t *key, struct error *error)
{
    EVP_PKEY *public_key = key_read_public(json_member(key, "chain"), error);
    if (!public_key) {
        return false;
    }
    struct fingerprint name = key_fingerprint(public_key);
    EVP_PKEY_free(public_key);
    int lock = token_open_key_lock(locks_dir, &name);
    bool is_free = lock < 0 && errno == ENOENT;
    for (int64_t until_ms = clock_monotonic_ms() + LOCK_WAIT_MS; lock >= 0;
         clock_sleep_ms(LOCK_POLL_MS)) {
        is_free = flock(lock, LOCK_EX | LOCK_NB) == 0;
        if (is_free || errno != EWOULDBLOCK || clock_monotonic_ms() >= until_ms) {
            break;
        }
    }
    file_close(&lock);
    return is_free ||
           (errno == EWOULDBLOCK
                ? FAIL(error, "one that cannot be reached from here holds its key")
                : FAIL(error, "cannot look at the locks in %s: %s", locks_dir, strerror(errno)));
}

bool confirm_revoked(const struct enrollment *enrollment, const json_t *keys, struct error *error)
{
    const struct config *config = enrollment->config;
    struct digest identities[ROSTER_KEYS_PER_CREDENTIAL_MAX];
    size_t count = json_array_size(keys);
    for (size_t i = 0; i < count; i++) {
        if (i == ARRAY_LEN(identities) ||
            !certificate_identify_pem(json_member(json_array_get(keys, i), "chain"),
                                      &identities[i])) {
            return FAIL(error, "the version's certificates cannot be read");
        }
    }
    struct control_call call = {{.type = FRAME_REQUEST,
                                 .code = CONTROL_REVOKED,
                                 .key = {(const char *)identities, count * sizeof *identities},
                                 .body = view_of(enrollment->credential->name)},
                                .state_dir = config->state_dir,
                                .timeout_ms = ANSWER_MS};
    size_t servers = 0;
    bool ok = control_ask(&call, &servers, error);
    for (size_t i = 0; ok && servers == 0 && i < count; i++) {
        ok = await_unheld(config->audit.locks_dir, json_array_get(keys, i), error);
    }
    if (ok) {
        enroll_say(enrollment, servers > 0 ? "the running server has confirmed it"
                                           : "no server on this host holds its key");
    }
    return ok;
}
