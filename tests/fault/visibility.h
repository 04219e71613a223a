/* Which of SoftHSM's objects a search may show. Handles here are SoftHSM's own. */
#pragma once

#include <p11-kit/pkcs11.h>
#include <stdbool.h>

/* The label of the objects that `short_ids` makes, which no search shows. */
#define LONG_ID_LABEL "long id"

/* For `objects_cached`: forgets all objects, and learns those that the tokens now have. */
void visibility_take_stock(void);
void visibility_learn(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object);

bool object_is_visible(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object);
bool object_has_label(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, const char *label);
