/* The file named by FAULT_PKCS11_CONTROL: 64-bit cells that a test and every process with the
 * module loaded share. tests/system/harness/fault.py takes the layout from the lists below. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Each holds for as long as it is not zero. */
#define SWITCHES(X)                                                                                \
    X(latency_us)         /* the least time that a signature takes */                              \
    X(absent)             /* the token is out of its slot */                                       \
    X(slots_cached)       /* a token that was absent at C_Initialize stays invisible */            \
    X(slot_offset)        /* is added to every slot's number */                                    \
    X(session_limit)      /* for each process */                                                   \
    X(throttle_above)     /* signatures at once; any more get CKR_FUNCTION_FAILED */               \
    X(signature_length)   /* is reported in place of the true one */                               \
    X(raw_points)         /* CKA_EC_POINT comes without its DER wrapper */                         \
    X(idle_timeout_ms)    /* this long without a signature ends the sessions and the login */      \
    X(read_only_refused)  /* with CKR_FUNCTION_FAILED */                                           \
    X(no_login)           /* none is asked for or accepted; needs FAULT_PKCS11_PIN */              \
    X(pin_tries)          /* wrong PINs in a row that lock the token */                            \
    X(handles_swapped)    /* a stale key handle signs with another key, instead of failing */      \
    X(lists_apart)        /* each C_GetFunctionList gives a list that is initialised apart */      \
    X(broken_slot)        /* the code that another slot, listed first, gives to every call */      \
    X(nul_padding)        /* in place of the spaces in CK_TOKEN_INFO */                            \
    X(pin_pad)            /* a login takes a null PIN, and no other; needs FAULT_PKCS11_PIN */     \
    X(login_hidden)       /* CKF_LOGIN_REQUIRED is clear, though private objects need one */       \
    X(local_handles)      /* an object's handle holds only in the session that got it */           \
    X(objects_cached)     /* others' new objects await C_Initialize; needs FAULT_PKCS11_PIN */     \
    X(unreadable)         /* the code for reading any object that is labelled "unreadable" */      \
    X(names_unsearchable) /* the code for a search by label or by id */                            \
    X(undeletable)        /* bits, by class: C_DestroyObject says CKR_OK and does nothing */       \
    X(no_session_keys)    /* a template without CKA_TOKEN true is refused */                       \
    X(no_private_objects) /* CKA_PRIVATE is false, and a template with it true is refused */       \
    X(always_on_token)    /* CKA_TOKEN is true, whatever the template says */                      \
    X(label_from_id)      /* the label is the id: as it is if that is text, or else in hex */      \
    X(short_ids)          /* an id of over two bytes takes a hidden object, while its key lasts */ \
    X(refusal_code)       /* for templates, in place of CKR_ATTRIBUTE_TYPE_INVALID */

/* Switches that hold a bit for each of ATTRIBUTES. "Public" is any object but a private key. */
#define ATTRIBUTE_SETS(X)                                                          \
    X(public_refused) /* a template that has one is refused, whatever its value */ \
    X(private_refused)                                                             \
    X(public_ignored) /* left to SoftHSM's default, without a word */              \
    X(private_ignored)                                                             \
    X(private_inverted) /* a flag gets the other value, without a word */          \
    X(unavailable)      /* read as CK_UNAVAILABLE_INFORMATION, under CKR_OK */     \
    X(lacking)          /* read as the same, under CKR_ATTRIBUTE_TYPE_INVALID */

#define ATTRIBUTES(X)          \
    X(CKA_CLASS)               \
    X(CKA_TOKEN)               \
    X(CKA_PRIVATE)             \
    X(CKA_LABEL)               \
    X(CKA_ID)                  \
    X(CKA_KEY_TYPE)            \
    X(CKA_SUBJECT)             \
    X(CKA_VALUE)               \
    X(CKA_SENSITIVE)           \
    X(CKA_EXTRACTABLE)         \
    X(CKA_ALWAYS_SENSITIVE)    \
    X(CKA_NEVER_EXTRACTABLE)   \
    X(CKA_LOCAL)               \
    X(CKA_MODIFIABLE)          \
    X(CKA_COPYABLE)            \
    X(CKA_DESTROYABLE)         \
    X(CKA_SIGN)                \
    X(CKA_SIGN_RECOVER)        \
    X(CKA_VERIFY)              \
    X(CKA_VERIFY_RECOVER)      \
    X(CKA_ENCRYPT)             \
    X(CKA_DECRYPT)             \
    X(CKA_WRAP)                \
    X(CKA_UNWRAP)              \
    X(CKA_DERIVE)              \
    X(CKA_ALWAYS_AUTHENTICATE) \
    X(CKA_KEY_GEN_MECHANISM)   \
    X(CKA_PUBLIC_KEY_INFO)     \
    X(CKA_EC_PARAMS)           \
    X(CKA_EC_POINT)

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

/* Each function has these. The last five count down once a call, or hold for good if negative. */
#define FUNCTION_CELLS(X)                                                    \
    X(calls)                                                                 \
    X(hung)          /* calls that have begun to hang */                     \
    X(delay_us)      /* before each call */                                  \
    X(code)          /* what `failures` return */                            \
    X(failures)      /* calls that return `code` and do nothing */           \
    X(late_failures) /* calls that do their work, and still return `code` */ \
    X(hangs)         /* calls that wait for `end_hangs` first */             \
    X(crashes)                                                               \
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
    X(C_SetAttributeValue) \
    X(C_CreateObject)      \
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
    ATTRIBUTE_SETS(AS_CELL)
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
