#include "module.h"

#include "names.h"

#include "stirvault/clock.h"

#include <dlfcn.h>
#include <errno.h>
#include <openssl/err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void caller_enter(struct caller *caller, const char *call)
{
    caller->call = call;
    caller->since_ms = clock_monotonic_ms();
}

CK_RV caller_leave(struct caller *caller, CK_RV result)
{
    if (caller->timed) {
        caller->timed(caller, clock_monotonic_ms() - caller->since_ms);
    }
    caller->since_ms = 0;
    caller->result = result;
    return result;
}

enum outcome outcome_of(CK_RV result)
{
    switch (result) {
    case CKR_TOKEN_NOT_PRESENT:
    case CKR_DEVICE_REMOVED:
        return OUTCOME_ABSENT;
    case CKR_SESSION_HANDLE_INVALID:
    case CKR_SESSION_CLOSED:
    case CKR_USER_NOT_LOGGED_IN:
    case CKR_OBJECT_HANDLE_INVALID:
    case CKR_KEY_HANDLE_INVALID:
        return OUTCOME_DROPPED;
    default:
        return OUTCOME_FAILED;
    }
}

enum outcome caller_fail(const struct caller *caller, CK_RV result, struct error *error)
{
    return FAIL_AS(outcome_of(result), error, "%s: %s; %s", caller->call, result_name(result).text,
                   result_advice(caller->call, result));
}

bool token_set_environment(const struct config_token *config, struct error *error)
{
    for (size_t i = 0; i < config->environment_count; i++) {
        const struct config_variable *variable = &config->environment[i];
        if (setenv(variable->name, variable->value, 1) != 0) {
            return FAIL(error, "cannot set %s: %s", variable->name, strerror(errno));
        }
    }
    return true;
}

static enum outcome load(struct module *module, struct error *error)
{
    caller_enter(&module->caller, "dlopen");
    module->library = dlopen(module->config->module, RTLD_NOW | RTLD_LOCAL);
    caller_leave(&module->caller, CKR_OK);
    if (!module->library) {
        return FAIL_AS(OUTCOME_REFUSED, error, "cannot load the module: %s", dlerror());
    }
    void *symbol = dlsym(module->library, "C_GetFunctionList");
    if (!symbol) {
        return FAIL_AS(OUTCOME_REFUSED, error, "%s is not a PKCS#11 module",
                       module->config->module);
    }
    CK_C_GetFunctionList get_functions = NULL;
    memcpy(&get_functions, &symbol, sizeof symbol);
    CK_FUNCTION_LIST *functions = NULL;
    caller_enter(&module->caller, "C_GetFunctionList");
    CK_RV result = caller_leave(&module->caller, get_functions(&functions));
    if (result != CKR_OK || !functions) {
        return caller_fail(&module->caller, result, error);
    }
    module->caller.functions = functions;
    return OUTCOME_OK;
}

enum outcome module_initialise(struct module *module, struct error *error)
{
    if (module->config->problem) {
        return FAIL_AS(OUTCOME_REFUSED, error, "%s", module->config->problem);
    }
    if (module->config->uri.text && !names_check_token(module->config, error)) {
        return OUTCOME_REFUSED;
    }
    enum outcome outcome = module->caller.functions ? OUTCOME_OK : load(module, error);
    if (outcome != OUTCOME_OK) {
        return outcome;
    }
    module_finalise(module);

    /* Only the locking flag, as some modules refuse mutex callbacks. NSS takes its string in the
     * reserved member, and declares one more after it. */
    struct {
        CK_C_INITIALIZE_ARGS standard;
        void *nss_reserved; /* cppcheck-suppress unusedStructMember */
    } arguments = {.standard.flags = CKF_OS_LOCKING_OK};
    memcpy(&arguments.standard.pReserved, &module->config->init_string, sizeof(void *));
    CK_RV result = CALL(&module->caller, C_Initialize, &arguments);
    ERR_clear_error(); /* SoftHSM leaves an entry in the queue that it shares with us */
    module->initialised = result == CKR_OK || result == CKR_CRYPTOKI_ALREADY_INITIALIZED;
    return module->initialised ? OUTCOME_OK : caller_fail(&module->caller, result, error);
}

enum outcome module_list_slots(struct module *module, CK_SLOT_ID **slots, CK_ULONG *count,
                               struct error *error)
{
    *slots = NULL;
    *count = 0;
    CK_ULONG room = 0;
    CK_RV result = CALL(&module->caller, C_GetSlotList, CK_TRUE, NULL, &room);
    if (result == CKR_OK && room > 0) {
        CK_ULONG filled = room;
        *slots = calloc(room, sizeof **slots);
        result = *slots ? CALL(&module->caller, C_GetSlotList, CK_TRUE, *slots, &filled)
                        : CKR_HOST_MEMORY;
        *count = result == CKR_OK && filled <= room ? filled : 0;
    }
    return result == CKR_OK ? OUTCOME_OK : caller_fail(&module->caller, result, error);
}

/* The standard pads with spaces, and so do URIs, but some modules end the text as C does. */
static void pad(CK_UTF8CHAR *field, size_t size)
{
    size_t len = strnlen((const char *)field, size);
    memset(field + len, ' ', size - len);
}

#define PAD(field) pad((field), sizeof(field))

CK_RV module_match_slot(struct module *module, CK_SLOT_ID slot, CK_TOKEN_INFO *info, bool *matches)
{
    CK_INFO library = {0};
    CK_SLOT_INFO slot_info = {0};
    *info = (CK_TOKEN_INFO){0};
    CK_RV result = CALL(&module->caller, C_GetInfo, &library);
    result = result != CKR_OK ? result : CALL(&module->caller, C_GetSlotInfo, slot, &slot_info);
    result = result != CKR_OK ? result : CALL(&module->caller, C_GetTokenInfo, slot, info);
    PAD(library.manufacturerID);
    PAD(library.libraryDescription);
    PAD(slot_info.manufacturerID);
    PAD(slot_info.slotDescription);
    PAD(info->label);
    PAD(info->manufacturerID);
    PAD(info->model);
    PAD(info->serialNumber);
    *matches = result == CKR_OK && (info->flags & CKF_TOKEN_INITIALIZED) &&
               names_match_token(module->config->uri.text, &library, slot, &slot_info, info);
    return result;
}

enum outcome module_find_token(struct module *module, struct error *error)
{
    CK_SLOT_ID *slots = NULL;
    CK_ULONG count = 0;
    enum outcome outcome = module_list_slots(module, &slots, &count, error);
    size_t found = 0;
    for (CK_ULONG i = 0; i < count; i++) {
        CK_TOKEN_INFO info;
        bool matches = false;
        CK_RV result = module_match_slot(module, slots[i], &info, &matches);
        if (result != CKR_OK) {
            /* Another slot's trouble matters only if ours is not found. */
            outcome = caller_fail(&module->caller, result, error);
        } else if (matches) {
            module->slot = slots[i];
            module->info = info;
            found++;
        }
    }
    free(slots);
    const char *uri = module->config->uri.text;
    if (found > 1) {
        return FAIL_AS(OUTCOME_REFUSED, error, "%zu tokens match %s; add serial= to the URI", found,
                       uri);
    }
    if (found == 0 && outcome == OUTCOME_OK) {
        return FAIL_AS(OUTCOME_ABSENT, error,
                       "no token matches %s; see 'stirvault token list --module'", uri);
    }
    return found == 1 ? OUTCOME_OK : outcome;
}

enum outcome module_open_session(struct module *module, CK_SESSION_HANDLE *session,
                                 struct error *error)
{
    /* Read-write first, although signing does not need it: CloudHSM refuses anything else. */
    CK_RV result = CALL(&module->caller, C_OpenSession, module->slot,
                        CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL, session);
    if (result == CKR_TOKEN_WRITE_PROTECTED) {
        result = CALL(&module->caller, C_OpenSession, module->slot, CKF_SERIAL_SESSION, NULL, NULL,
                      session);
    }
    return result == CKR_OK ? OUTCOME_OK : caller_fail(&module->caller, result, error);
}

void module_finalise(struct module *module)
{
    /* Not left to C_Finalize: some devices count a session until it is closed by name. */
    if (module->kept_session != CK_INVALID_HANDLE) {
        CALL(&module->caller, C_CloseSession, module->kept_session);
        module->kept_session = CK_INVALID_HANDLE;
    }
    if (module->initialised) {
        CALL(&module->caller, C_Finalize, NULL);
        module->initialised = false;
    }
}
