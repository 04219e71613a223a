/* Finding, reading, making and destroying objects. */
#include "device.h"
#include "template.h"
#include "visibility.h"

#include <string.h>

#define RAW_POINT_LEN 65
#define WRAPPED_POINT_LEN 67
#define SHORT_ID_LEN 2

static CK_RV find_objects_init(CK_SESSION_HANDLE session, CK_ATTRIBUTE *template, CK_ULONG len)
{
    CK_RV result = enter_session(&control->C_FindObjectsInit, &session);
    if (result == CKR_OK &&
        (template_find(template, len, CKA_LABEL) || template_find(template, len, CKA_ID))) {
        result = (CK_RV)cell_get(&control->names_unsearchable);
    }
    return leave(&control->C_FindObjectsInit,
                 result ? result : softhsm->C_FindObjectsInit(session, template, len));
}

static CK_RV find_visible(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE *objects, CK_ULONG room,
                          CK_ULONG *found)
{
    for (*found = 0; *found < room;) {
        CK_OBJECT_HANDLE object = CK_INVALID_HANDLE;
        CK_ULONG count = 0;
        CK_RV result = softhsm->C_FindObjects(session, &object, 1, &count);
        if (result != CKR_OK || count == 0) {
            return result;
        }
        if (object_is_visible(session, object)) {
            objects[(*found)++] = object_issue(session, object);
        }
    }
    return CKR_OK;
}

static CK_RV find_objects(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE *objects, CK_ULONG room,
                          CK_ULONG *found)
{
    CK_RV result = enter_session(&control->C_FindObjects, &session);
    return leave(&control->C_FindObjects,
                 result ? result : find_visible(session, objects, room, found));
}

static CK_RV find_objects_final(CK_SESSION_HANDLE session)
{
    CK_RV result = enter_session(&control->C_FindObjectsFinal, &session);
    return leave(&control->C_FindObjectsFinal,
                 result ? result : softhsm->C_FindObjectsFinal(session));
}

static void unwrap_point(CK_ATTRIBUTE *attribute)
{
    CK_BYTE *point = attribute->pValue;
    if (attribute->type == CKA_EC_POINT && point && attribute->ulValueLen == WRAPPED_POINT_LEN) {
        memmove(point, point + WRAPPED_POINT_LEN - RAW_POINT_LEN, RAW_POINT_LEN);
        attribute->ulValueLen = RAW_POINT_LEN;
    }
}

/* What is withheld leaves the caller's buffer as it was. */
static CK_RV read_attribute(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object,
                            CK_ATTRIBUTE *attribute)
{
    bool is_lacking = attribute_is_in(&control->lacking, attribute->type);
    if (is_lacking || attribute_is_in(&control->unavailable, attribute->type)) {
        attribute->ulValueLen = CK_UNAVAILABLE_INFORMATION;
        return is_lacking ? CKR_ATTRIBUTE_TYPE_INVALID : CKR_OK;
    }
    CK_RV result = softhsm->C_GetAttributeValue(session, object, attribute, 1);
    if (result == CKR_OK && cell_get(&control->raw_points)) {
        unwrap_point(attribute);
    }
    return result;
}

static CK_RV read_attributes(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object,
                             CK_ATTRIBUTE *template, CK_ULONG len)
{
    if (cell_get(&control->unreadable) && object_has_label(session, object, "unreadable")) {
        return (CK_RV)cell_get(&control->unreadable);
    }
    CK_RV first_failure = CKR_OK;
    for (CK_ULONG i = 0; i < len; i++) {
        CK_RV result = read_attribute(session, object, &template[i]);
        first_failure = first_failure ? first_failure : result;
    }
    return first_failure;
}

static CK_RV get_attribute_value(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object,
                                 CK_ATTRIBUTE *template, CK_ULONG len)
{
    CK_RV result = enter_object(&control->C_GetAttributeValue, &session, &object);
    return leave(&control->C_GetAttributeValue,
                 result ? result : read_attributes(session, object, template, len));
}

static CK_OBJECT_CLASS class_of(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
    CK_OBJECT_CLASS class = CKO_DATA;
    softhsm->C_GetAttributeValue(session, object, &(CK_ATTRIBUTE){CKA_CLASS, &class, sizeof class},
                                 1);
    return class;
}

static CK_RV set_attribute_value(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object,
                                 CK_ATTRIBUTE *items, CK_ULONG len)
{
    struct taken taken;
    CK_RV result = enter_object(&control->C_SetAttributeValue, &session, &object);
    result = result ? result : template_for_change(&taken, class_of(session, object), items, len);
    result =
        result ? result : softhsm->C_SetAttributeValue(session, object, taken.items, taken.len);
    if (result == CKR_OK) {
        visibility_learn(session, object);
    }
    return leave(&control->C_SetAttributeValue, result);
}

/* For `short_ids`: makes or destroys the object that goes with a private key. */
static void keep_long_id(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key, bool kept)
{
    CK_BYTE id[NAME_MAX_LEN];
    CK_ATTRIBUTE read = {CKA_ID, id, sizeof id};
    if (!cell_get(&control->short_ids) || class_of(session, key) != CKO_PRIVATE_KEY ||
        softhsm->C_GetAttributeValue(session, key, &read, 1) != CKR_OK ||
        read.ulValueLen <= SHORT_ID_LEN) {
        return;
    }
    CK_OBJECT_CLASS class = CKO_DATA;
    CK_BBOOL yes = CK_TRUE;
    char label[] = LONG_ID_LABEL;
    CK_ATTRIBUTE template[] = {{CKA_CLASS, &class, sizeof class},
                               {CKA_TOKEN, &yes, sizeof yes},
                               {CKA_LABEL, label, sizeof label - 1},
                               {CKA_VALUE, id, read.ulValueLen}};
    CK_OBJECT_HANDLE extra = CK_INVALID_HANDLE;
    CK_ULONG found = 0;
    if (kept) {
        softhsm->C_CreateObject(session, template, 4, &extra);
    } else if (softhsm->C_FindObjectsInit(session, template, 4) == CKR_OK) {
        softhsm->C_FindObjects(session, &extra, 1, &found);
        softhsm->C_FindObjectsFinal(session);
        softhsm->C_DestroyObject(session, extra);
    }
}

static CK_OBJECT_HANDLE adopt(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
    visibility_learn(session, object);
    keep_long_id(session, object, true);
    return object_issue(session, object);
}

static CK_RV create_object(CK_SESSION_HANDLE session, CK_ATTRIBUTE *items, CK_ULONG len,
                           CK_OBJECT_HANDLE *object)
{
    const CK_ATTRIBUTE *given = template_find(items, len, CKA_CLASS);
    CK_OBJECT_CLASS class = given ? *(const CK_OBJECT_CLASS *)given->pValue : CKO_DATA;
    struct taken taken;
    CK_OBJECT_HANDLE made = CK_INVALID_HANDLE;
    CK_RV result = enter_session(&control->C_CreateObject, &session);
    result = result ? result : template_for_creation(&taken, class, items, len);
    result = result ? result : softhsm->C_CreateObject(session, taken.items, taken.len, &made);
    made = result ? made : adopt(session, made);
    result = leave(&control->C_CreateObject, result);
    if (result == CKR_OK) {
        *object = made;
    }
    return result;
}

/* After a late failure the caller has no handle to what was made. */
static CK_RV generate_key_pair(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism,
                               CK_ATTRIBUTE *public_items, CK_ULONG public_len,
                               CK_ATTRIBUTE *private_items, CK_ULONG private_len,
                               CK_OBJECT_HANDLE *public_key, CK_OBJECT_HANDLE *private_key)
{
    struct taken public;
    struct taken private;
    CK_OBJECT_HANDLE made[2] = {CK_INVALID_HANDLE, CK_INVALID_HANDLE};
    CK_RV result = enter_session(&control->C_GenerateKeyPair, &session);
    result =
        result ? result : template_for_creation(&public, CKO_PUBLIC_KEY, public_items, public_len);
    result = result ? result
                    : template_for_creation(&private, CKO_PRIVATE_KEY, private_items, private_len);
    if (result == CKR_OK) {
        result = softhsm->C_GenerateKeyPair(session, mechanism, public.items, public.len,
                                            private.items, private.len, &made[0], &made[1]);
    }
    if (result == CKR_OK) {
        made[0] = adopt(session, made[0]);
        made[1] = adopt(session, made[1]);
    }
    result = leave(&control->C_GenerateKeyPair, result);
    if (result == CKR_OK) {
        *public_key = made[0];
        *private_key = made[1];
    }
    return result;
}

static bool is_undeletable(CK_OBJECT_CLASS class)
{
    return class <= CKO_SECRET_KEY && cell_get(&control->undeletable) >> class & 1;
}

static CK_RV destroy_object(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object)
{
    CK_RV result = enter_object(&control->C_DestroyObject, &session, &object);
    if (result == CKR_OK && !is_undeletable(class_of(session, object))) {
        keep_long_id(session, object, false);
        result = softhsm->C_DestroyObject(session, object);
    }
    return leave(&control->C_DestroyObject, result);
}

void wrap_objects(CK_FUNCTION_LIST *list)
{
    list->C_FindObjectsInit = find_objects_init;
    list->C_FindObjects = find_objects;
    list->C_FindObjectsFinal = find_objects_final;
    list->C_GetAttributeValue = get_attribute_value;
    list->C_SetAttributeValue = set_attribute_value;
    list->C_CreateObject = create_object;
    list->C_GenerateKeyPair = generate_key_pair;
    list->C_DestroyObject = destroy_object;
}
