/* Sessions, logins and the PIN counter. */
#include "device.h"

static CK_RV admit_session(CK_FLAGS flags)
{
    int64_t limit = cell_get(&control->session_limit);
    if (limit && cell_get(&device.sessions) >= limit) {
        return CKR_SESSION_COUNT;
    }
    bool refused = cell_get(&control->read_only_refused) && !(flags & CKF_RW_SESSION);
    return refused ? CKR_FUNCTION_FAILED : CKR_OK;
}

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, void *application, CK_NOTIFY notify,
                          CK_SESSION_HANDLE *session)
{
    CK_RV result = enter_slot(&control->C_OpenSession, &slot);
    result = result ? result : admit_session(flags);
    result = result ? result : softhsm->C_OpenSession(slot, flags, application, notify, session);
    if (result == CKR_OK) {
        if (cell_get(&control->no_login)) {
            device_log_in(*session);
        }
        *session = handle_issue(*session, &control->drop_sessions);
        cell_set(&device.slot, (int64_t)slot);
        cell_add(&device.sessions, 1);
        cell_add(&control->sessions_open, 1);
    }
    return leave(&control->C_OpenSession, result);
}

static CK_RV close_session(CK_SESSION_HANDLE session)
{
    CK_RV result = enter_session(&control->C_CloseSession, &session);
    result = result ? result : softhsm->C_CloseSession(session);
    if (result == CKR_OK) {
        cell_add(&device.sessions, -1);
        cell_add(&control->sessions_open, -1);
    }
    return leave(&control->C_CloseSession, result);
}

static CK_RV close_all_sessions(CK_SLOT_ID slot)
{
    CK_RV result = enter_slot(&control->C_CloseAllSessions, &slot);
    result = result ? result : softhsm->C_CloseAllSessions(slot);
    if (result == CKR_OK && (int64_t)slot == cell_get(&device.slot)) {
        cell_add(&control->sessions_open, -cell_get(&device.sessions));
        cell_set(&device.sessions, 0);
    }
    return leave(&control->C_CloseAllSessions, result);
}

static CK_RV get_session_info(CK_SESSION_HANDLE session, CK_SESSION_INFO *info)
{
    CK_RV result = enter_session(&control->C_GetSessionInfo, &session);
    result = result ? result : softhsm->C_GetSessionInfo(session, info);
    if (result == CKR_OK) {
        info->slotID += (CK_SLOT_ID)cell_get(&control->slot_offset);
    }
    return leave(&control->C_GetSessionInfo, result);
}

static CK_RV admit_login(void)
{
    int64_t tries = cell_get(&control->pin_tries);
    if (tries && cell_get(&control->wrong_pins_in_a_row) >= tries) {
        return CKR_PIN_LOCKED;
    }
    return cell_get(&control->no_login) ? CKR_USER_TYPE_INVALID : CKR_OK;
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_UTF8CHAR *pin, CK_ULONG len)
{
    CK_RV result = enter_session(&control->C_Login, &session);
    result = result ? result : admit_login();
    if (result == CKR_OK && cell_get(&control->pin_pad)) {
        result = pin || len ? CKR_ARGUMENTS_BAD : device_log_in(session);
    } else if (result == CKR_OK) {
        result = softhsm->C_Login(session, user, pin, len);
    }
    if (result == CKR_OK) {
        cell_set(&control->wrong_pins_in_a_row, 0);
    } else if (result == CKR_PIN_INCORRECT) {
        cell_add(&control->wrong_pins_in_a_row, 1);
        cell_add(&control->wrong_pins, 1);
    }
    return leave(&control->C_Login, result);
}

static CK_RV logout(CK_SESSION_HANDLE session)
{
    CK_RV result = enter_session(&control->C_Logout, &session);
    return leave(&control->C_Logout, result ? result : softhsm->C_Logout(session));
}

void wrap_sessions(CK_FUNCTION_LIST *list)
{
    list->C_OpenSession = open_session;
    list->C_CloseSession = close_session;
    list->C_CloseAllSessions = close_all_sessions;
    list->C_GetSessionInfo = get_session_info;
    list->C_Login = login;
    list->C_Logout = logout;
}
