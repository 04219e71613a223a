/* Logging in, always through the PIN guard. */
#pragma once

#include "module.h"
#include "pin.h"

/* Starts zeroed but for `state_dir`; release it with login_free. */
struct login {
    const char *state_dir;
    struct pin *pin; /* the last one read, which serves if its file goes away */
};

/* Logs in if a PIN is configured, whatever the token's flags say, since some hide their private
 * keys without asking for one. With no PIN it does so only if asked, by the token's own pad. */
enum outcome login_session(struct login *login, struct module *module, CK_SESSION_HANDLE session,
                           struct error *error);

/* Whether the token says so. A "no" proves little: it may come from the library's memory. */
bool login_is_lost(const struct module *module, struct caller *caller, CK_SESSION_HANDLE session);

void login_free(struct login *login);
