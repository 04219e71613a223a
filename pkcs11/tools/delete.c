/* `key delete`. */
#include "describe.h"
#include "module/events.h"
#include "public_key.h"
#include "signer.h"

#include <string.h>

struct deletion {
    struct connection connection;
    const char *name;
    struct objects family; /* the private key is the first, if there is one */
    bool has_private_key;
    bool is_in_doubt; /* the token was told to delete, and then failed to answer */
    json_t *deleted;
};

static bool is_another_key(const struct deletion *deletion, const struct public_half *half)
{
    struct error ignored;
    EVP_PKEY *public_key = NULL;
    struct public_half own;
    bool differs = public_key_guess(deletion->connection.session, &deletion->family,
                                    deletion->family.items, &public_key, &ignored) &&
                   public_key && key_describe(public_key, &own) &&
                   memcmp(own.point, half->point, sizeof own.point) != 0;
    EVP_PKEY_free(public_key);
    return differs;
}

/* The configuration may name a key by label, by id or by both, so handles are compared. */
static bool check_not_used_by(const struct deletion *deletion, const struct key_use *use,
                              struct error *error)
{
    CK_OBJECT_HANDLE handles[NAMESAKES_MAX];
    struct found found = {handles, ARRAY_LEN(handles)};
    if (search_keys(deletion->connection.session, use->name, &found, error) != OUTCOME_OK) {
        return false;
    }
    bool is_among = found.count == found.room;
    for (size_t i = 0; i < found.count; i++) {
        is_among |= handles[i] == deletion->family.items->handle;
    }
    if (found.count < 2) {
        return !is_among || FAIL(error, "'%s' uses that key", use->user);
    }
    return (use->half && (!is_among || is_another_key(deletion, use->half))) ||
           FAIL(error, "'%s' may use that key: several are named '%s'", use->user, use->name);
}

/* With no private key, what has the name is left over; unless it belongs to a key with another
 * label, or the token may be hiding one. */
static bool find_leftovers(struct deletion *deletion, struct error *error)
{
    const struct module *module = &deletion->connection.module;
    struct session session = deletion->connection.session;
    struct objects *family = &deletion->family;
    struct key_name name;
    if (!names_parse_key(deletion->name, &name, error) ||
        !objects_add_named(family, session, CKO_PUBLIC_KEY, &name, error) ||
        !objects_add_named(family, session, CKO_CERTIFICATE, &name, error)) {
        return false;
    }
    if (family->count > 0 && !module->has_logged_in &&
        (module->info.flags & CKF_USER_PIN_INITIALIZED) && !module->config->pin_file &&
        !module->config->pin_credential) {
        return FAIL(error, "no private key shows, but the token may hide it until a login; set "
                           "pin-file or pin-credential");
    }
    for (size_t i = 0; i < family->count; i++) {
        struct view id = family->items[i].id;
        struct key_name by_id = {.id_len = id.len <= KEY_NAME_PART_MAX ? id.len : 0};
        struct found owners = {&(CK_OBJECT_HANDLE){0}, 1};
        memcpy(by_id.id, id.ptr, by_id.id_len);
        if (by_id.id_len > 0 &&
            search_objects(session, CKO_PRIVATE_KEY, &by_id, &owners, error) != OUTCOME_OK) {
            return false;
        }
        if (owners.count > 0) {
            return FAIL(error, "that is the %s of a key with another label",
                        family->items[i].class == CKO_PUBLIC_KEY ? "public half" : "certificate");
        }
        if (i > 0 && family->items[i].class == family->items[i - 1].class) {
            return FAIL(
                error,
                "no private key has that name, and several other objects do; give an id too");
        }
    }
    return true;
}

/* What shares only an id or only a label with the key may be another's, if its public key says so.
 */
static bool goes_with_key(const struct deletion *deletion, const struct object *object)
{
    struct session session = deletion->connection.session;
    const struct object *key = deletion->family.items;
    enum kinship kinship = objects_belong(&deletion->family, key, object);
    if (kinship == KIN_NONE || kinship == KIN_BY_BOTH) {
        return kinship == KIN_BY_BOTH;
    }
    struct error ignored;
    if (key_vet(session, key->handle, true, &(bool){false}, &ignored) != OUTCOME_OK) {
        /* It cannot be asked, and labels are reused too often to go by. */
        return kinship == KIN_BY_ID && object->class == CKO_PUBLIC_KEY;
    }
    struct digest digest;
    struct signature signature;
    EVP_PKEY *public_key = NULL;
    public_key_read(session, object, &public_key);
    bool matches = es256_key_fits(public_key) &&
                   key_test(session, key->handle, &digest, &signature, &ignored) == OUTCOME_OK &&
                   es256_verify_digest(public_key, &digest, &signature);
    EVP_PKEY_free(public_key);
    return matches;
}

static size_t count_twins(const struct objects *objects, const struct object *like)
{
    size_t count = 0;
    for (size_t i = 0; i < objects->count; i++) {
        const struct object *each = &objects->items[i];
        count += each->class == like->class && view_equal(each->label, like->label) &&
                 view_equal(each->id, like->id);
    }
    return count;
}

static bool count_on_token(struct session session, const struct object *like, size_t *count,
                           struct error *error)
{
    struct key_name name = {.label_len = like->label.len <= KEY_NAME_PART_MAX ? like->label.len : 0,
                            .id_len = like->id.len <= KEY_NAME_PART_MAX ? like->id.len : 0};
    memcpy(name.label, like->label.ptr, name.label_len);
    memcpy(name.id, like->id.ptr, name.id_len);
    struct objects there = {0};
    bool ok = objects_add_named(&there, session, like->class, &name, error);
    *count = count_twins(&there, like);
    objects_free(&there);
    return ok;
}

static const char *name_class(const struct object *object)
{
    return object->class == CKO_PRIVATE_KEY  ? "private key"
           : object->class == CKO_PUBLIC_KEY ? "public key"
                                             : "certificate";
}

/* Only a search shows what went: a token may say yes and keep it, or have taken one half with the
 * other. */
static bool destroy(struct deletion *deletion, const struct object *object, struct error *error)
{
    struct session session = deletion->connection.session;
    size_t before = 0;
    size_t after = 0;
    if (!count_on_token(session, object, &before, error)) {
        return false;
    }
    if (before > 0 || object->class == CKO_PRIVATE_KEY) {
        CK_RV result = CALL(session.caller, C_DestroyObject, session.handle, object->handle);
        struct error refusal = {"the token said that it was deleted, but still has it"};
        if (result != CKR_OK) {
            caller_fail(session.caller, result, &refusal);
        }
        if (!count_on_token(session, object, &after, error)) {
            deletion->is_in_doubt = true;
            return FAIL_IN(error, "cannot tell whether the %s has gone", name_class(object));
        }
        if (after >= before && (after > 0 || result != CKR_OK)) {
            return FAIL(error, "the %s stays: %.400s", name_class(object), refusal.text);
        }
    }
    json_t *entry = json_pack("{ss}", "class", name_class(object));
    json_object_update_new(entry, names_describe_object(object));
    return json_array_append_new(deletion->deleted, entry) == 0 || FAIL(error, "out of memory");
}

static bool destroy_family(struct deletion *deletion, struct error *error)
{
    struct buffer doomed = {0};
    for (size_t i = 0; i < deletion->family.count; i++) {
        const struct object *object = &deletion->family.items[i];
        if (i == 0 || !deletion->has_private_key || goes_with_key(deletion, object)) {
            buffer_add(&doomed, (struct view){(const char *)object, sizeof *object});
        }
    }
    bool ok = !doomed.failed || FAIL(error, "out of memory");
    for (size_t i = 0; ok && i < doomed.len / sizeof(struct object); i++) {
        ok = destroy(deletion, (const struct object *)(const void *)doomed.data + i, error);
    }
    buffer_free(&doomed);
    if (json_array_size(deletion->deleted) > 0) {
        events_report("key-deleted",
                      json_pack("{sosbsO}", "label", json_text(view_of(deletion->name)), "whole",
                                ok, "objects", deletion->deleted));
    }
    return ok;
}

static bool delete_key(struct deletion *deletion, const struct key_use *uses, struct error *error)
{
    size_t count = 0;
    bool ok = names_check_private_key(deletion->name, &deletion->connection.module.info, error) &&
              objects_add_family_of(&deletion->family, deletion->connection.session, deletion->name,
                                    &count, error) &&
              (count < 2 || search_fail_for_namesakes(deletion->name, error)) &&
              (count == 1 || find_leftovers(deletion, error));
    deletion->has_private_key = count == 1;
    for (const struct key_use *use = uses; ok && count == 1 && use->user; use++) {
        ok = check_not_used_by(deletion, use, error);
    }
    return ok && destroy_family(deletion, error);
}

json_t *token_delete_key(const struct config_token *token, const char *state_dir, const char *name,
                         const struct key_use *uses, struct error *error)
{
    struct deletion deletion = {.name = name, .deleted = json_array()};
    bool ok = connection_open(&deletion.connection, token, state_dir, error) &&
              delete_key(&deletion, uses, error);
    bool went = json_array_size(deletion.deleted) > 0;
    json_t *problem = ok ? NULL : json_text(view_of(error->text));
    json_t *result = ok || went || deletion.is_in_doubt
                         ? json_pack("{sOsbsO*}", "deleted", deletion.deleted, "private_key_gone",
                                     went && deletion.has_private_key, "problem", problem)
                         : NULL;
    json_decref(problem);
    json_decref(deletion.deleted);
    objects_free(&deletion.family);
    connection_close(&deletion.connection);
    return result;
}
