#include "lookup.h"

bool key_search_private(struct session session, const char *text, struct key_name *name,
                        CK_OBJECT_HANDLE *first, CK_ULONG *count, struct error *error)
{
    return names_parse_key(text, name, error) &&
           key_search(session, CKO_PRIVATE_KEY, name, first, count, error) == OUTCOME_OK;
}

bool key_read_if_present(struct session session, CK_OBJECT_HANDLE key, CK_ATTRIBUTE_TYPE type,
                         void *value, size_t *len, struct error *error)
{
    CK_RV result = key_read(session, key, type, value, len);
    return result == CKR_OK || result == CKR_ATTRIBUTE_TYPE_INVALID ||
           result == CKR_ATTRIBUTE_SENSITIVE || result == CKR_BUFFER_TOO_SMALL ||
           caller_fail(session.caller, result, error) == OUTCOME_OK;
}
