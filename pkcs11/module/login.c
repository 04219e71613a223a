#include "login.h"

#include "events.h"
#include "pin_guard.h"

static bool refresh_pin(struct login *login, const struct config_token *token, struct error *error)
{
    struct pin *pin = pin_read(token, error);
    if (pin) {
        pin_free(login->pin);
        login->pin = pin;
    }
    return login->pin != NULL;
}

/* How a token that has not asked for a login says that it takes none, as nShield's module slot
 * does. */
static bool declines(const struct module *module, CK_RV result)
{
    return !(module->info.flags & CKF_LOGIN_REQUIRED) &&
           (result == CKR_USER_TYPE_INVALID || result == CKR_USER_PIN_NOT_INITIALIZED ||
            result == CKR_FUNCTION_NOT_SUPPORTED);
}

/* The flags are read under the guard's lock, so that they show what another process's try has cost.
 */
static enum outcome try_pin(struct pin_guard *guard, struct pin *pin, struct module *module,
                            CK_SESSION_HANDLE session, struct error *error)
{
    CK_TOKEN_INFO info = {0};
    CK_RV result = CALL(&module->caller, C_GetTokenInfo, module->slot, &info);
    if (result != CKR_OK) {
        caller_fail(&module->caller, result, error);
        return OUTCOME_FAILED;
    }
    enum outcome outcome = pin_guard_admit(guard, pin, info.flags, error);
    if (outcome != OUTCOME_OK) {
        return outcome;
    }
    result = CALL(&module->caller, C_Login, session, CKU_USER,
                  pin->len > 0 ? (CK_UTF8CHAR *)pin->text : NULL, pin->len);
    outcome = pin_guard_settle(guard, pin, result, error);
    events_report("login", json_pack("{ssss}", "token", module->config->name, "result",
                                     result_name(result).text));
    module->has_logged_in = outcome == OUTCOME_OK;
    return declines(module, result) ? OUTCOME_OK : outcome;
}

enum outcome login_session(struct login *login, struct module *module, CK_SESSION_HANDLE session,
                           struct error *error)
{
    const struct config_token *token = module->config;
    bool has_pin = token->pin_file || token->pin_credential;
    if (!has_pin && !(module->info.flags & CKF_LOGIN_REQUIRED)) {
        return OUTCOME_OK;
    }
    bool uses_pad = !has_pin && (module->info.flags & CKF_PROTECTED_AUTHENTICATION_PATH);
    if (!uses_pad && !refresh_pin(login, token, error)) {
        return OUTCOME_REFUSED;
    }
    struct pin none = {.stamp = "pad"};
    struct pin_guard guard;
    enum outcome outcome = pin_guard_open(&guard, login->state_dir, token, error);
    if (outcome == OUTCOME_OK) {
        outcome = try_pin(&guard, uses_pad ? &none : login->pin, module, session, error);
    }
    pin_guard_close(&guard);
    return outcome;
}

bool login_is_lost(const struct module *module, struct caller *caller, CK_SESSION_HANDLE session)
{
    CK_SESSION_INFO info = {0};
    CK_RV result = CALL(caller, C_GetSessionInfo, session, &info);
    if (result != CKR_OK) {
        return outcome_of(result) == OUTCOME_DROPPED;
    }
    return module->has_logged_in &&
           (info.state == CKS_RO_PUBLIC_SESSION || info.state == CKS_RW_PUBLIC_SESSION);
}

void login_free(struct login *login)
{
    pin_free(login->pin);
    login->pin = NULL;
}
