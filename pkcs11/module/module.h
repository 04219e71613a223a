/* A vendor's module and the way to one token in it. Not thread-safe, except that each thread may
 * call through a session of its own. */
#pragma once

#include "stirvault/token_access.h"

#include <p11-kit/pkcs11.h>

/* How a step went. The distinction decides between trying again and asking for an operator. */
enum outcome {
    OUTCOME_OK,
    OUTCOME_ABSENT,  /* the module works, but the token is not there */
    OUTCOME_FAILED,  /* a fault that may pass */
    OUTCOME_DROPPED, /* the token answers, but has forgotten a session, the login or a handle */
    OUTCOME_REFUSED, /* the configuration, the PIN or the key is wrong */
};

/* Sets an error, as an expression whose value is `how`. */
#define FAIL_AS(how, error, ...) (error_set((error), __VA_ARGS__), (enum outcome)(how))

/* One thread's way into the module. Another thread may read which call it is in, and since when. */
struct caller {
    CK_FUNCTION_LIST *functions;
    _Atomic(const char *) call;
    _Atomic int64_t since_ms;                              /* 0 outside the module */
    CK_RV result;                                          /* of the last call */
    void (*timed)(struct caller *caller, int64_t took_ms); /* if set, it is told of each call */
};

void caller_enter(struct caller *caller, const char *call);
CK_RV caller_leave(struct caller *caller, CK_RV result);

#define CALL(caller, function, ...)     \
    (caller_enter((caller), #function), \
     caller_leave((caller), (caller)->functions->function(__VA_ARGS__)))

/* What kind of failure a result is. */
enum outcome outcome_of(CK_RV result);

/* Describes the failure of the caller's last call: "C_Sign: CKR_DEVICE_ERROR", and what to try. */
enum outcome caller_fail(const struct caller *caller, CK_RV result, struct error *error);

struct result_name {
    char text[40];
};

struct result_name result_name(CK_RV result);
/* What an operator might do about that answer to that call. */
const char *result_advice(const char *call, CK_RV result);

/* Starts zeroed but for `config`. */
struct module {
    const struct config_token *config;
    struct caller caller;
    void *library;
    bool initialised;
    CK_SLOT_ID slot;
    CK_TOKEN_INFO info;
    _Atomic bool has_logged_in;
    CK_SESSION_HANDLE kept_session; /* if set, module_finalise closes it */
};

/* Loads the module if need be, and initialises it afresh. Every earlier handle is then void. */
enum outcome module_initialise(struct module *module, struct error *error);

/* The slots that hold a token, which the caller frees. */
enum outcome module_list_slots(struct module *module, CK_SLOT_ID **slots, CK_ULONG *count,
                               struct error *error);

/* Sets `slot` and `info` from the one initialised token that the URI matches. */
enum outcome module_find_token(struct module *module, struct error *error);

/* Whether the URI matches the token in `slot`, which is described in `info`. */
CK_RV module_match_slot(struct module *module, CK_SLOT_ID slot, CK_TOKEN_INFO *info, bool *matches);

enum outcome module_open_session(struct module *module, CK_SESSION_HANDLE *session,
                                 struct error *error);

/* No other thread may be inside the module. It stays mapped: unloading crashes some. */
void module_finalise(struct module *module);
