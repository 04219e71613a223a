#include "search.h"

#include "login.h"

#include "stirvault/encoding.h"

#include <stdlib.h>
#include <string.h>

#define BATCH 256

/* Ends a search for which C_FindObjectsInit gave `result`. */
static enum outcome collect(struct session session, CK_RV result, struct found *found,
                            struct error *error)
{
    if (result != CKR_OK) {
        return caller_fail(session.caller, result, error);
    }
    /* Until it gives none, since a module may return fewer than it has. */
    for (CK_ULONG got = 1; result == CKR_OK && got > 0 && found->count < found->room;) {
        CK_ULONG wanted = found->room - found->count < BATCH ? found->room - found->count : BATCH;
        got = 0;
        result = CALL(session.caller, C_FindObjects, session.handle, found->handles + found->count,
                      wanted, &got);
        result = result == CKR_OK && got > wanted ? CKR_GENERAL_ERROR : result;
        found->count += result == CKR_OK ? got : 0;
    }
    enum outcome outcome =
        result == CKR_OK ? OUTCOME_OK : caller_fail(session.caller, result, error);
    CALL(session.caller, C_FindObjectsFinal, session.handle);
    return outcome;
}

static CK_RV compare(struct session session, CK_OBJECT_HANDLE object, const CK_ATTRIBUTE *wanted,
                     bool *fits)
{
    char value[KEY_NAME_PART_MAX];
    size_t len = sizeof value;
    CK_RV result = search_read(session, object, wanted->type, value, &len);
    *fits =
        view_equal((struct view){value, len}, (struct view){wanted->pValue, wanted->ulValueLen});
    return result == CKR_ATTRIBUTE_TYPE_INVALID || result == CKR_BUFFER_TOO_SMALL ? CKR_OK : result;
}

/* Asks the token only for the template's first attribute, and compares the others here. */
static enum outcome sift(struct session session, CK_ATTRIBUTE *template, CK_ULONG attributes,
                         struct found *found, struct error *error)
{
    struct found all = {calloc(OBJECTS_MAX, sizeof *all.handles), OBJECTS_MAX};
    if (!all.handles) {
        return FAIL_AS(OUTCOME_FAILED, error, "out of memory");
    }
    enum outcome outcome = collect(
        session, CALL(session.caller, C_FindObjectsInit, session.handle, template, 1), &all, error);
    for (size_t i = 0; outcome == OUTCOME_OK && i < all.count && found->count < found->room; i++) {
        bool fits = true;
        for (CK_ULONG j = 1; fits && j < attributes; j++) {
            CK_RV result = compare(session, all.handles[i], &template[j], &fits);
            outcome = result == CKR_OK ? OUTCOME_OK : caller_fail(session.caller, result, error);
        }
        if (fits) {
            found->handles[found->count++] = all.handles[i];
        }
    }
    free(all.handles);
    return outcome;
}

enum outcome search_objects(struct session session, CK_OBJECT_CLASS class, struct key_name *name,
                            struct found *found, struct error *error)
{
    CK_ATTRIBUTE template[3] = {{CKA_CLASS, &class, sizeof class}};
    CK_ULONG attributes = 1;
    if (name->label_len > 0) {
        template[attributes++] = (CK_ATTRIBUTE){CKA_LABEL, name->label, name->label_len};
    }
    if (name->id_len > 0) {
        template[attributes++] = (CK_ATTRIBUTE){CKA_ID, name->id, name->id_len};
    }
    found->count = 0;
    CK_RV result = CALL(session.caller, C_FindObjectsInit, session.handle, template, attributes);
    bool refuses_name = attributes > 1 && (result == CKR_ATTRIBUTE_TYPE_INVALID ||
                                           result == CKR_ATTRIBUTE_VALUE_INVALID);
    enum outcome outcome = refuses_name ? sift(session, template, attributes, found, error)
                                        : collect(session, result, found, error);
    if (outcome == OUTCOME_OK && session.watched &&
        login_is_lost(session.watched, session.caller, session.handle)) {
        return FAIL_AS(OUTCOME_DROPPED, error,
                       "the token dropped the login, which hides its private keys; try again");
    }
    return outcome;
}

CK_RV search_read(struct session session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type,
                  void *value, size_t *len)
{
    CK_ATTRIBUTE attribute = {type, value, *len};
    CK_RV result = CALL(session.caller, C_GetAttributeValue, session.handle, object, &attribute, 1);
    if (result == CKR_ATTRIBUTE_SENSITIVE ||
        (result == CKR_OK && attribute.ulValueLen == CK_UNAVAILABLE_INFORMATION)) {
        result = CKR_ATTRIBUTE_TYPE_INVALID;
    } else if (result == CKR_OK && value && attribute.ulValueLen > *len) {
        result = CKR_BUFFER_TOO_SMALL;
    }
    *len = result == CKR_OK ? attribute.ulValueLen : 0;
    return result;
}

bool search_is_unlabelled(struct view label, struct view id)
{
    char hex[2 * KEY_NAME_PART_MAX + 1] = "";
    if (id.len <= KEY_NAME_PART_MAX) {
        hex_write(hex, id);
    }
    return label.len == 0 || view_is_nocase(label, hex);
}

static enum outcome search_unlabelled(struct session session, struct key_name *name,
                                      struct found *found, struct error *error)
{
    struct key_name by_id = {.id_len = name->label_len};
    memcpy(by_id.id, name->label, name->label_len);
    enum outcome outcome = search_objects(session, CKO_PRIVATE_KEY, &by_id, found, error);
    size_t count = found->count;
    found->count = 0;
    for (size_t i = 0; outcome == OUTCOME_OK && i < count; i++) {
        char label[2 * KEY_NAME_PART_MAX];
        size_t len = sizeof label;
        CK_RV result = search_read(session, found->handles[i], CKA_LABEL, label, &len);
        if (result != CKR_OK && result != CKR_ATTRIBUTE_TYPE_INVALID) {
            outcome = caller_fail(session.caller, result, error);
        } else if (search_is_unlabelled((struct view){label, len},
                                        (struct view){by_id.id, by_id.id_len})) {
            found->handles[found->count++] = found->handles[i];
        }
    }
    return outcome;
}

enum outcome search_keys(struct session session, const char *text, struct found *found,
                         struct error *error)
{
    struct key_name name;
    found->count = 0;
    if (!names_parse_key(text, &name, error)) {
        return OUTCOME_REFUSED;
    }
    enum outcome outcome = search_objects(session, CKO_PRIVATE_KEY, &name, found, error);
    return outcome == OUTCOME_OK && found->count == 0 && name.id_len == 0
               ? search_unlabelled(session, &name, found, error)
               : outcome;
}

bool search_fail_for_namesakes(const char *text, struct error *error)
{
    struct key_name name;
    return names_parse_key(text, &name, error) &&
           FAIL(error, "more than one private key has that %s",
                name.id_len == 0      ? "label; use a URI with id="
                : name.label_len == 0 ? "id; use a URI with object= too"
                                      : "label and id; rename one with the vendor's tools");
}

bool search_has_lost_token(CK_RV result)
{
    return outcome_of(result) == OUTCOME_ABSENT || result == CKR_SESSION_HANDLE_INVALID ||
           result == CKR_SESSION_CLOSED || result == CKR_CRYPTOKI_NOT_INITIALIZED;
}
