/* `key delete`. */
#include "connection.h"
#include "describe.h"
#include "key_pair.h"
#include "lookup.h"
#include "module/events.h"

#include "stirvault/token.h"

/* The configuration may name a key by label, by id or by both, so handles are compared. */
static bool check_not_named(struct session session, const char *user, const char *text,
                            CK_OBJECT_HANDLE doomed, struct error *error)
{
    struct key_name name;
    CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
    CK_ULONG count = 0;
    return key_search_private(session, text, &name, &handle, &count, error) &&
           (count < 2 ||
            FAIL(error, "'%s' may use that key: several are named '%s'", user, text)) &&
           (count == 0 || handle != doomed || FAIL(error, "'%s' uses that key", user));
}

static bool check_unused(struct session session, const struct key_use *uses,
                         CK_OBJECT_HANDLE doomed, struct error *error)
{
    bool ok = true;
    for (const struct key_use *use = uses; ok && use->user; use++) {
        ok = use->name ? check_not_named(session, use->user, use->name, doomed, error)
                       : FAIL(error, "cannot tell whether it is in use: %s", use->user);
    }
    return ok;
}

/* A public half may have another label than its private one, and is then no leftover. */
static bool check_orphaned(struct session session, struct key_name *name, struct error *error)
{
    struct key_pair pair;
    CK_ULONG count = 0;
    if (key_search(session, CKO_PUBLIC_KEY, name, &pair.public_half, &count, error) != OUTCOME_OK) {
        return false;
    }
    if (count != 1) {
        return true;
    }
    struct key_name by_id = {.id_len = sizeof by_id.id};
    if (!key_read_if_present(session, pair.public_half, CKA_ID, by_id.id, &by_id.id_len, error)) {
        return false;
    }
    if (by_id.id_len == 0) {
        return true;
    }
    CK_ULONG owners = 0;
    return key_search(session, CKO_PRIVATE_KEY, &by_id, &pair.private_half, &owners, error) ==
               OUTCOME_OK &&
           (owners == 0 || FAIL(error, "that is the public half of a key with another label"));
}

/* With none there is nothing to do, and with several nothing is safe to do. */
static bool destroy_one(struct session session, CK_OBJECT_CLASS class, struct key_name *name,
                        json_int_t *destroyed, struct error *error)
{
    CK_OBJECT_HANDLE handle = CK_INVALID_HANDLE;
    CK_ULONG count = 0;
    if (key_search(session, class, name, &handle, &count, error) != OUTCOME_OK) {
        return false;
    }
    CK_RV result =
        count == 1 ? CALL(session.caller, C_DestroyObject, session.handle, handle) : CKR_OK;
    *destroyed += count == 1;
    return result == CKR_OK || caller_fail(session.caller, result, error) == OUTCOME_OK;
}

static json_t *delete_key(struct session session, const struct key_use *uses, const char *label,
                          struct error *error)
{
    static const CK_OBJECT_CLASS CLASSES[] = {CKO_PRIVATE_KEY, CKO_PUBLIC_KEY, CKO_CERTIFICATE};
    struct key_name name;
    CK_OBJECT_HANDLE key = CK_INVALID_HANDLE;
    CK_ULONG count = 0;
    bool ok = key_search_private(session, label, &name, &key, &count, error) &&
              (count < 2 ||
               FAIL(error, "more than one private key has that label; use a URI with id=")) &&
              (count == 0 ? check_orphaned(session, &name, error)
                          : check_unused(session, uses, key, error));
    json_int_t destroyed = 0;
    for (size_t i = 0; ok && i < ARRAY_LEN(CLASSES); i++) {
        ok = destroy_one(session, CLASSES[i], &name, &destroyed, error);
    }
    if (destroyed > 0) {
        events_report("key-deleted",
                      json_pack("{sosb}", "label", json_text(view_of(label)), "whole", ok));
    }
    return ok ? json_integer(destroyed) : NULL;
}

json_t *token_delete_key(const struct config_token *token, const char *state_dir, const char *label,
                         const struct key_use *uses, struct error *error)
{
    struct connection connection;
    json_t *count = connection_open(&connection, token, state_dir, error) &&
                            names_check_private_key(label, &connection.module.info, error)
                        ? delete_key(connection.session, uses, label, error)
                        : NULL;
    connection_close(&connection);
    return count;
}
