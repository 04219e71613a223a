/* The most that a token can sign: C_SignInit and C_Sign in a loop, with the first private key of
 * the first token. Prints signatures a second. The PIN is the first line of standard input. */
#include <dlfcn.h>
#include <p11-kit/pkcs11.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define MAX_THREADS 64

static CK_FUNCTION_LIST *module;
static CK_SLOT_ID slot;
static CK_OBJECT_HANDLE key;
static atomic_bool is_over;
static atomic_long signatures;

static _Noreturn void fail(const char *what)
{
    (void)fprintf(stderr, "sign-loop: %s\n", what);
    _exit(1);
}

static void must(CK_RV result, const char *failure)
{
    if (result != CKR_OK) {
        fail(failure);
    }
}

static void load_module(const char *path)
{
    void *library = dlopen(path, RTLD_NOW);
    void *symbol = library ? dlsym(library, "C_GetFunctionList") : NULL;
    if (!symbol) {
        fail("cannot load the module");
    }
    CK_C_GetFunctionList get_functions = NULL;
    memcpy(&get_functions, &symbol, sizeof get_functions);
    must(get_functions(&module), "no function list");

    CK_C_INITIALIZE_ARGS arguments = {.flags = CKF_OS_LOCKING_OK};
    must(module->C_Initialize(&arguments), "cannot initialise the module");
    CK_SLOT_ID slots[16] = {0};
    CK_ULONG count = sizeof slots / sizeof *slots;
    must(module->C_GetSlotList(CK_TRUE, slots, &count), "cannot list the slots");
    slot = slots[0];
}

static CK_SESSION_HANDLE open_session(void)
{
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    must(module->C_OpenSession(slot, CKF_SERIAL_SESSION, NULL, NULL, &session), "no session");
    return session;
}

static void find_key(void)
{
    char pin[256];
    if (!fgets(pin, sizeof pin, stdin)) {
        fail("no PIN on standard input");
    }
    CK_SESSION_HANDLE session = open_session();
    must(module->C_Login(session, CKU_USER, (CK_UTF8CHAR *)pin, strcspn(pin, "\n")), "no login");

    CK_OBJECT_CLASS class = CKO_PRIVATE_KEY;
    CK_ATTRIBUTE wanted = {CKA_CLASS, &class, sizeof class};
    CK_ULONG found = 0;
    must(module->C_FindObjectsInit(session, &wanted, 1), "cannot search");
    must(module->C_FindObjects(session, &key, 1, &found), "cannot search");
    must(module->C_FindObjectsFinal(session), "cannot search");
}

static void *sign_until_over(void *unused)
{
    CK_SESSION_HANDLE session = open_session();
    CK_MECHANISM mechanism = {CKM_ECDSA, NULL, 0};
    CK_BYTE digest[32] = {1};
    CK_BYTE signature[128];
    long count = 0;
    for (; !is_over; count++) {
        CK_ULONG length = sizeof signature;
        must(module->C_SignInit(session, &mechanism, key), "C_SignInit failed");
        must(module->C_Sign(session, digest, sizeof digest, signature, &length), "C_Sign failed");
    }
    signatures += count;
    return unused;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    long count = argc == 4 ? strtol(argv[2], NULL, 10) : 0;
    if (count < 1 || count > MAX_THREADS) {
        fail("usage: sign-loop MODULE THREADS SECONDS <PIN-FILE");
    }
    struct timespec duration = {.tv_sec = strtol(argv[3], NULL, 10)};
    load_module(argv[1]);
    find_key();

    pthread_t threads[MAX_THREADS];
    double start = now();
    for (long i = 0; i < count; i++) {
        if (pthread_create(&threads[i], NULL, sign_until_over, NULL) != 0) {
            fail("cannot start a thread");
        }
    }
    nanosleep(&duration, NULL);
    is_over = true;
    for (long i = 0; i < count; i++) {
        pthread_join(threads[i], NULL);
    }
    printf("%.0f\n", (double)signatures / (now() - start));
    return 0;
}
