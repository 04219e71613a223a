/* A token's objects with their names, and which of them belong together. */
#pragma once

#include "module/search.h"

#include "stirvault/arena.h"

struct object {
    CK_OBJECT_CLASS class;
    CK_OBJECT_HANDLE handle;
    struct view label; /* both are empty if the token gives none */
    struct view id;
    CK_RV failure; /* of reading those */
};

/* Starts zeroed. An addition may move the items. */
struct objects {
    struct object *items;
    size_t count;
    struct buffer storage;
    struct arena arena;
};

void objects_free(struct objects *objects);

/* Adds every object of a class. One that cannot be read may be anyone's, and is only marked. */
bool objects_add_all(struct objects *objects, struct session session, CK_OBJECT_CLASS class,
                     struct error *error);

/* Adds those of a class that have this name, and fails if one cannot be read. */
bool objects_add_named(struct objects *objects, struct session session, CK_OBJECT_CLASS class,
                       struct key_name *name, struct error *error);

/* Adds a private key, which comes first if the list was empty; then the public keys and
 * certificates that share its label or its id, and the other private keys that those might belong
 * to. */
bool objects_add_family(struct objects *objects, struct session session, CK_OBJECT_HANDLE key,
                        struct error *error);
/* The same for the one key of a label or URI. `*count` is how many have it; unless 1, none is
 * added. */
bool objects_add_family_of(struct objects *objects, struct session session, const char *name,
                           size_t *count, struct error *error);

/* How well the names of two objects agree. Tools give the halves of a key one id, or one label. */
enum kinship {
    KIN_NONE,
    KIN_BY_LABEL,
    KIN_BY_ID,
    KIN_BY_BOTH,
};

enum kinship objects_compare(const struct object *a, const struct object *b);
/* The same, but none if another private key among them agrees with `other` as well as `key` does.
 */
enum kinship objects_belong(const struct objects *objects, const struct object *key,
                            const struct object *other);

/* Appends an attribute of any length. */
CK_RV object_read(struct session session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type,
                  struct buffer *value);
/* A new true or false; or null, for what the token will not tell. */
json_t *object_read_flag(struct session session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type);
