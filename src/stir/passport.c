/* The table of types. */
#include "claims.h"

const struct passport_kind *passport_kind(enum passport_type type)
{
    static const struct passport_kind *const KINDS[PASSPORT_TYPE_COUNT] = {
        [PASSPORT_SHAKEN] = &KIND_SHAKEN, [PASSPORT_BASE] = &KIND_BASE, [PASSPORT_DIV] = &KIND_DIV,
        [PASSPORT_RPH] = &KIND_RPH,       [PASSPORT_RCD] = &KIND_RCD,
    };
    return KINDS[type];
}
