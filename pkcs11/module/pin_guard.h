/* Stands between every login and the token's count of wrong PINs. Its record, one file a token
 * under STATE-DIR/pin-guard, is written before a try and settled after it, so that no crash and no
 * restart makes it forget. Holding it is exclusive among processes. docs/guides/hsm.md has the
 * rules. */
#pragma once

#include "module.h"
#include "pin.h"

#include "stirvault/json.h"

struct pin_guard {
    int lock;
    char *path;
    const struct config_token *token;
    json_t *record;
    bool is_final_try; /* the one that was admitted */
};

/* Waits for any other process's login to the token. Close the guard after a failure too. */
enum outcome pin_guard_open(struct pin_guard *guard, const char *state_dir,
                            const struct config_token *token, struct error *error);
void pin_guard_close(struct pin_guard *guard);

/* Decides whether `pin` may be tried on a token with these flags, and if so records the try. */
enum outcome pin_guard_admit(struct pin_guard *guard, const struct pin *pin, CK_FLAGS token_flags,
                             struct error *error);

/* Records what C_Login answered, and says what that means. */
enum outcome pin_guard_settle(struct pin_guard *guard, const struct pin *pin, CK_RV result,
                              struct error *error);
