/* Making a blank token into one with a label and a PIN, for labs. */
#include "module/module.h"
#include "module/pin.h"

#include "stirvault/token.h"

#include <stdlib.h>
#include <string.h>

static bool find_blank_slot(struct module *module, struct error *error)
{
    CK_SLOT_ID *slots = NULL;
    CK_ULONG count = 0;
    bool listed = module_list_slots(module, &slots, &count, error) == OUTCOME_OK;
    bool found = false;
    for (CK_ULONG i = 0; !found && i < count; i++) {
        module->slot = slots[i];
        found = CALL(&module->caller, C_GetTokenInfo, slots[i], &module->info) == CKR_OK &&
                !(module->info.flags & CKF_TOKEN_INITIALIZED);
    }
    free(slots);
    return listed && (found || FAIL(error, "the module has no blank token"));
}

static bool initialise(struct module *module, const char *label, struct pin *pin,
                       struct error *error)
{
    struct caller *caller = &module->caller;
    CK_UTF8CHAR *secret = (CK_UTF8CHAR *)pin->text;
    CK_UTF8CHAR padded[32];
    memset(padded, ' ', sizeof padded);
    memcpy(padded, label, strnlen(label, sizeof padded));
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    CK_RV result = CALL(caller, C_InitToken, module->slot, secret, pin->len, padded);
    if (result == CKR_OK && module_open_session(module, &session, error) != OUTCOME_OK) {
        return false;
    }
    result = result != CKR_OK ? result : CALL(caller, C_Login, session, CKU_SO, secret, pin->len);
    result = result != CKR_OK ? result : CALL(caller, C_InitPIN, session, secret, pin->len);
    return result == CKR_OK || caller_fail(caller, result, error) == OUTCOME_OK;
}

bool token_initialise(const struct config_token *token, const char *label, struct error *error)
{
    struct module module = {.config = token};
    struct pin *pin = pin_read(token, error);
    bool ok = pin && token_set_environment(token, error) &&
              module_initialise(&module, error) == OUTCOME_OK && find_blank_slot(&module, error) &&
              initialise(&module, label, pin, error);
    module_finalise(&module);
    pin_free(pin);
    return ok;
}
