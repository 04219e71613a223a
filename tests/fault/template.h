/* What the pretended device makes of a caller's template, before SoftHSM sees it. */
#pragma once

#include "control.h"

#include <p11-kit/pkcs11.h>

#define TEMPLATE_MAX 48
#define NAME_MAX_LEN 256

/* It points into the caller's values, and into itself. */
struct taken {
    CK_ATTRIBUTE items[TEMPLATE_MAX];
    CK_ULONG len;
    CK_BBOOL flags[2]; /* false, true */
    char label[2 * NAME_MAX_LEN + 1];
};

bool attribute_is_in(const cell *set, CK_ATTRIBUTE_TYPE type);

/* Null if it has none. */
const CK_ATTRIBUTE *template_find(const CK_ATTRIBUTE *items, CK_ULONG len, CK_ATTRIBUTE_TYPE type);

/* For a change to an object of that class, and for a new one. */
CK_RV template_for_change(struct taken *template, CK_OBJECT_CLASS class, const CK_ATTRIBUTE *items,
                          CK_ULONG len);
CK_RV template_for_creation(struct taken *template, CK_OBJECT_CLASS class,
                            const CK_ATTRIBUTE *items, CK_ULONG len);
