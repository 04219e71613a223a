#include "objects.h"

#include <stdlib.h>
#include <string.h>

#define ATTRIBUTE_MAX (1024 * 1024)

void objects_free(struct objects *objects)
{
    buffer_free(&objects->storage);
    arena_free(&objects->arena);
    *objects = (struct objects){0};
}

CK_RV object_read(struct session session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type,
                  struct buffer *value)
{
    char usual[4096];
    char *bytes = usual;
    size_t len = sizeof usual;
    CK_RV result = search_read(session, object, type, bytes, &len);
    if (result == CKR_BUFFER_TOO_SMALL &&
        search_read(session, object, type, NULL, &len) == CKR_OK && len <= ATTRIBUTE_MAX) {
        bytes = malloc(len + 1);
        result = bytes ? search_read(session, object, type, bytes, &len) : CKR_HOST_MEMORY;
    }
    if (result == CKR_OK) {
        buffer_add(value, (struct view){bytes, len});
    }
    if (bytes != usual) {
        free(bytes);
    }
    return value->failed ? CKR_HOST_MEMORY : result;
}

json_t *object_read_flag(struct session session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type)
{
    CK_BBOOL value = CK_FALSE;
    size_t len = sizeof value;
    search_read(session, object, type, &value, &len);
    return len == sizeof value ? json_boolean(value) : json_null();
}

static struct view read_part(struct objects *objects, struct session session, struct object *object,
                             CK_ATTRIBUTE_TYPE type)
{
    struct buffer value = {0};
    CK_RV result = object_read(session, object->handle, type, &value);
    const char *copy = arena_text(&objects->arena, buffer_view(&value));
    struct view part = {copy ? copy : "", copy ? value.len : 0};
    buffer_free(&value);
    if (result != CKR_ATTRIBUTE_TYPE_INVALID && object->failure == CKR_OK) {
        object->failure = copy ? result : CKR_HOST_MEMORY;
    }
    return part;
}

static bool add(struct objects *objects, struct session session, struct object object,
                bool must_read, struct error *error)
{
    for (size_t i = 0; must_read && i < objects->count; i++) {
        if (objects->items[i].handle == object.handle) {
            return true;
        }
    }
    object.label = read_part(objects, session, &object, CKA_LABEL);
    object.id = read_part(objects, session, &object, CKA_ID);
    if (object.failure != CKR_OK && (must_read || search_has_lost_token(object.failure))) {
        return caller_fail(session.caller, object.failure, error) == OUTCOME_OK;
    }
    buffer_add(&objects->storage, (struct view){(const char *)&object, sizeof object});
    objects->items = (void *)objects->storage.data;
    objects->count = objects->storage.len / sizeof object;
    return !objects->storage.failed || FAIL(error, "out of memory");
}

bool objects_add_named(struct objects *objects, struct session session, CK_OBJECT_CLASS class,
                       struct key_name *name, struct error *error)
{
    struct found found = {calloc(OBJECTS_MAX, sizeof *found.handles), OBJECTS_MAX};
    bool ok = (found.handles || FAIL(error, "out of memory")) &&
              search_objects(session, class, name, &found, error) == OUTCOME_OK &&
              (found.count < found.room || FAIL(error, "it has %d objects or more", OBJECTS_MAX));
    for (size_t i = 0; ok && i < found.count; i++) {
        ok = add(objects, session, (struct object){class, found.handles[i]},
                 name->label_len + name->id_len > 0, error);
    }
    free(found.handles);
    return ok;
}

bool objects_add_all(struct objects *objects, struct session session, CK_OBJECT_CLASS class,
                     struct error *error)
{
    return objects_add_named(objects, session, class, &(struct key_name){0}, error);
}

static bool add_namesakes(struct objects *objects, struct session session, CK_OBJECT_CLASS class,
                          struct object like, struct error *error)
{
    struct key_name by_label = {.label_len =
                                    like.label.len <= KEY_NAME_PART_MAX ? like.label.len : 0};
    struct key_name by_id = {.id_len = like.id.len <= KEY_NAME_PART_MAX ? like.id.len : 0};
    memcpy(by_label.label, like.label.ptr, by_label.label_len);
    memcpy(by_id.id, like.id.ptr, by_id.id_len);
    return (by_id.id_len == 0 || objects_add_named(objects, session, class, &by_id, error)) &&
           (by_label.label_len == 0 ||
            objects_add_named(objects, session, class, &by_label, error));
}

bool objects_add_family(struct objects *objects, struct session session, CK_OBJECT_HANDLE key,
                        struct error *error)
{
    size_t first = objects->count;
    if (!add(objects, session, (struct object){CKO_PRIVATE_KEY, key}, true, error) ||
        !add_namesakes(objects, session, CKO_PUBLIC_KEY, objects->items[first], error) ||
        !add_namesakes(objects, session, CKO_CERTIFICATE, objects->items[first], error)) {
        return false;
    }
    bool ok = true;
    for (size_t i = first, end = objects->count; ok && i < end; i++) {
        ok = (i > first &&
              objects_compare(&objects->items[first], &objects->items[i]) == KIN_BY_BOTH) ||
             add_namesakes(objects, session, CKO_PRIVATE_KEY, objects->items[i], error);
    }
    return ok;
}

bool objects_add_family_of(struct objects *objects, struct session session, const char *name,
                           size_t *count, struct error *error)
{
    CK_OBJECT_HANDLE handles[2];
    struct found found = {handles, ARRAY_LEN(handles)};
    bool ok = search_keys(session, name, &found, error) == OUTCOME_OK;
    *count = found.count;
    return ok && (found.count != 1 || objects_add_family(objects, session, handles[0], error));
}

enum kinship objects_compare(const struct object *a, const struct object *b)
{
    bool by_label = a->label.len > 0 && view_equal(a->label, b->label);
    bool by_id = a->id.len > 0 && view_equal(a->id, b->id);
    return by_id ? (by_label ? KIN_BY_BOTH : KIN_BY_ID) : by_label ? KIN_BY_LABEL : KIN_NONE;
}

enum kinship objects_belong(const struct objects *objects, const struct object *key,
                            const struct object *other)
{
    enum kinship kinship = other->class == CKO_PRIVATE_KEY ? KIN_NONE : objects_compare(key, other);
    for (size_t i = 0; kinship != KIN_NONE && i < objects->count; i++) {
        const struct object *rival = &objects->items[i];
        if (rival->class == CKO_PRIVATE_KEY && rival->handle != key->handle &&
            objects_compare(rival, other) >= kinship) {
            kinship = KIN_NONE;
        }
    }
    return kinship;
}
