/* Looking for keys that may not be there. */
#pragma once

#include "module/key.h"

/* key_search for the private keys of a label or URI, which is read into `name`. */
bool key_search_private(struct session session, const char *text, struct key_name *name,
                        CK_OBJECT_HANDLE *first, CK_ULONG *count, struct error *error);

/* key_read, but an attribute that the key does not give, or that has no room, is empty. False only
 * if the token fails. */
bool key_read_if_present(struct session session, CK_OBJECT_HANDLE key, CK_ATTRIBUTE_TYPE type,
                         void *value, size_t *len, struct error *error);
