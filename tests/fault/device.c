#include "device.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#define HANDLE_BITS 24
#define SESSION_SHIFT 44
#define HANG_POLL_US 2000

CK_FUNCTION_LIST *softhsm;
struct device device;

/* Calls share it. Logging out takes it whole, as SoftHSM frees what other calls may be using. */
static pthread_rwlock_t login_lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;

int64_t device_now_us(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

void device_sleep_until(int64_t when_us)
{
    struct timespec when = {when_us / 1000000, when_us % 1000000 * 1000};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &when, NULL) == EINTR) {
    }
}

bool device_is_absent(void)
{
    return cell_get(&control->absent) ||
           (cell_get(&control->slots_cached) && cell_get(&device.was_absent));
}

CK_ULONG handle_issue(CK_ULONG handle, const cell *voided_by)
{
    return handle | (CK_ULONG)cell_get(voided_by) << HANDLE_BITS;
}

bool handle_redeem(CK_ULONG *handle, const cell *voided_by)
{
    CK_ULONG issued = *handle;
    *handle &= (1UL << HANDLE_BITS) - 1;
    return handle_issue(*handle, voided_by) == issued;
}

static CK_ULONG session_mark(CK_SESSION_HANDLE session)
{
    return cell_get(&control->local_handles) ? (CK_ULONG)((uint64_t)session << SESSION_SHIFT) : 0;
}

CK_OBJECT_HANDLE object_issue(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
    return handle_issue(object, &control->drop_handles) ^ session_mark(session);
}

CK_RV device_log_in(CK_SESSION_HANDLE session)
{
    char *pin = getenv("FAULT_PKCS11_PIN");
    return pin ? softhsm->C_Login(session, CKU_USER, (CK_UTF8CHAR *)pin, strlen(pin))
               : CKR_GENERAL_ERROR;
}

/* It leaves neither a core file nor a sanitizer's report, which would fail the test. */
static void crash(void)
{
    prctl(PR_SET_DUMPABLE, 0);
    signal(SIGSEGV, SIG_DFL);
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, NULL);
    raise(SIGSEGV);
}

static void hang_if_told(struct function *function)
{
    int64_t ended = cell_get(&control->end_hangs);
    if (cell_take(&function->hangs)) {
        cell_add(&function->hung, 1);
        while (cell_get(&control->end_hangs) == ended) {
            device_sleep_until(device_now_us() + HANG_POLL_US);
        }
    }
}

static void time_out_if_idle(void)
{
    int64_t limit_us = cell_get(&control->idle_timeout_ms) * 1000;
    int64_t last_us = cell_get(&device.last_signature_us);
    if (limit_us && last_us && device_now_us() - last_us > limit_us) {
        cell_set(&device.last_signature_us, 0);
        cell_add(&control->idle_timeouts, 1);
        cell_add(&control->drop_sessions, 1);
        cell_add(&control->drop_login, 1);
    }
}

static void log_out(void)
{
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    CK_SLOT_ID slot = (CK_SLOT_ID)cell_get(&device.slot);
    if (softhsm->C_OpenSession(slot, CKF_SERIAL_SESSION, NULL, NULL, &session) == CKR_OK) {
        softhsm->C_Logout(session);
        softhsm->C_CloseSession(session);
    }
}

static void act_on_events(void)
{
    time_out_if_idle();
    if (HAS_HAPPENED(drop_sessions)) {
        CATCH_UP(drop_sessions);
        cell_set(&device.sessions, 0);
    }
    if (HAS_HAPPENED(drop_login)) {
        pthread_rwlock_wrlock(&login_lock);
        CATCH_UP(drop_login);
        log_out();
        pthread_rwlock_unlock(&login_lock);
    }
}

CK_RV enter_library(struct function *function)
{
    cell_add(&device.calls_inside, 1);
    cell_add(&function->calls, 1);
    if (cell_take(&function->crashes)) {
        crash();
    }
    if (cell_get(&function->delay_us)) {
        device_sleep_until(device_now_us() + cell_get(&function->delay_us));
    }
    hang_if_told(function);
    act_on_events();
    pthread_rwlock_rdlock(&login_lock);
    return cell_take(&function->failures) ? (CK_RV)cell_get(&function->code) : CKR_OK;
}

CK_RV enter(struct function *function)
{
    CK_RV result = enter_library(function);
    if (cell_get(&device.pid) && cell_get(&device.pid) != getpid()) {
        cell_add(&control->calls_after_fork, 1);
        return CKR_CRYPTOKI_NOT_INITIALIZED;
    }
    return HAS_HAPPENED(drop_initialisation) ? CKR_CRYPTOKI_NOT_INITIALIZED : result;
}

CK_RV enter_slot(struct function *function, CK_SLOT_ID *slot)
{
    CK_RV result = enter(function);
    *slot -= (CK_SLOT_ID)cell_get(&control->slot_offset);
    if (result == CKR_OK && *slot == BROKEN_SLOT) {
        return (CK_RV)cell_get(&control->broken_slot);
    }
    return result == CKR_OK && device_is_absent() ? CKR_TOKEN_NOT_PRESENT : result;
}

CK_RV enter_session(struct function *function, CK_SESSION_HANDLE *session)
{
    CK_RV result = enter(function);
    if (result != CKR_OK) {
        return result;
    }
    if (device_is_absent()) {
        return CKR_DEVICE_REMOVED;
    }
    return handle_redeem(session, &control->drop_sessions) ? CKR_OK : CKR_SESSION_HANDLE_INVALID;
}

CK_RV enter_object(struct function *function, CK_SESSION_HANDLE *session, CK_OBJECT_HANDLE *object)
{
    CK_RV result = enter_session(function, session);
    *object ^= session_mark(*session);
    bool fresh = handle_redeem(object, &control->drop_handles);
    return result == CKR_OK && !fresh ? CKR_OBJECT_HANDLE_INVALID : result;
}

CK_RV leave(struct function *function, CK_RV result)
{
    pthread_rwlock_unlock(&login_lock);
    if (cell_take(&function->late_crashes)) {
        crash();
    }
    cell_add(&device.calls_inside, -1);
    bool fails = result == CKR_OK && cell_take(&function->late_failures);
    return fails ? (CK_RV)cell_get(&function->code) : result;
}
