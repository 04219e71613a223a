/* The credentials and clients, with what their files hold. Each entry stands alone: one that cannot
 * be loaded is there all the same, and says why.
 *
 * Entries and rosters are immutable and counted, so any thread may hold them, and rosters share the
 * entries that they have in common. */
#pragma once

#include "stirvault/config.h"
#include "stirvault/dno.h"
#include "stirvault/grant.h"
#include "stirvault/tnauthlist.h"
#include "stirvault/trust.h"

#define ROSTER_KEYS_PER_CREDENTIAL_MAX 64

struct names {
    const char **items;
    size_t count;
};

bool names_have(struct names names, const char *name);

/* A key in one or more tokens, with its certificate. */
struct roster_key {
    struct grant_key grant;
    struct names tokens; /* none if it signs no more, though its x5u is still ours to resolve */
    const char *x5u;
    struct view chain;              /* PEM */
    struct digest leaf;             /* as certificate_identify gives it */
    struct certificate_mark *marks; /* of the whole chain */
    size_t marks_count;
    struct spc spc; /* empty unless the leaf is SHAKEN's */
    /* Why verifiers would refuse the leaf, for SHAKEN and for the other types; or null. */
    const char *shaken_flaw;
    const char *other_flaw;
};

struct limits {
    struct policy policy;
    bool known;          /* if not, there is no list of its numbers, and the policy allows none */
    const char *problem; /* with its numbers-file; may be null */
    struct number_table *listed; /* beside a numbers-file: the ones in the configuration itself */
    struct digest source;        /* of all that the numbers were read from; zero if unknown */
};

struct credential {
    const char *name;
    struct names tokens;
    struct limits limits;
    struct brands brands; /* loaded only at ROSTER_WHOLE */
    int64_t freshness;
    bool allow_extractable;

    /* Where its keys come from: the store, or until that has any, the fixed one. */
    const char *store_dir; /* null unless it is managed */
    uint64_t store_stamp;  /* as it was before it was read */
    bool has_had_store;    /* keys have come from it, so it has no business being empty */
    const char *fixed_key; /* these three may be null */
    const char *fixed_certificate;
    const char *fixed_x5u;

    struct roster_key *keys; /* independent tokens have one each */
    size_t keys_count;
    bool has_keys;            /* they were loaded, now or earlier; there may still be none */
    const char *keys_problem; /* why they are not the ones on disk; may be null */
    bool has_revoked_key;     /* among the current ones */
    struct digest keys_source;

    struct minted *minted;
};

struct client {
    const char *name;
    struct client_access access;
    const char *credential; /* not null if it may sign */
    struct limits limits;
    /* It is in a file that has not been accepted. Its callers are turned away, and so cannot be
     * taken for another client's. */
    bool is_waiting;

    struct minted *minted;
};

/* What an entry lives in. */
struct minted {
    atomic_uint holders;
    uint64_t serial;  /* higher for each new entry in a process */
    uint64_t made_of; /* if it is a last good form: the serial of the entry that it stands in for */
    /* Of the numbers-file, and all else, that its numbers are known to match; or 0. */
    _Atomic uint64_t numbers_stamp;
    struct view bytes;
    struct arena arena;
};

const struct credential *credential_hold(const struct credential *credential);
const struct client *client_hold(const struct client *client);
/* Accepts null. */
void credential_release(const struct credential *credential);

/* Why it is not as the files say, or null. */
const char *credential_problem(const struct credential *credential);
/* The same, but only where its keys or its limits are at fault, and not a brand. */
const char *credential_refusal(const struct credential *credential);
/* Why verifiers would refuse one of its keys for the types that it may sign, or null. */
const char *credential_key_flaw(const struct credential *credential, const struct roster_key *key);
/* The key with this id that it signs with on the token; or with a null id, the first. Else null. */
const struct roster_key *credential_key_on(const struct credential *credential, const char *token,
                                           const struct digest *id);

struct roster {
    uint64_t serial;                       /* higher for each new roster in a process */
    const struct credential **credentials; /* both in the file's order */
    size_t credentials_count;
    const struct client **clients;
    size_t clients_count;
    struct dno do_not_originate; /* whoever makes the roster sets it, before closing that */
    bool is_open;                /* the file has no clients, so anyone may call */
    struct view revoked; /* as store.h keeps them. No key with such a certificate has tokens. */

    /* Its own: */
    atomic_uint holders;
    bool failed;
    struct roster_index {
        struct roster_row *rows;
        size_t count;
    } credential_names, client_names, x5us;
    struct arena arena;
};

enum roster_depth {
    ROSTER_OUTLINE, /* what the configuration itself says: no file is read */
    ROSTER_QUICK,   /* that, and the numbers files that are small and may have changed */
    ROSTER_KEYS,    /* that, and certificates and stores, but no numbers file */
    ROSTER_WHOLE,
};

/* Null only without memory. What has not changed since `previous`, which may be null, is not parsed
 * again, and its credentials have the better claim to an x5u. */
struct roster *roster_load(const struct config *config, enum roster_depth depth,
                           const struct roster *previous, struct view revoked);
/* The same for a command, with the revocations that the stores hold now. */
struct roster *roster_read(const struct config *config, enum roster_depth depth,
                           struct error *error);

/* One of a roster's credentials, with its keys read anew. Null without memory. */
const struct credential *roster_reread_keys(const struct roster *roster,
                                            const struct credential *credential);

/* To make one: begin with room for all, add, and close. An addition takes over the caller's hold,
 * and may be null for want of memory. Closing returns null if anything has failed. */
struct roster *roster_begin(size_t credentials, size_t clients, bool is_open, struct view revoked);
void roster_add_credential(struct roster *roster, const struct credential *credential);
void roster_add_client(struct roster *roster, const struct client *client);
struct roster *roster_close(struct roster *roster);

/* Whether they have the very same entries. Neither need be closed. */
bool roster_equal(const struct roster *a, const struct roster *b);

struct roster *roster_hold(struct roster *roster);
void roster_release(struct roster *roster);

/* Null if there is none, or if `roster` is null. */
const struct credential *roster_find_credential(const struct roster *roster, struct view name);
const struct client *roster_find_client(const struct roster *roster, struct view name);
/* `*index` is below `x5us.count`, and is the same for the same URL. */
const struct roster_key *roster_find_x5u(const struct roster *roster, struct view url,
                                         size_t *index);

/* The first credential that signs on the token. Null if none does, and it needs no custodian. */
const struct credential *roster_first_on(const struct roster *roster, const char *token);

/* A parcel, or -1; and the same roster in another process, or null. `last`, which may be null, is
 * the one that went before: the entries that it has too do not travel again. The
 * parts of the do-not-originate list go ahead, and `arrived` has those that `last` lacks. */
int roster_pack(const struct roster *roster, const struct roster *last, struct error *error);
struct roster *roster_unpack(int fd, const struct roster *last, const struct dno *arrived);
