/* The pretended device: the faults that any call can meet on its way to SoftHSM. */
#pragma once

#include "control.h"

#include <p11-kit/pkcs11.h>

#define BROKEN_SLOT 0xfffffff0UL /* above any of SoftHSM's */

extern CK_FUNCTION_LIST *softhsm;

/* This process's own. */
extern struct device {
    cell calls_inside;
    cell sessions;
    cell signing;
    cell last_signature_us; /* 0 while the idle time-out is not running */
    cell slot;              /* SoftHSM's number for the slot that sessions were opened on */
    cell pid;               /* from here to `seen`, as they were at C_Initialize */
    cell was_absent;
    struct {
        EVENTS(AS_CELL)
    } seen; /* the events' cells when they were last acted on, or recovered from */
} device;

#define HAS_HAPPENED(event) (cell_get(&control->event) != cell_get(&device.seen.event))
#define CATCH_UP(event) cell_set(&device.seen.event, cell_get(&control->event))

/* Every call is enter, then SoftHSM if that gave CKR_OK, then leave whatever it gave. The last
 * three also turn the caller's numbers into SoftHSM's. */
CK_RV enter_library(struct function *function);
CK_RV enter(struct function *function);
CK_RV enter_slot(struct function *function, CK_SLOT_ID *slot);
CK_RV enter_session(struct function *function, CK_SESSION_HANDLE *session);
CK_RV enter_object(struct function *function, CK_SESSION_HANDLE *session, CK_OBJECT_HANDLE *object);
CK_RV leave(struct function *function, CK_RV result);

bool device_is_absent(void);
int64_t device_now_us(void);
void device_sleep_until(int64_t when_us);

/* A handle carries the count of the event that voids it, above SoftHSM's own number. */
CK_ULONG handle_issue(CK_ULONG handle, const cell *voided_by);
bool handle_redeem(CK_ULONG *handle, const cell *voided_by);

/* The caller's handle for an object, from SoftHSM's own for it and for the session. */
CK_OBJECT_HANDLE object_issue(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object);

/* Logs SoftHSM in with FAULT_PKCS11_PIN. */
CK_RV device_log_in(CK_SESSION_HANDLE session);

/* Put each file's functions in the list. */
void wrap_sessions(CK_FUNCTION_LIST *list);
void wrap_signing(CK_FUNCTION_LIST *list);
void wrap_objects(CK_FUNCTION_LIST *list);

/* For `lists_apart`: a list that works as `working` does once it is initialised, or null. */
CK_FUNCTION_LIST *list_apart(const CK_FUNCTION_LIST *working);
