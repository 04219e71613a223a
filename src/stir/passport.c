/* The table of types. */
#include "claims.h"

const struct passport_kind *passport_kind(enum passport_type type)
{
    static const struct passport_kind *const KINDS[PASSPORT_TYPE_COUNT] = {
        [PASSPORT_SHAKEN] = &KIND_SHAKEN,
        [PASSPORT_BASE] = &KIND_BASE,
        [PASSPORT_DIV] = &KIND_DIV,
        [PASSPORT_RPH] = &KIND_RPH,
    };
    return KINDS[type];
}

const char *passport_type_name(enum passport_type type)
{
    return passport_kind(type)->name;
}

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

const struct party *claims_subject(const struct claims *claims)
{
    return claims->type == PASSPORT_DIV ? &claims->div : &claims->orig;
}

bool claims_check_extension(const struct claims *claims, const struct call *call,
                            struct verdict *verdict)
{
    const struct passport_kind *kind = passport_kind(claims->type);
    return !kind->check || kind->check(claims, call, verdict);
}

void claims_free(struct claims *claims)
{
    parties_free(&claims->dest);
    json_decref(claims->mky);
    json_decref(claims->priorities);
    claims->mky = claims->priorities = NULL;
}
