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
