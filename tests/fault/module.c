/* A PKCS#11 module that is SoftHSM with the faults of real HSMs. control.h lists them.
 *
 *   FAULT_PKCS11_CONTROL     the control file
 *   FAULT_PKCS11_LATENCY_US  without a control file, the least time that a signature takes
 *   FAULT_PKCS11_PIN         SoftHSM's PIN, for the switches that say so
 *
 * This file has the library and its slots. Functions that control.h omits are SoftHSM's own. */
#include "device.h"
#include "visibility.h"

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

static CK_FUNCTION_LIST functions;

static CK_RV initialize(void *argument)
{
    const CK_C_INITIALIZE_ARGS *arguments = argument;
    if (!arguments || !(arguments->flags & CKF_OS_LOCKING_OK) || arguments->CreateMutex) {
        cell_add(&control->unsafe_initialisations, 1);
    }
    CK_RV result = enter_library(&control->C_Initialize);
    if (result == CKR_OK && HAS_HAPPENED(drop_initialisation)) {
        softhsm->C_Finalize(NULL);
    }
    result = result ? result : softhsm->C_Initialize(argument);
    if (result == CKR_OK) {
        CATCH_UP(drop_initialisation);
        CATCH_UP(wedge_library);
        cell_set(&device.pid, getpid());
        cell_set(&device.was_absent, cell_get(&control->absent));
        cell_set(&device.sessions, 0);
        visibility_take_stock();
    }
    return leave(&control->C_Initialize, result);
}

static CK_RV finalize(void *argument)
{
    if (cell_get(&device.calls_inside) > 0) {
        cell_add(&control->finalisations_in_use, 1);
    }
    CK_RV result = enter(&control->C_Finalize);
    return leave(&control->C_Finalize, result ? result : softhsm->C_Finalize(argument));
}

static CK_RV list_with_broken_slot(CK_BBOOL with_token, CK_SLOT_ID *slots, CK_ULONG *len)
{
    CK_ULONG others = slots && *len > 0 ? *len - 1 : 0;
    CK_RV result = softhsm->C_GetSlotList(with_token, slots ? slots + 1 : NULL, &others);
    if (result == CKR_OK && slots) {
        slots[0] = BROKEN_SLOT;
    }
    *len = others + 1;
    return result;
}

static CK_RV get_slot_list(CK_BBOOL with_token, CK_SLOT_ID *slots, CK_ULONG *len)
{
    CK_RV result = enter(&control->C_GetSlotList);
    if (result == CKR_OK) {
        result = cell_get(&control->broken_slot) ? list_with_broken_slot(with_token, slots, len)
                                                 : softhsm->C_GetSlotList(with_token, slots, len);
    }
    if (result == CKR_OK && device_is_absent()) {
        *len = 0;
    }
    for (CK_ULONG i = 0; result == CKR_OK && slots && i < *len; i++) {
        slots[i] += (CK_SLOT_ID)cell_get(&control->slot_offset);
    }
    return leave(&control->C_GetSlotList, result);
}

static CK_RV get_slot_info(CK_SLOT_ID slot, CK_SLOT_INFO *info)
{
    CK_RV result = enter_slot(&control->C_GetSlotInfo, &slot);
    return leave(&control->C_GetSlotInfo, result ? result : softhsm->C_GetSlotInfo(slot, info));
}

static CK_FLAGS pin_flags(void)
{
    int64_t tries = cell_get(&control->pin_tries);
    int64_t wrong = cell_get(&control->wrong_pins_in_a_row);
    return (tries && wrong > 0 ? CKF_USER_PIN_COUNT_LOW : 0) |
           (tries && wrong == tries - 1 ? CKF_USER_PIN_FINAL_TRY : 0) |
           (tries && wrong >= tries ? CKF_USER_PIN_LOCKED : 0) |
           (cell_get(&control->pin_pad) ? CKF_PROTECTED_AUTHENTICATION_PATH : 0) |
           (cell_get(&control->no_login) || cell_get(&control->login_hidden) ? 0
                                                                             : CKF_LOGIN_REQUIRED);
}

static void pad_with_nul(CK_UTF8CHAR *field, size_t len)
{
    while (len > 0 && field[len - 1] == ' ') {
        field[--len] = '\0';
    }
}

static CK_RV get_token_info(CK_SLOT_ID slot, CK_TOKEN_INFO *info)
{
    CK_RV result = enter_slot(&control->C_GetTokenInfo, &slot);
    result = result ? result : softhsm->C_GetTokenInfo(slot, info);
    if (result == CKR_OK) {
        info->flags &= ~(CKF_USER_PIN_COUNT_LOW | CKF_LOGIN_REQUIRED);
        info->flags |= pin_flags();
        info->ulMaxSessionCount = (CK_ULONG)cell_get(&control->session_limit);
        info->ulMaxRwSessionCount = info->ulMaxSessionCount;
    }
    if (result == CKR_OK && cell_get(&control->nul_padding)) {
        pad_with_nul(info->label, sizeof info->label);
        pad_with_nul(info->manufacturerID, sizeof info->manufacturerID);
        pad_with_nul(info->model, sizeof info->model);
        memset(info->serialNumber + sizeof info->serialNumber / 2, 0,
               sizeof info->serialNumber / 2);
    }
    return leave(&control->C_GetTokenInfo, result);
}

static CK_RV get_mechanism_list(CK_SLOT_ID slot, CK_MECHANISM_TYPE *types, CK_ULONG *len)
{
    CK_RV result = enter_slot(&control->C_GetMechanismList, &slot);
    return leave(&control->C_GetMechanismList,
                 result ? result : softhsm->C_GetMechanismList(slot, types, len));
}

static CK_RV get_mechanism_info(CK_SLOT_ID slot, CK_MECHANISM_TYPE type, CK_MECHANISM_INFO *info)
{
    CK_RV result = enter_slot(&control->C_GetMechanismInfo, &slot);
    return leave(&control->C_GetMechanismInfo,
                 result ? result : softhsm->C_GetMechanismInfo(slot, type, info));
}

static void load(void)
{
    static void *library; /* never unloaded */
    library = dlopen(SOFTHSM_MODULE, RTLD_NOW | RTLD_LOCAL);
    void *symbol = library ? dlsym(library, "C_GetFunctionList") : NULL;
    CK_C_GetFunctionList get_functions = NULL;
    memcpy(&get_functions, &symbol, sizeof symbol);
    if (!symbol || !control_open() || get_functions(&softhsm) != CKR_OK) {
        return;
    }
    CATCH_UP(drop_login);
    CATCH_UP(drop_initialisation);
    CATCH_UP(wedge_process);
    functions = *softhsm;
    functions.C_GetFunctionList = C_GetFunctionList;
    functions.C_Initialize = initialize;
    functions.C_Finalize = finalize;
    functions.C_GetSlotList = get_slot_list;
    functions.C_GetSlotInfo = get_slot_info;
    functions.C_GetTokenInfo = get_token_info;
    functions.C_GetMechanismList = get_mechanism_list;
    functions.C_GetMechanismInfo = get_mechanism_info;
    wrap_sessions(&functions);
    wrap_signing(&functions);
    wrap_objects(&functions);
}

__attribute__((visibility("default"))) CK_RV C_GetFunctionList(CK_FUNCTION_LIST **function_list)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load);
    if (!softhsm) {
        return CKR_GENERAL_ERROR;
    }
    *function_list = cell_get(&control->lists_apart) ? list_apart(&functions) : &functions;
    if (!*function_list) {
        return CKR_HOST_MEMORY;
    }
    return leave(&control->C_GetFunctionList, enter_library(&control->C_GetFunctionList));
}
