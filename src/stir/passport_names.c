/* Types, their claims and their header fields, by name. */
#include "claims.h"

const char *passport_type_title(enum passport_type type)
{
    const struct passport_kind *kind = passport_kind(type);
    return kind->title ? kind->title : kind->name;
}

bool passport_type_of_ppt(struct view ppt, enum passport_type *type)
{
    for (enum passport_type each = 0; each < PASSPORT_TYPE_COUNT; each++) {
        const char *known = passport_kind(each)->ppt;
        if (known ? view_is(ppt, known) : !ppt.ptr) {
            *type = each;
            return true;
        }
    }
    return false;
}

bool passport_type_find(struct view name, enum passport_type *type, struct error *error)
{
    bool is_base = view_is(name, "none") || view_is(name, KIND_BASE.name);
    if (name.ptr && passport_type_of_ppt(is_base ? view_of(NULL) : name, type)) {
        return true;
    }
    struct buffer names = {0};
    for (enum passport_type each = 0; each < PASSPORT_TYPE_COUNT; each++) {
        const char *ppt = passport_kind(each)->ppt;
        buffer_add_text(&names, each == 0 ? "" : each + 1 < PASSPORT_TYPE_COUNT ? ", " : " or ");
        buffer_add_text(&names, ppt ? ppt : "none");
    }
    error_set(error, "must be %.*s; other types are not supported", VIEW_ARG(buffer_view(&names)));
    buffer_free(&names);
    return false;
}

const struct call_field *passport_find_field(struct view name)
{
    for (enum passport_type each = 0; each < PASSPORT_TYPE_COUNT; each++) {
        for (const struct call_field *field = passport_kind(each)->fields; field->name; field++) {
            if (view_is_nocase(name, field->name)) {
                return field;
            }
        }
    }
    return NULL;
}

const char *claims_find_foreign(const json_t *object, enum passport_type type)
{
    for (enum passport_type other = 0; other < PASSPORT_TYPE_COUNT; other++) {
        for (const struct claim *const *each = passport_kind(other)->claims; *each; each++) {
            const json_t *value = other != type && (*each)->is_exclusive
                                      ? json_object_get(object, (*each)->name)
                                      : NULL;
            if (value && !json_is_null(value)) {
                return (*each)->name;
            }
        }
    }
    return NULL;
}
