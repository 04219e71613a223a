#include "template.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#define ADDED_MAX 3 /* CKA_TOKEN, CKA_PRIVATE and CKA_LABEL */

bool attribute_is_in(const cell *set, CK_ATTRIBUTE_TYPE type)
{
#define AS_ELEMENT(name) name,
    static const CK_ATTRIBUTE_TYPE TYPES[] = {ATTRIBUTES(AS_ELEMENT)};
    for (size_t i = 0; i < sizeof TYPES / sizeof *TYPES; i++) {
        if (TYPES[i] == type) {
            return cell_get(set) >> i & 1;
        }
    }
    return false;
}

const CK_ATTRIBUTE *template_find(const CK_ATTRIBUTE *items, CK_ULONG len, CK_ATTRIBUTE_TYPE type)
{
    for (CK_ULONG i = 0; i < len; i++) {
        if (items[i].type == type) {
            return &items[i];
        }
    }
    return NULL;
}

static bool is_true(const CK_ATTRIBUTE *flag)
{
    return flag && flag->ulValueLen == sizeof(CK_BBOOL) && *(const CK_BBOOL *)flag->pValue;
}

static void put(struct taken *template, CK_ATTRIBUTE attribute)
{
    const CK_ATTRIBUTE *old = template_find(template->items, template->len, attribute.type);
    template->items[old ? (CK_ULONG)(old - template->items) : template->len++] = attribute;
}

static void put_flag(struct taken *template, CK_ATTRIBUTE_TYPE type, bool value)
{
    put(template, (CK_ATTRIBUTE){type, &template->flags[value], sizeof(CK_BBOOL)});
}

static CK_RV refusal(void)
{
    CK_RV code = (CK_RV)cell_get(&control->refusal_code);
    return code ? code : CKR_ATTRIBUTE_TYPE_INVALID;
}

CK_RV template_for_change(struct taken *template, CK_OBJECT_CLASS class, const CK_ATTRIBUTE *items,
                          CK_ULONG len)
{
    *template = (struct taken){.flags = {CK_FALSE, CK_TRUE}};
    if (len > TEMPLATE_MAX - ADDED_MAX) {
        return CKR_DEVICE_MEMORY;
    }
    bool is_private = class == CKO_PRIVATE_KEY;
    const cell *refused = is_private ? &control->private_refused : &control->public_refused;
    const cell *ignored = is_private ? &control->private_ignored : &control->public_ignored;
    for (CK_ULONG i = 0; i < len; i++) {
        CK_ATTRIBUTE_TYPE type = items[i].type;
        if (attribute_is_in(refused, type)) {
            return refusal();
        }
        if (is_private && attribute_is_in(&control->private_inverted, type)) {
            put_flag(template, type, !is_true(&items[i]));
        } else if (!attribute_is_in(ignored, type) &&
                   !(type == CKA_LABEL && cell_get(&control->label_from_id))) {
            put(template, items[i]);
        }
    }
    return CKR_OK;
}

static void put_id_as_label(struct taken *template, const CK_ATTRIBUTE *id)
{
    const unsigned char *bytes = id->pValue;
    size_t len = 0;
    bool is_text = true;
    for (; len < id->ulValueLen && len < NAME_MAX_LEN; len++) {
        is_text &= isgraph(bytes[len]) != 0;
        snprintf(template->label + 2 * len, 3, "%02x", bytes[len]);
    }
    put(template, is_text ? (CK_ATTRIBUTE){CKA_LABEL, id->pValue, len}
                          : (CK_ATTRIBUTE){CKA_LABEL, template->label, 2 * len});
}

CK_RV template_for_creation(struct taken *template, CK_OBJECT_CLASS class,
                            const CK_ATTRIBUTE *items, CK_ULONG len)
{
    CK_RV result = template_for_change(template, class, items, len);
    if (result != CKR_OK) {
        return result;
    }
    if ((cell_get(&control->no_session_keys) && !is_true(template_find(items, len, CKA_TOKEN))) ||
        (cell_get(&control->no_private_objects) &&
         is_true(template_find(items, len, CKA_PRIVATE)))) {
        return refusal();
    }
    if (cell_get(&control->no_private_objects)) {
        put_flag(template, CKA_PRIVATE, false);
    }
    if (cell_get(&control->always_on_token)) {
        put_flag(template, CKA_TOKEN, true);
    }
    const CK_ATTRIBUTE *id = template_find(items, len, CKA_ID);
    if (id && cell_get(&control->label_from_id)) {
        put_id_as_label(template, id);
    }
    return CKR_OK;
}
