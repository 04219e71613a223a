/* Types by the names that PASSporTs and users give them. */
#include "claims.h"

const char *passport_type_ppt(enum passport_type type)
{
    return passport_kind(type)->ppt;
}

bool passport_type_of_ppt(struct view ppt, enum passport_type *type)
{
    for (enum passport_type each = 0; each < PASSPORT_TYPE_COUNT; each++) {
        const char *known = passport_type_ppt(each);
        if (known ? view_is(ppt, known) : !ppt.ptr) {
            *type = each;
            return true;
        }
    }
    return false;
}

bool passport_type_find(struct view name, enum passport_type *type)
{
    bool is_base = view_is(name, "none") || view_is(name, KIND_BASE.name);
    return name.ptr && passport_type_of_ppt(is_base ? view_of(NULL) : name, type);
}
