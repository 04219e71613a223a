/* Concessions are added one by one until the token takes the template. If any that is not known to
 * be needed has cost the key something, the key is destroyed, and the search starts again from
 * those that are. A refusal may be a passing fault, so a costly concession is known to be needed
 * only once two searches have ended with it. */
#include "generate.h"

#include "describe.h"
#include "module/events.h"
#include "public_key.h"

#include <string.h>

/* What reading the key back does not show to be harmless. */
#define COSTLY \
    (NO_SIGN | NO_PUBLIC_NAME | NO_PUBLIC_TOKEN | SHORT_ID | NO_ID | LABEL_AS_ID | NO_LABEL)

static const CK_OBJECT_CLASS HALVES[] = {CKO_PRIVATE_KEY, CKO_PUBLIC_KEY};

static bool has_label_as_id(const struct key_name *name)
{
    return view_equal((struct view){name->id, name->id_len},
                      (struct view){name->label, name->label_len});
}

static bool check_unused(struct session session, struct key_name name, const char *label,
                         const char *meaning, struct error *error)
{
    struct found found = {&(CK_OBJECT_HANDLE){0}, 1};
    for (size_t i = 0; i < ARRAY_LEN(HALVES) && found.count == 0; i++) {
        if (search_objects(session, HALVES[i], &name, &found, error) != OUTCOME_OK) {
            return false;
        }
    }
    return found.count == 0 || FAIL(error, "the label '%.200s' %s", label, meaning);
}

/* That no half of a key has the label; nor has it as its id, if the new key would. */
static bool check_label_free(const struct new_key *key, struct session session, const char *meaning,
                             struct error *error)
{
    struct key_name by_label = key->name;
    struct key_name by_id = key->name;
    by_label.id_len = 0;
    by_id.label_len = 0;
    return check_unused(session, by_label, key->label, meaning, error) &&
           (!has_label_as_id(&key->name) ||
            check_unused(session, by_id, key->label, meaning, error));
}

static bool has_id(struct session session, CK_OBJECT_HANDLE half, const struct key_name *name)
{
    char id[KEY_NAME_PART_MAX];
    size_t len = sizeof id;
    return half != CK_INVALID_HANDLE && search_read(session, half, CKA_ID, id, &len) == CKR_OK &&
           view_equal((struct view){id, len}, (struct view){name->id, name->id_len});
}

/* A short id may be another key's too, and so counts only with the label. */
static bool sweep_by_id(const struct new_key *key, struct session session, struct error *error)
{
    struct key_name name = key->name;
    name.label_len = name.id_len == RANDOM_ID_LEN ? 0 : name.label_len;
    CK_OBJECT_HANDLE handles[NAMESAKES_MAX];
    struct found found = {handles, ARRAY_LEN(handles)};
    bool any = false;
    for (size_t i = 0; i < ARRAY_LEN(HALVES); i++) {
        if (search_objects(session, HALVES[i], &name, &found, error) != OUTCOME_OK) {
            return false;
        }
        for (size_t j = 0; j < found.count; j++) {
            CALL(session.caller, C_DestroyObject, session.handle, handles[j]);
        }
        any |= found.count > 0;
    }
    return !any ||
           check_unused(session, name, key->label, "is still on the token; delete it", error);
}

/* A token may have made the key though it said otherwise, so handles are not enough. A random id
 * marks it as ours. The label does not: another command may have taken that meanwhile. */
bool new_key_destroy(struct new_key *key, struct session session, struct error *error)
{
    const CK_OBJECT_HANDLE halves[] = {key->pair.private_half, key->pair.public_half};
    bool id_is_random = key->name.id_len > 0 && !has_label_as_id(&key->name);
    bool id_finds_both = id_is_random && has_id(session, halves[0], &key->name) &&
                         has_id(session, halves[1], &key->name);
    for (size_t i = 0; i < ARRAY_LEN(halves); i++) {
        if (halves[i] != CK_INVALID_HANDLE) {
            CALL(session.caller, C_DestroyObject, session.handle, halves[i]);
        }
    }
    key->pair = (struct key_pair){0};
    return (!id_is_random || sweep_by_id(key, session, error)) &&
           (id_finds_both ||
            check_label_free(
                key, session,
                "is on the token, from this command or another; see 'stirvault key list'", error));
}

static bool clean_up(struct new_key *key, struct session session, struct error *error)
{
    struct error why;
    key->may_be_left = !new_key_destroy(key, session, &why);
    if (key->may_be_left) {
        struct error first = *error;
        return FAIL(error, "%.250s. A key may be left: %.200s", first.text, why.text);
    }
    return true;
}

/* Leaves `attempt` at the template that was taken. The error is that of the first. */
static bool generate(struct new_key *key, struct session session, bool lasting,
                     struct attempt *attempt, struct error *error)
{
    do {
        unsigned concessions = attempt_concessions(*attempt);
        struct key_name *name = &key->name;
        if (concessions & (LABEL_AS_ID | NO_LABEL)) {
            memcpy(name->id, name->label, name->id_len = name->label_len);
            if (!check_label_free(key, session, "is already in use", error)) {
                return false;
            }
        }
        CK_RV result = template_generate(session, name, lasting, concessions, &key->pair);
        if (result == CKR_OK) {
            return true;
        }
        key->pair = (struct key_pair){0};
        if (attempt->last == 0 || !template_may_be_at_fault(result)) {
            caller_fail(session.caller, result, error);
        }
        if (!clean_up(key, session, error) || !template_may_be_at_fault(result)) {
            return false;
        }
    } while (attempt_advance(attempt, lasting));
    return FAIL_IN(error, "it takes no template for a sensitive key that cannot be extracted");
}

/* Whether `name` finds the new key. It fails if that finds a second one. */
static bool look_up(const struct new_key *key, struct session session, const char *name,
                    bool *is_found, struct error *error)
{
    CK_OBJECT_HANDLE own = key->pair.private_half;
    CK_OBJECT_HANDLE handles[2];
    struct found found = {handles, ARRAY_LEN(handles)};
    if (search_keys(session, name, &found, error) != OUTCOME_OK) {
        return false;
    }
    *is_found = found.count == 1 && handles[0] == own;
    if (found.count != 1 || *is_found) {
        return found.count < 2 || FAIL(error, "the label '%.200s' is already in use", key->label);
    }
    /* A search may give the same key under another handle. */
    struct objects ours = {0};
    struct objects seen = {0};
    bool ok = objects_add_family(&ours, session, own, error) &&
              objects_add_family(&seen, session, handles[0], error);
    *is_found = ok && view_equal(ours.items->id, seen.items->id);
    objects_free(&ours);
    objects_free(&seen);
    return ok;
}

static bool check_named(const struct new_key *key, struct session session, struct error *error)
{
    const struct object *own = key->signer.family.items;
    const char *name = json_member(key->description, "name").ptr;
    bool is_found = false;
    return (own->label.len + own->id.len > 0 ||
            FAIL(error, "the token keeps neither the label nor the id of a new key, so no name "
                        "would find it; make the key with the vendor's tools")) &&
           look_up(key, session, name, &is_found, error) &&
           (is_found || FAIL(error, "the new key cannot be found again as '%.300s'", name));
}

static bool check_protected(struct session session, CK_OBJECT_HANDLE key, bool lasting,
                            struct error *error)
{
    return (object_read_flag(session, key, CKA_SENSITIVE) == json_true() ||
            FAIL(error, "the token does not say that the new key is sensitive")) &&
           (object_read_flag(session, key, CKA_EXTRACTABLE) == json_false() ||
            FAIL(error, "the token does not say that the new key is not extractable")) &&
           (!lasting || object_read_flag(session, key, CKA_TOKEN) != json_false() ||
            FAIL(error, "the token would keep the new key only for this session"));
}

/* The public half may have no name that leads to it. */
static bool read_back(struct new_key *key, struct session session, bool lasting, json_t *unset,
                      struct error *error)
{
    CK_OBJECT_HANDLE handle = key->pair.private_half;
    EVP_PKEY *given = NULL;
    public_key_read(session, &(struct object){CKO_PUBLIC_KEY, key->pair.public_half}, &given);
    bool ok = check_protected(session, handle, lasting, error) &&
              signer_open_handle(&key->signer, session, handle,
                                 &(struct key_list){&given, es256_key_fits(given)}, error);
    EVP_PKEY_free(given);
    key->description =
        ok ? names_describe_key(&key->signer.family, key->signer.family.items) : NULL;
    if (key->description) {
        json_object_set_new(key->description, "public_key",
                            public_key_to_json(key->signer.public_key));
        json_object_set(key->description, "unset", unset);
    }
    return key->description && check_named(key, session, error);
}

/* Whether the key is better made again, from the `needed` that this leaves in `attempt`. */
static bool may_do_better(struct attempt *attempt, unsigned lost, bool is_found,
                          unsigned *suspected)
{
    unsigned concessions = attempt_concessions(*attempt);
    unsigned costly = lost | COSTLY;
    attempt->needed |= attempt->last & (*suspected | ~costly);
    *suspected |= attempt->last;
    if (concessions & costly & ~attempt->needed) {
        return true;
    }
    if (is_found || (concessions & (LABEL_AS_ID | NO_LABEL))) {
        return false;
    }
    attempt->needed |= LABEL_AS_ID;
    return true;
}

bool new_key_make(struct new_key *key, struct session session, const char *label, bool lasting,
                  struct error *error)
{
    key->label = label;
    if (!names_parse_key(label, &key->name, error) ||
        !check_label_free(key, session, "is already in use", error)) {
        return false;
    }
    struct found namesakes = {&(CK_OBJECT_HANDLE){0}, 1};
    if (search_keys(session, label, &namesakes, error) != OUTCOME_OK || namesakes.count > 0) {
        return namesakes.count > 0 && FAIL(error, "the label '%.400s' is already in use", label);
    }
    unsigned suspected = 0;
    for (struct attempt attempt = {0}; generate(key, session, lasting, &attempt, error);
         attempt = (struct attempt){attempt.needed}) {
        unsigned lost = 0;
        bool is_found = false;
        json_t *unset = template_find_unset(session, key->pair.private_half, &lost);
        bool ok = look_up(key, session, label, &is_found, error);
        bool again = ok && lasting && may_do_better(&attempt, lost, is_found, &suspected);
        ok = ok && !again && read_back(key, session, lasting, unset, error);
        json_decref(unset);
        if (again) {
            error_set(error, "a trial key cannot be removed");
        }
        if (ok || !clean_up(key, session, error) || !again) {
            return ok;
        }
    }
    return false;
}

void new_key_free(struct new_key *key)
{
    signer_close(&key->signer);
    json_decref(key->description);
    *key = (struct new_key){0};
}

json_t *token_generate_key(const struct config_token *token, const char *state_dir,
                           const char *label, struct error *error)
{
    if (view_starts_with(view_of(label), "pkcs11:")) {
        error_set(error, "a label cannot start with 'pkcs11:', which marks a URI");
        return NULL;
    }
    struct new_key key = {0};
    if (!names_parse_key(label, &key.name, error)) {
        return NULL;
    }
    struct connection connection;
    json_t *made = connection_open(&connection, token, state_dir, error) &&
                           new_key_make(&key, connection.session, label, true, error)
                       ? json_incref(key.description)
                       : NULL;
    if (made) {
        events_report("key-generated", json_pack("{sosOss}", "label", json_text(view_of(label)),
                                                 "id", json_object_get(made, "id"), "key",
                                                 key_fingerprint(key.signer.public_key).text));
    }
    new_key_free(&key);
    connection_close(&connection);
    return made;
}
