#include "entry.h"

#include "stirvault/parcel.h"
#include "stirvault/store.h"

#include <stdlib.h>
#include <string.h>

struct roster *roster_begin(size_t credentials, size_t clients, bool is_open, struct view revoked)
{
    static atomic_uint_fast64_t serials;
    struct roster *roster = calloc(1, sizeof *roster);
    if (!roster) {
        return NULL;
    }
    atomic_init(&roster->holders, 1);
    roster->serial = atomic_fetch_add(&serials, 1) + 1;
    roster->is_open = is_open;
    roster->credentials = arena_allocate(&roster->arena, credentials, sizeof *roster->credentials);
    roster->clients = arena_allocate(&roster->arena, clients, sizeof *roster->clients);
    roster->revoked = (struct view){arena_text(&roster->arena, revoked), revoked.len};
    if (!roster->credentials || !roster->clients || !roster->revoked.ptr) {
        roster_release(roster);
        return NULL;
    }
    return roster;
}

static bool must_stop(const struct roster *roster, const struct roster_key *key)
{
    return key->tokens.count > 0 && revocations_have(roster->revoked, &key->leaf);
}

/* Takes over the credential, and returns it with no tokens for its revoked keys. */
static const struct credential *strike_revoked(const struct roster *roster,
                                               const struct credential *credential)
{
    size_t i = 0;
    while (i < credential->keys_count && !must_stop(roster, &credential->keys[i])) {
        i++;
    }
    if (i == credential->keys_count) {
        return credential;
    }
    struct arena arena = {0};
    struct credential draft = *credential;
    bool ok = credential_copy_keys(&draft, &arena);
    for (; ok && i < draft.keys_count; i++) {
        draft.keys[i].tokens.count =
            must_stop(roster, &draft.keys[i]) ? 0 : draft.keys[i].tokens.count;
    }
    draft.has_revoked_key = true;
    const struct credential *struck = ok ? credential_mint(draft, NULL) : NULL;
    arena_free(&arena);
    credential_release(credential);
    return struck;
}

void roster_add_credential(struct roster *roster, const struct credential *credential)
{
    credential = credential ? strike_revoked(roster, credential) : NULL;
    roster->failed |= !credential;
    if (credential) {
        roster->credentials[roster->credentials_count++] = credential;
    }
}

void roster_add_client(struct roster *roster, const struct client *client)
{
    roster->failed |= !client;
    if (client) {
        roster->clients[roster->clients_count++] = client;
    }
}

struct roster_row {
    struct view name;
    const void *found;
};

static int compare_rows(const void *a, const void *b)
{
    struct view left = ((const struct roster_row *)a)->name;
    struct view right = ((const struct roster_row *)b)->name;
    return left.len != right.len ? (left.len > right.len) - (left.len < right.len)
                                 : memcmp(left.ptr, right.ptr, left.len);
}

static bool make_room(struct roster *roster, struct roster_index *index, size_t count)
{
    index->rows = arena_allocate(&roster->arena, count, sizeof *index->rows);
    return index->rows != NULL;
}

static void add_row(struct roster_index *index, const char *name, const void *found)
{
    index->rows[index->count++] = (struct roster_row){view_of(name), found};
}

static void fill_indexes(struct roster *roster)
{
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct credential *credential = roster->credentials[i];
        add_row(&roster->credential_names, credential->name, credential);
        for (size_t j = 0; j < credential->keys_count; j++) {
            add_row(&roster->x5us, credential->keys[j].x5u, &credential->keys[j]);
        }
    }
    for (size_t i = 0; i < roster->clients_count; i++) {
        add_row(&roster->client_names, roster->clients[i]->name, roster->clients[i]);
    }
    struct roster_index *all[] = {&roster->credential_names, &roster->client_names, &roster->x5us};
    for (size_t i = 0; i < ARRAY_LEN(all); i++) {
        qsort(all[i]->rows, all[i]->count, sizeof *all[i]->rows, compare_rows);
    }
}

struct roster *roster_close(struct roster *roster)
{
    size_t keys = 0;
    for (size_t i = 0; roster && i < roster->credentials_count; i++) {
        keys += roster->credentials[i]->keys_count;
    }
    if (!roster || roster->failed ||
        !make_room(roster, &roster->credential_names, roster->credentials_count) ||
        !make_room(roster, &roster->client_names, roster->clients_count) ||
        !make_room(roster, &roster->x5us, keys)) {
        roster_release(roster);
        return NULL;
    }
    fill_indexes(roster);
    return roster;
}

bool roster_equal(const struct roster *a, const struct roster *b)
{
    return !a->failed && !b->failed && a->is_open == b->is_open &&
           dno_equal(&a->do_not_originate, &b->do_not_originate) &&
           view_equal(a->revoked, b->revoked) && a->credentials_count == b->credentials_count &&
           a->clients_count == b->clients_count &&
           memcmp(a->credentials, b->credentials, a->credentials_count * sizeof(void *)) == 0 &&
           memcmp(a->clients, b->clients, a->clients_count * sizeof(void *)) == 0;
}

struct roster *roster_hold(struct roster *roster)
{
    if (roster) {
        atomic_fetch_add(&roster->holders, 1);
    }
    return roster;
}

void roster_release(struct roster *roster)
{
    if (!roster || atomic_fetch_sub(&roster->holders, 1) != 1) {
        return;
    }
    for (size_t i = 0; i < roster->credentials_count; i++) {
        credential_release(roster->credentials[i]);
    }
    for (size_t i = 0; i < roster->clients_count; i++) {
        client_release(roster->clients[i]);
    }
    dno_free(&roster->do_not_originate);
    arena_free(&roster->arena);
    free(roster);
}

static const struct roster_row *find_row(const struct roster_index *index, struct view name)
{
    return name.ptr ? bsearch(&(struct roster_row){name}, index->rows, index->count,
                              sizeof *index->rows, compare_rows)
                    : NULL;
}

const struct credential *roster_find_credential(const struct roster *roster, struct view name)
{
    const struct roster_row *row = roster ? find_row(&roster->credential_names, name) : NULL;
    return row ? row->found : NULL;
}

const struct client *roster_find_client(const struct roster *roster, struct view name)
{
    const struct roster_row *row = roster ? find_row(&roster->client_names, name) : NULL;
    return row ? row->found : NULL;
}

const struct roster_key *roster_find_x5u(const struct roster *roster, struct view url,
                                         size_t *index)
{
    const struct roster_row *row = roster ? find_row(&roster->x5us, url) : NULL;
    *index = row ? (size_t)(row - roster->x5us.rows) : 0;
    return row ? row->found : NULL;
}

const struct credential *roster_first_on(const struct roster *roster, const char *token)
{
    for (size_t i = 0; i < roster->credentials_count; i++) {
        if (credential_key_on(roster->credentials[i], token, NULL)) {
            return roster->credentials[i];
        }
    }
    return NULL;
}

struct heading {
    size_t credentials;
    size_t clients;
    size_t is_open;
};

/* Its name, and its bytes unless the other side has them. */
static void entry_pass(struct codec *codec, const char **name, struct view *bytes)
{
    codec_text(codec, name);
    codec_view(codec, bytes);
}

static void pack_entry(struct codec *codec, const char *name, const struct minted *minted,
                       bool is_known)
{
    struct view bytes = is_known ? view_of(NULL) : minted->bytes;
    entry_pass(codec, &name, &bytes);
}

int roster_pack(const struct roster *roster, const struct roster *last, struct error *error)
{
    struct buffer bytes = {0};
    struct codec codec = {.out = &bytes};
    struct heading heading = {roster->credentials_count, roster->clients_count, roster->is_open};
    struct view revoked = roster->revoked;
    CODEC_VALUE(&codec, heading);
    codec_view(&codec, &revoked);
    for (size_t i = 0; i < roster->credentials_count; i++) {
        const struct credential *each = roster->credentials[i];
        pack_entry(&codec, each->name, each->minted,
                   roster_find_credential(last, view_of(each->name)) == each);
    }
    for (size_t i = 0; i < roster->clients_count; i++) {
        const struct client *each = roster->clients[i];
        pack_entry(&codec, each->name, each->minted,
                   roster_find_client(last, view_of(each->name)) == each);
    }
    dno_write(&codec, &roster->do_not_originate);
    return parcel_make("stirvault-roster", &bytes, error);
}

static void unpack_entries(struct roster *roster, struct codec *codec, struct heading heading,
                           const struct roster *last)
{
    const char *name = NULL;
    struct view bytes = {0};
    for (size_t i = 0; i < heading.credentials; i++) {
        entry_pass(codec, &name, &bytes);
        const struct credential *had = roster_find_credential(last, view_of(name));
        roster_add_credential(roster, bytes.ptr ? credential_unpack(bytes)
                                      : had     ? credential_hold(had)
                                                : NULL);
    }
    for (size_t i = 0; i < heading.clients; i++) {
        entry_pass(codec, &name, &bytes);
        const struct client *had = roster_find_client(last, view_of(name));
        roster_add_client(roster, bytes.ptr ? client_unpack(bytes) : had ? client_hold(had) : NULL);
    }
}

struct roster *roster_unpack(int fd, const struct roster *last, const struct dno *arrived)
{
    struct arena mapping = {0};
    struct codec codec = parcel_open(fd, &mapping);
    struct heading heading = {0};
    struct view revoked = {0};
    CODEC_VALUE(&codec, heading);
    codec_view(&codec, &revoked);
    struct roster *roster =
        codec.failed ? NULL
                     : roster_begin(heading.credentials, heading.clients, heading.is_open, revoked);
    if (roster) {
        unpack_entries(roster, &codec, heading, last);
        roster->do_not_originate = dno_read(&codec, last ? &last->do_not_originate : NULL, arrived);
        roster->failed |= codec.failed;
    }
    arena_free(&mapping);
    return roster_close(roster);
}
