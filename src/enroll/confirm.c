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

/* A credential that signs with another certificate for the same key, or null. */
static const struct credential *find_sharer(const struct roster *roster,
                                            const struct fingerprint *name)
{
    for (size_t i = 0; roster && i < roster->credentials_count; i++) {
        const struct credential *credential = roster->credentials[i];
        for (const struct roster_key *key = credential->keys;
             key < credential->keys + credential->keys_count; key++) {
            if (key->tokens.count > 0 &&
                strcmp(key->grant.half.fingerprint.text, name->text) == 0) {
                return credential;
            }
        }
    }
    return NULL;
}

static bool is_shared(const struct enrollment *enrollment, const struct fingerprint *name)
{
    struct error ignored;
    struct roster *roster = roster_read(enrollment->config, ROSTER_KEYS, &ignored);
    const struct credential *sharer = find_sharer(roster, name);
    if (sharer) {
        enroll_say(enrollment,
                   "credential '%s' has another certificate for the same key, which "
                   "is not revoked; so only the servers that answered are known to have stopped",
                   sharer->name);
    }
    roster_release(roster);
    return sharer != NULL;
}

static bool await_lock(int lock, int64_t patience_ms)
{
    int64_t until_ms = clock_monotonic_ms() + patience_ms;
    while (flock(lock, LOCK_EX | LOCK_NB) != 0) {
        if (errno != EWOULDBLOCK || clock_monotonic_ms() >= until_ms) {
            return false;
        }
        clock_sleep_ms(LOCK_POLL_MS);
    }
    return true;
}

/* A server that cannot be asked, as in another container, still reads the store, and its custodians
 * hold the key's lock until they let go of the key. So do those that have lost their supervisor.
 * The lock tells nothing where a server that has answered has another use for the key. */
static bool await_unheld(const struct enrollment *enrollment, const json_t *key, bool has_answered,
                         struct error *error)
{
    const char *locks_dir = enrollment->config->audit.locks_dir;
    EVP_PKEY *public_key = key_read_public(json_member(key, "chain"), error);
    if (!public_key) {
        return false;
    }
    struct fingerprint name = key_fingerprint(public_key);
    EVP_PKEY_free(public_key);
    int lock = token_open_key_lock(locks_dir, &name);
    if (lock < 0) {
        return errno == ENOENT ||
               FAIL(error, "cannot look at the locks in %s: %s", locks_dir, strerror(errno));
    }
    bool ok = await_lock(lock, 0) || (has_answered && is_shared(enrollment, &name)) ||
              await_lock(lock, LOCK_WAIT_MS) ||
              FAIL(error, "one that cannot be reached from here holds its key");
    file_close(&lock);
    return ok;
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
    for (size_t i = 0; ok && i < count; i++) {
        ok = await_unheld(enrollment, json_array_get(keys, i), servers > 0, error);
    }
    if (ok) {
        enroll_say(enrollment, servers > 0 ? "the running server has confirmed it"
                                           : "no server on this host holds its key");
    }
    return ok;
}
