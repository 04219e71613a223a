#include "visibility.h"

#include "device.h"
#include "template.h"

#include <string.h>

#define KNOWN_MAX 1024
#define SLOTS_MAX 8

/* Digests, since SoftHSM gives a private object a new handle at each login. */
static cell known[KNOWN_MAX];
static cell known_count;

/* FNV-1a of the class, the id and the label. */
static int64_t digest(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
    unsigned char parts[3][NAME_MAX_LEN] = {0};
    CK_ATTRIBUTE template[] = {{CKA_CLASS, parts[0], sizeof(CK_OBJECT_CLASS)},
                               {CKA_ID, parts[1], NAME_MAX_LEN},
                               {CKA_LABEL, parts[2], NAME_MAX_LEN}};
    softhsm->C_GetAttributeValue(session, object, template, 3);
    uint64_t sum = 0xcbf29ce484222325;
    for (size_t i = 0; i < sizeof parts; i++) {
        sum = (sum ^ parts[i / NAME_MAX_LEN][i % NAME_MAX_LEN]) * 0x100000001b3;
    }
    return (int64_t)(sum >> 1);
}

void visibility_learn(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
    if (cell_get(&control->objects_cached)) {
        cell_set(&known[(cell_add(&known_count, 1) - 1) % KNOWN_MAX], digest(session, object));
    }
}

static void learn_slot(CK_SLOT_ID slot)
{
    CK_SESSION_HANDLE session = CK_INVALID_HANDLE;
    if (softhsm->C_OpenSession(slot, CKF_SERIAL_SESSION, NULL, NULL, &session) != CKR_OK) {
        return;
    }
    device_log_in(session);
    CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
    CK_ULONG found = 0;
    softhsm->C_FindObjectsInit(session, NULL, 0);
    while (softhsm->C_FindObjects(session, &object, 1, &found) == CKR_OK && found) {
        visibility_learn(session, object);
    }
    softhsm->C_CloseSession(session); /* the only one, so the login ends too */
}

void visibility_take_stock(void)
{
    cell_set(&known_count, 0);
    CK_SLOT_ID slots[SLOTS_MAX];
    CK_ULONG count = SLOTS_MAX;
    if (cell_get(&control->objects_cached) &&
        softhsm->C_GetSlotList(CK_TRUE, slots, &count) == CKR_OK) {
        for (CK_ULONG i = 0; i < count; i++) {
            learn_slot(slots[i]);
        }
    }
}

static bool is_known(int64_t sought)
{
    for (int64_t i = 0; i < cell_get(&known_count) && i < KNOWN_MAX; i++) {
        if (cell_get(&known[i]) == sought) {
            return true;
        }
    }
    return false;
}

bool object_is_visible(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
    if (cell_get(&control->short_ids) && object_has_label(session, object, LONG_ID_LABEL)) {
        return false;
    }
    return !cell_get(&control->objects_cached) || is_known(digest(session, object));
}

bool object_has_label(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, const char *label)
{
    char text[NAME_MAX_LEN];
    CK_ATTRIBUTE attribute = {CKA_LABEL, text, sizeof text};
    return softhsm->C_GetAttributeValue(session, object, &attribute, 1) == CKR_OK &&
           attribute.ulValueLen == strlen(label) && memcmp(text, label, strlen(label)) == 0;
}
