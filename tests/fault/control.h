/* The file named by FAULT_PKCS11_CONTROL: 64-bit cells that a test and every process with the
 * module loaded share. tests/system/harness/fault.py takes the layout from the lists below. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Each holds for as long as it is not zero. */
#define SWITCHES(X)                                                                          \
    X(latency_us)        /* the least time that a signature takes */                         \
    X(absent)            /* the token is out of its slot */                                  \
    X(slots_cached)      /* a token that was absent at C_Initialize stays invisible */       \
    X(slot_offset)       /* is added to every slot's number */                               \
    X(session_limit)     /* for each process */                                              \
    X(throttle_above)    /* signatures at once; any more get CKR_FUNCTION_FAILED */          \
    X(signature_length)  /* is reported in place of the true one */                          \
    X(raw_points)        /* CKA_EC_POINT comes without its DER wrapper */                    \
    X(idle_timeout_ms)   /* this long without a signature ends the sessions and the login */ \
    X(read_only_refused) /* with CKR_FUNCTION_FAILED */                                      \
    X(no_login)          /* none is asked for or accepted; needs FAULT_PKCS11_PIN */         \
    X(pin_tries)         /* wrong PINs in a row that lock the token */                       \
    X(handles_swapped)   /* a stale key handle signs with another key, instead of failing */

/* Each happens once, whenever its cell changes. */
#define EVENTS(X)                                                                          \
    X(drop_sessions)                                                                       \
    X(drop_login)                                                                          \
    X(drop_handles)                                                                        \
    X(drop_initialisation) /* CKR_CRYPTOKI_NOT_INITIALIZED until C_Initialize */           \
    X(wedge_library)       /* no signature until C_Initialize */                           \
    X(wedge_process)       /* no signature ever again from the processes of that moment */ \
    X(end_hangs)

#define COUNTERS(X)                                       \
    X(signatures)                                         \
    X(peak_concurrency)                                   \
    X(throttled)                                          \
    X(sessions_open) /* opened, and not closed by name */ \
    X(idle_timeouts)                                      \
    X(wrong_pins)                                         \
    X(wrong_pins_in_a_row)

/* Counters of what a careful caller never does. */
#define MISUSES(X)                                                                     \
    X(unsafe_initialisations) /* without CKF_OS_LOCKING_OK, or with mutex callbacks */ \
    X(finalisations_in_use)   /* while another thread was inside the module */         \
    X(calls_after_fork)                                                                \
    X(tight_buffers) /* a size query to C_Sign, or no room for a signature in DER */

/* Each function has these. The last four count down once a call, or hold for good if negative. */
#define FUNCTION_CELLS(X)                                     \
    X(calls)                                                  \
    X(hung)     /* calls that have begun to hang */           \
    X(code)     /* what `failures` return */                  \
    X(failures) /* calls that return `code` and do nothing */ \
    X(hangs)    /* calls that wait for `end_hangs` first */   \
    X(crashes)                                                \
    X(late_crashes) /* calls that crash once the token has done its part */

#define FUNCTIONS(X)       \
    X(C_GetFunctionList)   \
    X(C_Initialize)        \
    X(C_Finalize)          \
    X(C_GetSlotList)       \
    X(C_GetSlotInfo)       \
    X(C_GetTokenInfo)      \
    X(C_GetMechanismList)  \
    X(C_GetMechanismInfo)  \
    X(C_OpenSession)       \
    X(C_CloseSession)      \
    X(C_CloseAllSessions)  \
    X(C_GetSessionInfo)    \
    X(C_Login)             \
    X(C_Logout)            \
    X(C_FindObjectsInit)   \
    X(C_FindObjects)       \
    X(C_FindObjectsFinal)  \
    X(C_GetAttributeValue) \
    X(C_GenerateKeyPair)   \
    X(C_DestroyObject)     \
    X(C_SignInit)          \
    X(C_Sign)

typedef _Atomic int64_t cell;

#define AS_CELL(name) cell name;
struct function {
    FUNCTION_CELLS(AS_CELL)
};

#define AS_FUNCTION(name) struct function name;
struct control {
    SWITCHES(AS_CELL)
    EVENTS(AS_CELL)
    COUNTERS(AS_CELL)
    MISUSES(AS_CELL)
    FUNCTIONS(AS_FUNCTION)
};

/* Private to the process, and all zero, unless control_open has mapped a file. */
extern struct control *control;

bool control_open(void);

/* These are relaxed, so that they order nothing that ThreadSanitizer should find unordered. */
int64_t cell_get(const cell *source);
void cell_set(cell *target, int64_t number);
int64_t cell_add(cell *target, int64_t amount); /* returns the sum */
void cell_raise(cell *peak, int64_t number);
bool cell_take(cell *remaining);
