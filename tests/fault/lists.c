/* Function lists that are initialised apart. Until its own C_Initialize, each of a list's other
 * functions gives CKR_CRYPTOKI_NOT_INITIALIZED. */
#include "device.h"

#include <stddef.h>
#include <string.h>

#define LISTS(X) X(0) X(1) X(2) X(3) X(4) X(5) X(6) X(7)
#define LIST_COUNT 8

static const CK_FUNCTION_LIST *shared;
static CK_FUNCTION_LIST lists[LIST_COUNT];
static bool is_awake[LIST_COUNT];
static size_t awake_count;

static CK_RV not_initialised(void)
{
    return CKR_CRYPTOKI_NOT_INITIALIZED;
}

/* Replaces all but the list's own C_Initialize and C_Finalize, which come first. */
static void set_awake(size_t index, bool awake)
{
    CK_RV (*refuse)(void) = not_initialised;
    for (size_t at = offsetof(CK_FUNCTION_LIST, C_GetInfo); at < sizeof *shared;
         at += sizeof refuse) {
        const void *function = awake ? (const void *)((const char *)shared + at) : &refuse;
        memcpy((char *)&lists[index] + at, function, sizeof refuse);
    }
    lists[index].C_GetFunctionList = shared->C_GetFunctionList;
    awake_count = awake_count + awake - is_awake[index];
    is_awake[index] = awake;
}

static CK_RV initialize(size_t index, void *argument)
{
    CK_RV result = awake_count == 0 || is_awake[index] ? shared->C_Initialize(argument) : CKR_OK;
    if (result == CKR_OK) {
        set_awake(index, true);
    }
    return result;
}

static CK_RV finalize(size_t index, void *argument)
{
    if (!is_awake[index]) {
        return CKR_CRYPTOKI_NOT_INITIALIZED;
    }
    set_awake(index, false);
    return awake_count == 0 ? shared->C_Finalize(argument) : CKR_OK;
}

#define AS_FUNCTIONS(index)                         \
    static CK_RV initialize_##index(void *argument) \
    {                                               \
        return initialize(index, argument);         \
    }                                               \
    static CK_RV finalize_##index(void *argument)   \
    {                                               \
        return finalize(index, argument);           \
    }
LISTS(AS_FUNCTIONS)

CK_FUNCTION_LIST *list_apart(const CK_FUNCTION_LIST *working)
{
#define AS_PAIR(index) {initialize_##index, finalize_##index},
    static const CK_C_Initialize OWN[LIST_COUNT][2] = {LISTS(AS_PAIR)};
    static size_t next;
    shared = working;
    for (size_t tried = 0; tried < LIST_COUNT; tried++) {
        size_t index = next++ % LIST_COUNT;
        if (!is_awake[index]) {
            lists[index] = (CK_FUNCTION_LIST){working->version, OWN[index][0], OWN[index][1]};
            set_awake(index, false);
            return &lists[index];
        }
    }
    return NULL;
}
