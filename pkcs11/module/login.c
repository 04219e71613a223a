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

enum outcome login_guarded(struct login *login, const struct config_token *token,
                           struct login_calls calls, struct error *error)
{
    if (!refresh_pin(login, token, error)) {
        return OUTCOME_REFUSED;
    }
    struct pin_guard guard;
    enum outcome outcome = pin_guard_open(&guard, login->state_dir, token->name, error);
    if (outcome == OUTCOME_OK) {
        CK_FLAGS flags = 0;
        CK_RV result = calls.read_flags(calls.context, &flags);
        outcome = result == CKR_OK ? pin_guard_admit(&guard, login->pin, flags, error)
                                   : FAIL_AS(OUTCOME_FAILED, error, "C_GetTokenInfo: %s",
                                             result_name(result).text);
    }
    if (outcome == OUTCOME_OK) {
        CK_RV result = calls.log_in(calls.context, login->pin);
        outcome = pin_guard_settle(&guard, login->pin, result, error);
        events_report(
            "login", json_pack("{ssss}", "token", token->name, "result", result_name(result).text));
    }
    pin_guard_close(&guard);
    return outcome;
}

struct direct {
    struct module *module;
    CK_SESSION_HANDLE session;
};

static CK_RV read_flags(void *context, CK_FLAGS *flags)
{
    struct module *module = ((struct direct *)context)->module;
    CK_TOKEN_INFO info = {0};
    CK_RV result = CALL(&module->caller, C_GetTokenInfo, module->slot, &info);
    *flags = info.flags;
    return result;
}

static CK_RV log_in(void *context, struct pin *pin)
{
    const struct direct *direct = context;
    return CALL(&direct->module->caller, C_Login, direct->session, CKU_USER,
                (CK_UTF8CHAR *)pin->text, pin->len);
}

enum outcome login_session(struct login *login, struct module *module, CK_SESSION_HANDLE session,
                           struct error *error)
{
    /* nShield's module slot fails a login that it has not asked for. */
    if (!(module->info.flags & CKF_LOGIN_REQUIRED)) {
        return OUTCOME_OK;
    }
    struct direct direct = {module, session};
    return login_guarded(login, module->config, (struct login_calls){read_flags, log_in, &direct},
                         error);
}

bool login_is_lost(const struct module *module, struct caller *caller, CK_SESSION_HANDLE session)
{
    CK_SESSION_INFO info = {0};
    CK_RV result = CALL(caller, C_GetSessionInfo, session, &info);
    if (result != CKR_OK) {
        return outcome_of(result) == OUTCOME_DROPPED;
    }
    return (module->info.flags & CKF_LOGIN_REQUIRED) &&
           (info.state == CKS_RO_PUBLIC_SESSION || info.state == CKS_RW_PUBLIC_SESSION);
}

void login_free(struct login *login)
{
    pin_free(login->pin);
    login->pin = NULL;
}
