#include "keys.h"

#include "stirvault/chain.h"
#include "stirvault/delegation.h"
#include "stirvault/file.h"
#include "stirvault/keys.h"
#include "stirvault/store.h"
#include "stirvault/uri.h"

#include <stdlib.h>

static void release_authority(void *authority)
{
    authority_free(authority);
    free(authority);
}

static bool note_flaw(const char **flaw, const struct error *why, struct arena *arena)
{
    *flaw = arena_text(arena, view_of(why->text));
    return *flaw != NULL;
}

/* That a delegate cannot sign SHAKEN is its nature, and no flaw. */
static bool describe_path(struct roster_key *key, const certificate_list *path,
                          struct authority *authority, struct arena *arena)
{
    X509 *leaf = sk_X509_value(path, 0);
    struct error why;
    bool is_sound = authority_read(path, authority, &why) &&
                    (!authority->is_delegate || chain_check_signer(leaf, &why));
    key->grant.authority = *authority;
    if (!is_sound) {
        return note_flaw(&key->shaken_flaw, &why, arena) &&
               note_flaw(&key->other_flaw, &why, arena);
    }
    if (authority->is_delegate) {
        key->spc = delegation_find_spc(path);
        return true;
    }
    if (chain_check_leaf(leaf, &key->spc, &why)) {
        return true;
    }
    bool has_scope = authority->numbers.has_spc || authority->numbers.listed || authority->domains;
    return note_flaw(&key->shaken_flaw, &why, arena) &&
           ((has_scope && chain_check_signer(leaf, &why)) ||
            note_flaw(&key->other_flaw, &why, arena));
}

static bool describe_authority(struct roster_key *key, const certificate_list *chain, X509 *leaf,
                               struct arena *arena)
{
    struct authority *authority =
        arena_keep(arena, calloc(1, sizeof *authority), release_authority);
    certificate_list *path = certificates_path(chain, leaf);
    bool ok = authority && path && describe_path(key, path, authority, arena);
    certificates_free(path);
    return ok;
}

static bool describe_chain(struct roster_key *key, const certificate_list *chain,
                           struct arena *arena)
{
    struct buffer text = {0};
    certificates_write(&text, chain);
    key->chain = arena_take(arena, &text);
    key->marks_count = (size_t)sk_X509_num(chain);
    key->marks = arena_allocate(arena, key->marks_count, sizeof *key->marks);
    bool ok = key->chain.ptr && key->marks;
    for (size_t i = 0; ok && i < key->marks_count; i++) {
        ok = trust_mark_certificate(sk_X509_value(chain, (int)i), arena, &key->marks[i]);
    }
    return ok;
}

bool keys_identify(struct roster_key *key, const char *credential)
{
    struct buffer text = {0};
    buffer_printf(&text, "%s\n%s\n%s\n%s", credential, key->grant.half.fingerprint.text, key->x5u,
                  key->grant.name);
    bool ok = !text.failed && digest_compute(buffer_view(&text), &key->grant.id);
    buffer_free(&text);
    return ok;
}

static bool describe_use(struct roster_key *key, const char *credential, struct arena *arena)
{
    bool ok = keys_identify(key, credential);
    for (enum passport_type type = 0; ok && type < PASSPORT_TYPE_COUNT; type++) {
        struct buffer header = {0};
        passport_write_header(&header, type, view_of(key->x5u));
        key->grant.headers[type] = arena_take(arena, &header);
        ok = key->grant.headers[type].ptr != NULL;
    }
    return ok;
}

/* The key has its name, x5u and tokens already. */
static bool certify(struct roster_key *key, const char *credential, struct view certificates,
                    struct arena *arena, struct error *error)
{
    certificate_list *chain = certificates_parse(certificates, error);
    X509 *leaf = chain ? certificates_find_leaf(chain, error) : NULL;
    bool ok =
        leaf &&
        (key_describe(X509_get0_pubkey(leaf), &key->grant.half) ||
         FAIL(error, "its key is not P-256, which ES256 needs")) &&
        ((certificate_identify(leaf, &key->leaf) && describe_authority(key, chain, leaf, arena) &&
          describe_chain(key, chain, arena) && describe_use(key, credential, arena)) ||
         FAIL(error, "out of memory"));
    if (ok) {
        key->grant.validity = certificates_validity(chain, leaf);
    }
    certificates_free(chain);
    return ok;
}

static bool make_keys(struct credential *draft, size_t count, struct arena *arena,
                      struct error *error)
{
    draft->keys = arena_allocate(arena, count, sizeof *draft->keys);
    draft->keys_count = count;
    return (draft->keys || FAIL(error, "out of memory")) &&
           (count <= ROSTER_KEYS_PER_CREDENTIAL_MAX || FAIL(error, "it has too many keys"));
}

static bool read_fixed(struct credential *draft, struct view certificates, struct arena *arena,
                       struct error *error)
{
    if (!make_keys(draft, 1, arena, error)) {
        return false;
    }
    *draft->keys = (struct roster_key){{.name = draft->fixed_key}, draft->tokens, draft->fixed_x5u};
    return certify(draft->keys, draft->name, certificates, arena, error) ||
           FAIL_IN(error, "%s", draft->fixed_certificate);
}

/* A token that the credential no longer lists is passed over. */
static bool read_stored_key(const struct credential *draft, const json_t *entry, bool signs,
                            struct roster_key *key, struct arena *arena, struct error *error)
{
    key->grant.name = json_member(entry, "label").ptr;
    key->grant.may_have_namesakes = true;
    key->x5u = json_member(entry, "x5u").ptr;
    if (!key->grant.name || !key->x5u || !x5u_check(key->x5u, error)) {
        return FAIL(error, "a key has no label, or no valid x5u");
    }
    key->tokens.items = arena_allocate(arena, draft->tokens.count, sizeof *key->tokens.items);
    for (size_t i = 0; signs && key->tokens.items && i < draft->tokens.count; i++) {
        if (json_has_text(json_object_get(entry, "tokens"), draft->tokens.items[i])) {
            key->tokens.items[key->tokens.count++] = draft->tokens.items[i];
        }
    }
    return (key->tokens.items || FAIL(error, "out of memory")) &&
           certify(key, draft->name, json_member(entry, "chain"), arena, error);
}

static const json_t *keys_of(const json_t *active, const char *version)
{
    return json_object_get(json_object_get(active, version), "keys");
}

static bool read_stored(struct credential *draft, const json_t *active, struct arena *arena,
                        struct error *error)
{
    const json_t *current = keys_of(active, "current");
    const json_t *previous = keys_of(active, "previous");
    size_t signing = json_array_size(current);
    bool ok = make_keys(draft, signing + json_array_size(previous), arena, error);
    for (size_t i = 0; ok && i < draft->keys_count; i++) {
        const json_t *entry =
            i < signing ? json_array_get(current, i) : json_array_get(previous, i - signing);
        bool revoked = json_is_true(json_object_get(entry, "revoked"));
        draft->has_revoked_key |= i < signing && revoked;
        ok = read_stored_key(draft, entry, i < signing && !revoked, &draft->keys[i], arena, error);
    }
    return ok || FAIL_IN(error, "%s/" STORE_ACTIVE, draft->store_dir);
}

/* What the keys are read from. */
struct material {
    struct buffer text;   /* of `active` if that has keys, and else of the certificate file */
    const json_t *active; /* null unless it has keys */
};

static void release_json(void *json)
{
    json_decref(json);
}

static bool fetch_store(const struct credential *draft, struct material *material,
                        struct arena *arena, struct error *error)
{
    if (!store_read_active(draft->store_dir, &material->text, error)) {
        return false;
    }
    if (material->text.len == 0) {
        return true;
    }
    const json_t *active =
        arena_keep(arena, json_parse_object(buffer_view(&material->text), error), release_json);
    bool has_keys = json_array_size(keys_of(active, "current")) > 0 ||
                    /* as `cert mend` leaves it when every version is revoked */
                    (json_is_null(json_object_get(active, "current")) &&
                     json_array_size(keys_of(active, "previous")) > 0);
    material->active = has_keys ? active : NULL;
    bool ok =
        active && ((json_integer_value(json_object_get(active, "version")) == STORE_VERSION &&
                    (has_keys || json_integer_value(json_object_get(active, "latest")) == 0)) ||
                   FAIL(error, "it is damaged, or from a later release"));
    return ok || FAIL_IN(error, "%s/" STORE_ACTIVE, draft->store_dir);
}

static bool fetch(const struct credential *draft, struct material *material, struct arena *arena,
                  struct error *error)
{
    if (draft->store_dir && !fetch_store(draft, material, arena, error)) {
        return false;
    }
    if (material->active) {
        return true;
    }
    if (draft->has_had_store) {
        return FAIL(error, "its store has gone: %.400s/" STORE_ACTIVE " names no certificate",
                    draft->store_dir);
    }
    buffer_truncate(&material->text, 0);
    return !draft->fixed_key || file_read_regular(draft->fixed_certificate, CERTIFICATE_FILE_MAX,
                                                  &material->text, error);
}

static bool digest_source(struct credential *draft, const struct material *material)
{
    struct buffer all = {0};
    for (size_t i = 0; i < draft->tokens.count; i++) {
        buffer_printf(&all, "%s ", draft->tokens.items[i]);
    }
    if (!material->active && draft->fixed_key) {
        buffer_printf(&all, "\n%s %zu %s", draft->fixed_x5u, view_of(draft->fixed_key).len,
                      draft->fixed_key);
    }
    buffer_add_text(&all, "\n");
    buffer_add(&all, buffer_view(&material->text));
    bool ok = !all.failed && digest_compute(buffer_view(&all), &draft->keys_source);
    buffer_free(&all);
    return ok;
}

static bool parse(struct credential *draft, const struct material *material,
                  const struct credential *previous, struct arena *arena, struct error *error)
{
    if (!digest_source(draft, material)) {
        return FAIL(error, "out of memory");
    }
    if (previous && previous->has_keys &&
        digest_equal(&previous->keys_source, &draft->keys_source)) {
        draft->keys = previous->keys;
        draft->keys_count = previous->keys_count;
        draft->has_revoked_key = previous->has_revoked_key;
        return true;
    }
    return material->active
               ? read_stored(draft, material->active, arena, error)
               : !draft->fixed_key || read_fixed(draft, buffer_view(&material->text), arena, error);
}

static void clear_keys(struct credential *draft)
{
    draft->keys_count = 0;
    draft->has_keys = draft->has_revoked_key = false;
    draft->keys_problem = NULL;
    draft->keys_source = (struct digest){{0}};
}

bool keys_refuse(struct credential *draft, const struct error *why, struct arena *arena)
{
    clear_keys(draft);
    draft->keys_problem = arena_text(arena, view_of(why->text));
    return draft->keys_problem != NULL;
}

bool keys_read(struct credential *draft, const struct credential *previous, struct arena *arena)
{
    clear_keys(draft);
    draft->store_stamp = draft->store_dir ? store_stamp(draft->store_dir) : 0;
    draft->has_had_store = draft->store_dir && previous && previous->has_had_store;
    struct material material = {0};
    struct error error;
    bool ok =
        fetch(draft, &material, arena, &error) && parse(draft, &material, previous, arena, &error);
    buffer_free(&material.text);
    draft->has_keys = ok;
    draft->has_had_store |= ok && material.active;
    return ok || keys_refuse(draft, &error, arena);
}
