/* Finding a token's objects and reading them: the one way, for the server and the commands. */
#pragma once

#include "module.h"
#include "names.h"

/* No name is followed to more objects than this. */
#define NAMESAKES_MAX 64
/* Nor is a whole class. */
#define OBJECTS_MAX 262144

struct session {
    struct caller *caller;
    CK_SESSION_HANDLE handle;
    /* If set, a search fails once this module's login is lost, since that hides private objects. */
    const struct module *watched;
};

/* The caller gives `handles` and `room`. With more objects than that, `count` is `room`. */
struct found {
    CK_OBJECT_HANDLE *handles;
    size_t room;
    size_t count;
};

/* The objects of a class that have this name; all of them if it is empty. Where the token will not
 * search by the name, each object's is read: a refusal is never taken for an absence. */
enum outcome search_objects(struct session session, CK_OBJECT_CLASS class, struct key_name *name,
                            struct found *found, struct error *error);

/* The private keys of a label or URI. Some tokens keep no labels, and name a key by its id: so a
 * label that no key has also finds one with no label of its own, whose id is those bytes. */
enum outcome search_keys(struct session session, const char *text, struct found *found,
                         struct error *error);

/* Says that several private keys have a label or URI, and what would tell them apart. Gives false.
 */
bool search_fail_for_namesakes(const char *text, struct error *error);

/* Whether a key's label is none, or only the token's way of spelling its id. */
bool search_is_unlabelled(struct view label, struct view id);

/* Reads one attribute into `value`, which has room for `*len` bytes. Whichever way the token says
 * that it will not tell, the result is CKR_ATTRIBUTE_TYPE_INVALID. After a failure `*len` is 0. */
CK_RV search_read(struct session session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE_TYPE type,
                  void *value, size_t *len);

/* Whether a failure to read one object means that none can be read. */
bool search_has_lost_token(CK_RV result);
