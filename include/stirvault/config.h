/* The configuration, as a checked snapshot. It is immutable and counted, so any thread may hold it,
 * and owns all that it points to. Every path in it is absolute. Each section's type has a header in
 * config/, for the modules that need no more. docs/reference/configuration.md describes each
 * setting. */
#pragma once

#include "stirvault/arena.h"
#include "stirvault/config/api.h"
#include "stirvault/config/audit.h"
#include "stirvault/config/client.h"
#include "stirvault/config/containment.h"
#include "stirvault/config/credential.h"
#include "stirvault/config/fetch.h"
#include "stirvault/config/redirect.h"
#include "stirvault/config/replay.h"
#include "stirvault/config/rules.h"
#include "stirvault/config/sip.h"
#include "stirvault/config/token.h"
#include "stirvault/config/trust.h"
#include "stirvault/config/verify.h"
#include "stirvault/sip.h"

#include <stdatomic.h>

#define CONFIG_DEFAULT_PATH "/etc/stirvault/stirvault.yaml"

/* `state-dir` and `containment` are always read, and so is `audit` but for its file. */
enum config_part {
    CONFIG_AUDIT = 1 << 0,
    CONFIG_TOKENS = 1 << 1,
    CONFIG_CREDENTIALS = 1 << 2, /* needs the tokens */
    CONFIG_API = 1 << 3,         /* with `admin`, `redirect`, and the sections that rule on calls */
    CONFIG_CLIENTS = 1 << 4,     /* needs the credentials and the API */
    CONFIG_TRUST = 1 << 5,
    CONFIG_FETCH = 1 << 6,
    CONFIG_NUMBERS = 1 << 7, /* the API and the credentials bring it with them */
    CONFIG_VERIFY = 1 << 8,  /* the API brings it with it */
    CONFIG_ALL = (1 << 9) - 1,
};

/* What is not needed is not looked at, so that nothing wrong with it can matter. It stays zeroed.
 */
struct config_needs {
    unsigned parts;
    unsigned files; /* the parts whose files are read too */
    bool no_pipes;  /* a file that reading might never finish is refused */
};

struct config {
    uint64_t serial; /* higher for each new snapshot in a process */
    const char *path;
    const char *state_dir;
    const char *trust_dir; /* these two are inside it */
    const char *stores_dir;
    struct config_api api;
    struct config_admin admin;
    struct config_listener *redirect;
    size_t redirect_count;
    struct config_token *tokens;
    size_t tokens_count;
    struct config_credential *credentials;
    size_t credentials_count;
    struct config_client *clients; /* null if the API is open */
    size_t clients_count;
    struct config_audit audit;
    struct config_containment containment;
    struct config_trust trust;
    struct config_fetch fetch;
    struct config_verify verify;
    struct config_sip sip;
    struct config_treatment treatment;
    struct config_dno do_not_originate;
    struct config_replay replay;
    struct dial_plan numbers;

    /* The loader's own: */
    atomic_uint holders;
    struct arena arena;
    struct config_source *sources;
};

/* Null on failure, with an error that reads "FILE:LINE: KEY: why". */
struct config *config_load(const char *path, struct config_needs needs, struct error *error);
/* The snapshot of an empty file. */
struct config *config_defaults(struct error *error);

/* Another snapshot of the same text, whatever the file says by now. Of the files that it names, the
 * ones that `old` has read are not read again, except for CA lists and CRLs. */
struct config *config_refresh(const struct config *old, struct config_needs needs,
                              struct error *error);
/* 0 while those lists are as the snapshot read them; it changes whenever they do. */
uint64_t config_feeds_stamp(const struct config *config);

struct config *config_hold(struct config *config);
void config_release(struct config *config);

/* A parcel of every file that the snapshot was read from, or -1. From it another process gets the
 * very same snapshot, whatever has happened on disk since. PINs are not in it. */
int config_pack(const struct config *config, struct error *error);
struct config *config_unpack(int fd, struct config_needs needs, struct error *error);

/* Null if there is none of that name. */
const struct config_token *config_find_token(const struct config *config, struct view name);
const struct config_credential *config_find_credential(const struct config *config,
                                                       struct view name);

struct sip_rules config_sip_rules(const struct config *config);
/* By its Request-URI. */
bool config_is_emergency(const struct config *config, const struct call *call);
/* Whether a SIP request could be rejected for its verdict. */
bool config_may_reject(const struct config *config);

/* A file with only tokens will do for making a first key, but gives a server nothing to do. */
bool config_check_serves(const struct config *config, struct error *error);
