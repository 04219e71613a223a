/* Concessions are added one by one until the token takes the template. The last of them was needed.
 * If an earlier one has cost the key anything, it is destroyed, and the search starts again from
 * those that are known to be needed. */
#include "generate.h"

#include "describe.h"
#include "module/events.h"
#include "public_key.h"

#include <string.h>

/* What reading the key back does not show to be harmless. */
#define COSTLY \
    (NO_SIGN | NO_PUBLIC_NAME | NO_PUBLIC_TOKEN | SHORT_ID | NO_ID | LABEL_AS_ID | NO_LABEL)

/* All that has the label, which was free; or the id, if that is too long to be another's. */
static bool find_traces(struct session session, const struct key_name *name, struct objects *traces,
                        struct error *error)
{
    static const CK_OBJECT_CLASS CLASSES[] = {CKO_PRIVATE_KEY, CKO_PUBLIC_KEY};
    struct key_name by_label = *name;
    struct key_name by_id = *name;
    by_label.id_len = 0;
    by_id.label_len = 0;
    bool is_label = view_equal((struct view){name->id, name->id_len},
                               (struct view){name->label, name->label_len});
    bool ok = true;
    for (size_t i = 0; ok && i < ARRAY_LEN(CLASSES); i++) {
        ok = objects_add_named(traces, session, CLASSES[i], &by_label, error) &&
             ((name->id_len < 16 && !is_label) ||
              objects_add_named(traces, session, CLASSES[i], &by_id, error));
    }
    return ok;
}

static bool check_no_trace(struct session session, const struct key_name *name, const char *meaning,
                           struct error *error)
{
    struct objects traces = {0};
    bool ok = find_traces(session, name, &traces, error) &&
              (traces.count == 0 ||
               FAIL(error, "the label '%.*s' %s", (int)name->label_len, name->label, meaning));
    objects_free(&traces);
    return ok;
}

/* A token may have made the key though it said otherwise, so handles are not enough. */
bool new_key_destroy(struct new_key *key, struct session session, struct error *error)
{
    const CK_OBJECT_HANDLE halves[] = {key->pair.private_half, key->pair.public_half};
    for (size_t i = 0; i < ARRAY_LEN(halves); i++) {
        if (halves[i] != CK_INVALID_HANDLE) {
            CALL(session.caller, C_DestroyObject, session.handle, halves[i]);
        }
    }
    key->pair = (struct key_pair){0};
    struct objects traces = {0};
    bool ok = find_traces(session, &key->name, &traces, error);
    for (size_t i = 0; i < traces.count; i++) {
        CALL(session.caller, C_DestroyObject, session.handle, traces.items[i].handle);
    }
    ok = ok && (traces.count == 0 ||
                check_no_trace(session, &key->name, "is still on the token; delete it", error));
    objects_free(&traces);
    return ok;
}

static bool clean_up(struct new_key *key, struct session session, struct error *error)
{
    struct error why;
    if (!new_key_destroy(key, session, &why)) {
        struct error first = *error;
        return FAIL(error, "%.250s. A key may be left: %.200s", first.text, why.text);
    }
    return true;
}

/* Adds to `*concessions`, and gives the one that made the difference, or 0. */
static bool generate(struct new_key *key, struct session session, bool lasting,
                     unsigned *concessions, unsigned *last, struct error *error)
{
    *last = 0;
    for (unsigned next = 1;; *concessions |= *last) {
        struct key_name *name = &key->name;
        if (*concessions & (LABEL_AS_ID | NO_LABEL)) {
            memcpy(name->id, name->label, name->id_len = name->label_len);
            if (!check_no_trace(session, name, "is already in use as an id", error)) {
                return false;
            }
        }
        CK_RV result = template_generate(session, name, lasting, *concessions, &key->pair);
        if (result == CKR_OK) {
            return true;
        }
        key->pair = (struct key_pair){0};
        if (*last == 0) {
            caller_fail(session.caller, result, error);
        }
        while (*concessions & next) {
            next <<= 1;
        }
        if (!clean_up(key, session, error) || !template_may_be_at_fault(result)) {
            return false;
        }
        if (next == CONCESSIONS_END) {
            return FAIL_IN(error,
                           "it takes no template for a sensitive key that cannot be extracted");
        }
        *last = next;
    }
}

static bool is_found(struct session session, const char *name, CK_OBJECT_HANDLE key,
                     struct error *error)
{
    CK_OBJECT_HANDLE handles[2];
    struct found found = {handles, ARRAY_LEN(handles)};
    struct objects ours = {0};
    struct objects seen = {0};
    /* A search may give the same key under another handle. */
    bool ok = search_keys(session, name, &found, error) == OUTCOME_OK &&
              ((found.count == 1 &&
                (handles[0] == key || (objects_add_family(&ours, session, key, error) &&
                                       objects_add_family(&seen, session, handles[0], error) &&
                                       view_equal(ours.items->id, seen.items->id)))) ||
               FAIL(error, "the new key cannot be found again as '%.300s'", name));
    objects_free(&ours);
    objects_free(&seen);
    return ok;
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
    return key->description &&
           is_found(session, json_member(key->description, "name").ptr, handle, error);
}

bool new_key_make(struct new_key *key, struct session session, const char *label, bool lasting,
                  struct error *error)
{
    if (!names_parse_key(label, &key->name, error) ||
        !check_no_trace(session, &key->name, "is already in use", error)) {
        return false;
    }
    struct found namesakes = {&(CK_OBJECT_HANDLE){0}, 1};
    if (search_keys(session, label, &namesakes, error) != OUTCOME_OK || namesakes.count > 0) {
        return namesakes.count > 0 && FAIL(error, "the label '%.400s' is already in use", label);
    }
    for (unsigned needed = 0;;) {
        unsigned concessions = needed;
        unsigned last = 0;
        if (!generate(key, session, lasting, &concessions, &last, error)) {
            return false;
        }
        unsigned lost = 0;
        json_t *unset = template_find_unset(session, key->pair.private_half, &lost);
        needed |= last;
        bool may_do_better = lasting && (concessions & ~needed & (lost | COSTLY));
        if (lasting && !may_do_better && !(concessions & (LABEL_AS_ID | NO_LABEL)) &&
            !is_found(session, label, key->pair.private_half, error)) {
            needed |= LABEL_AS_ID;
            may_do_better = true;
        }
        bool ok = !may_do_better && read_back(key, session, lasting, unset, error);
        json_decref(unset);
        if (may_do_better) {
            error_set(error, "a trial key cannot be removed");
        }
        if (ok || !clean_up(key, session, error) || !may_do_better) {
            return ok;
        }
    }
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
