/* Logging in, always through the PIN guard. */
#pragma once

#include "module.h"
#include "pin.h"

/* Starts zeroed but for `state_dir`; release it with login_free. */
struct login {
    const char *state_dir;
    struct pin *pin; /* the last one read, which serves if its file goes away */
};

/* The two calls of a login, made directly or through libp11. `read_flags` runs under the guard's
 * lock, so that it sees what another process's try has just cost. */
struct login_calls {
    CK_RV (*read_flags)(void *context, CK_FLAGS *flags);
    CK_RV (*log_in)(void *context, struct pin *pin);
    void *context;
};

enum outcome login_guarded(struct login *login, const struct config_token *token,
                           struct login_calls calls, struct error *error);

/* Logs a direct session in, unless the token needs no login. */
enum outcome login_session(struct login *login, struct module *module, CK_SESSION_HANDLE session,
                           struct error *error);

/* Whether the token says so. A "no" proves little: it may come from the library's memory. */
bool login_is_lost(const struct module *module, struct caller *caller, CK_SESSION_HANDLE session);

void login_free(struct login *login);
