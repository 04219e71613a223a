/* Signing. */
#include "device.h"

#define DER_SIGNATURE_MAX 72

static _Thread_local int64_t signature_begun_us;

/* Changes `key` to a private key that has the label "decoy". */
static CK_RV find_decoy(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE *key)
{
    CK_OBJECT_CLASS class = CKO_PRIVATE_KEY;
    char label[] = "decoy";
    CK_ATTRIBUTE template[] = {{CKA_CLASS, &class, sizeof class},
                               {CKA_LABEL, label, sizeof label - 1}};
    CK_ULONG found = 0;
    if (softhsm->C_FindObjectsInit(session, template, 2) == CKR_OK) {
        softhsm->C_FindObjects(session, key, 1, &found);
        softhsm->C_FindObjectsFinal(session);
    }
    return found ? CKR_OK : CKR_OBJECT_HANDLE_INVALID;
}

static CK_RV admit_signature(void)
{
    int64_t limit = cell_get(&control->throttle_above);
    if (limit && cell_get(&device.signing) >= limit) {
        cell_add(&control->throttled, 1);
        return CKR_FUNCTION_FAILED;
    }
    return HAS_HAPPENED(wedge_library) || HAS_HAPPENED(wedge_process) ? CKR_DEVICE_ERROR : CKR_OK;
}

static CK_RV sign_init(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key)
{
    signature_begun_us = device_now_us();
    CK_RV result = enter_object(&control->C_SignInit, &session, &key);
    if (result == CKR_OBJECT_HANDLE_INVALID && cell_get(&control->handles_swapped)) {
        result = find_decoy(session, &key);
    }
    result = result ? result : admit_signature();
    return leave(&control->C_SignInit,
                 result ? result : softhsm->C_SignInit(session, mechanism, key));
}

/* SoftHSM's own time is part of the latency, and the wait holds no lock. */
static void await_latency(void)
{
    cell_raise(&control->peak_concurrency, cell_add(&device.signing, 1));
    cell_add(&device.calls_inside, 1);
    if (cell_get(&control->latency_us)) {
        device_sleep_until(signature_begun_us + cell_get(&control->latency_us));
    }
    cell_add(&device.calls_inside, -1);
    cell_add(&device.signing, -1);
}

/* A C_Sign that fails ends the operation, so SoftHSM's must end too. */
static void abandon_signature(CK_SESSION_HANDLE session)
{
    CK_BYTE unused[DER_SIGNATURE_MAX] = {0};
    CK_ULONG len = sizeof unused;
    if (handle_redeem(&session, &control->drop_sessions)) {
        softhsm->C_Sign(session, unused, 1, unused, &len);
    }
}

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE *data, CK_ULONG data_len, CK_BYTE *signature,
                  CK_ULONG *len)
{
    if (!signature || *len < DER_SIGNATURE_MAX) {
        cell_add(&control->tight_buffers, 1);
    }
    CK_SESSION_HANDLE own = session;
    CK_RV result = enter_session(&control->C_Sign, &own);
    if (result != CKR_OK) {
        abandon_signature(session);
        return leave(&control->C_Sign, result);
    }
    CK_ULONG room = *len;
    result = leave(&control->C_Sign, softhsm->C_Sign(own, data, data_len, signature, len));
    if (result == CKR_OK && signature) {
        CK_ULONG claimed = (CK_ULONG)cell_get(&control->signature_length);
        *len = claimed && claimed <= room ? claimed : *len;
        await_latency();
        cell_add(&control->signatures, 1);
        cell_set(&device.last_signature_us, device_now_us());
    }
    return result;
}

void wrap_signing(CK_FUNCTION_LIST *list)
{
    list->C_SignInit = sign_init;
    list->C_Sign = sign;
}
