/* The configuration, as a checked snapshot: the file and the certificates it names, read once.
 * It is immutable and counted, so any thread may hold it, and owns all that it points to. Every
 * path in it is absolute. docs/reference/configuration.md describes each setting. */
#pragma once

#include "stirvault/address.h"
#include "stirvault/authority.h"
#include "stirvault/certificate.h"
#include "stirvault/digest.h"
#include "stirvault/keys.h"
#include "stirvault/number.h"
#include "stirvault/policy.h"
#include "stirvault/sip.h"

#include <stdatomic.h>

#define CONFIG_DEFAULT_PATH "/etc/stirvault/stirvault.yaml"
#define CONFIG_SESSIONS_MAX 256
#define CONFIG_CREDENTIALS_MAX 1024
#define CONFIG_KEYS_PER_CREDENTIAL_MAX 64

/* The one file of a managed credential's store that the server reads, and the store's format. */
#define CONFIG_STORE_ACTIVE "active.json"
#define CONFIG_STORE_VERSION 1

/* A value that only a later stage can judge, with "FILE:LINE: KEY" for that stage's errors. */
struct config_text {
    const char *text;
    const char *place;
};

struct config_variable {
    const char *name;
    const char *value;
};

enum dialect {
    DIALECT_UNSET,
    DIALECT_ATIS,
    DIALECT_3GPP,
};

struct config_api {
    struct endpoint listen;
    const char *base_path; /* empty, or "/a/b" */
    int64_t deadline_ms;
    int64_t read_timeout_ms;
    int64_t freshness;
    int64_t threads;
    int64_t queue;
    bool quote_ppt;
    enum dialect dialect;
    certificate_list *tls_certificates;
    const char *tls_key; /* PEM; null without TLS */
    certificate_list *client_cas;
    struct address_range *trusted_proxies;
    size_t trusted_proxies_count;
};

struct config_admin {
    bool present;
    struct endpoint listen;
};

struct config_token {
    const char *name;
    struct digest digest; /* of this entry: equal digests mean that nothing in it changed */
    const char *module;
    const char *init_string;
    struct config_variable *environment;
    size_t environment_count;
    struct config_text uri;
    const char *pin_file;
    const char *pin_credential;
    int64_t sessions;
    int64_t processes;
    int64_t timeout_ms;
    int64_t setup_timeout_ms;
    int64_t probe_interval_ms;
    bool check_signatures;

    /* The key for seals; may be null. */
    const struct config_key *audit_key;
    struct config_text audit_key_name;
    struct key_list *audit_public_keys;
};

/* A key in one or more tokens, with its certificate. */
struct config_key {
    const char *name; /* its credential's */
    const struct config_credential
        *credential; /* null for an audit key, which has only `key` and `public_key` */
    struct digest
        digest; /* of all this and its credential's entry; its name between the programs */
    const struct config_token **tokens; /* none if it signs no more */
    size_t tokens_count;
    struct config_text key;
    bool allow_extractable;
    certificate_list *certificates;
    const char *x5u;
    X509 *leaf;
    EVP_PKEY *public_key;
    struct validity validity;                 /* of the leaf and its intermediates together */
    struct view headers[PASSPORT_TYPE_COUNT]; /* of its PASSporTs, encoded */
    const struct authority *authority;
};

enum acme_profile_name {
    ACME_RFC9448,
    ACME_MARTINI,
    ACME_PEERINGHUB,
};

struct config_acme {
    const char *directory; /* null if certificates are installed by hand */
    enum acme_profile_name profile;
    const char *contact;
    bool agrees_to_terms;
    const char *account_key;
    const char *eab_kid;
    const char *eab_key_file;
    bool hosted_x5u;
    int64_t certificate_days;
};

struct config_sti_pa {
    const char *url;
    const char *user;
    const char *password_file;
    const char *account;
};

struct config_managed {
    const char *spc;
    const char *organization;
    const char *country;
    const char *repository_dir;
    const char *repository_url;
    bool shares_key;
    int64_t renew_before_days;
    struct config_acme acme;
    struct config_sti_pa sti_pa;
};

struct config_credential {
    const char *name;
    struct digest digest; /* of this entry and the files that it names */
    const struct config_token **tokens;
    size_t tokens_count;
    struct policy policy;    /* its ceiling */
    struct config_key fixed; /* as the file gives it, if it does */
    const char *certificate_file;
    struct config_managed managed;
    const char *store_dir; /* null unless it is managed */

    /* The store's, or until that has any, the fixed one. Independent tokens have one each. */
    struct config_key *keys;
    size_t keys_count;
    bool has_revoked_key; /* among the current ones */
};

struct config_client {
    const char *name;
    struct digest digest;
    struct address_range *addresses; /* each condition is null if it is not given */
    size_t addresses_count;
    const struct digest *bearer;
    const char *certificate_name;
    bool may_verify;
    const struct config_credential *credential; /* not null if it may sign */
    struct policy policy;
    int64_t rate_limit; /* 0 for none */
    int64_t rate_burst;
    enum dialect dialect;
};

struct config_audit {
    bool record_signatures;
    int64_t sync_ms;
    int64_t seal_seconds;
    int64_t rotate_kb;
    int64_t retention_days; /* 0 for ever */
    struct key_list *seal_keys;
};

struct config_containment {
    const char *front_user; /* both may be null */
    const char *custodian_user;
};

/* Where a CA list or a CRL comes from. */
struct config_feed {
    const char *location; /* null if it is not configured */
    const char *name;     /* the same without any query, to show */
    const char *place;
    bool is_url;
    struct view contents; /* of a file */
};

struct config_login {
    const char *url; /* null if there is no login */
    const char *user;
    const char *password;
};

struct config_trust {
    bool present;
    certificate_list *roots;
    certificate_list *intermediates;
    certificate_list *domain_roots;
    certificate_list *pa_roots;
    struct config_feed ca_list;
    certificate_list *ca_list_signers;
    const char *ca_list_signer_name;
    struct config_feed *crls;
    size_t crls_count;
    certificate_list *crl_signers;
    struct config_login login;
    int64_t refresh_seconds;
    int64_t grace_seconds;
    int64_t timeout_ms;
};

struct config_verify {
    bool ignore_time;
    bool report_claims;
    const char *record_file; /* may be null */
    bool match_request_uri;
    int64_t div_freshness;
    const char **priority_spcs; /* null for any */
    size_t priority_spcs_count;
};

enum sip_caller {
    SIP_ASSERTED,
    SIP_FROM,
};

enum sip_action {
    SIP_CONTINUE,
    SIP_REJECT,
};

enum sip_ppi {
    PPI_COMPACT,
    PPI_FULL,
};

struct config_sip {
    enum sip_caller identity;
    enum sip_action on_failure;
    bool require_identity;
    enum sip_ppi ppi;
    const char **emergency_numbers; /* null for 911 and 112 */
    size_t emergency_numbers_count;
};

struct config_fetch {
    struct address_range *allow_addresses;
    size_t allow_addresses_count;
    int64_t *allow_ports;
    size_t allow_ports_count;
    certificate_list *tls_cas;
    const char *proxy;
    int64_t timeout_ms;
    int64_t cache_seconds;
    int64_t failure_cache_seconds;
    int64_t cache_mb;
};

struct config {
    uint64_t serial; /* higher for each new snapshot in a process */
    const char *path;
    const char *state_dir;
    const char *trust_dir; /* these three are inside it */
    const char *audit_dir;
    const char *locks_dir;
    struct config_api api;
    struct config_admin admin;
    struct config_token *tokens;
    size_t tokens_count;
    struct config_credential *credentials;
    size_t credentials_count;
    struct config_key *keys; /* every credential's, in order */
    size_t keys_count;
    struct config_client *clients; /* null if the API is open */
    size_t clients_count;
    struct config_audit audit;
    struct config_containment containment;
    struct config_trust trust;
    struct config_fetch fetch;
    struct config_verify verify;
    struct config_sip sip;
    struct dial_plan numbers;

    /* The loader's own: */
    atomic_uint holders;
    struct config_possession *possessions;
    struct config_source *sources;
};

/* Null on failure, with an error that reads "FILE:LINE: KEY: why". */
struct config *config_load(const char *path, struct error *error);
/* The snapshot of an empty file. */
struct config *config_defaults(struct error *error);

/* Some files are data that others keep current, and are taken in without a reload. */
enum config_live {
    LIVE_NOT,
    LIVE_TRUST,
    LIVE_CREDENTIALS,
    LIVE_COUNT,
};

/* The stamp is 0 while the files of that kind are as the snapshot read them, and changes whenever
 * they do. config_refresh makes a snapshot that has them anew, and all else as it was. */
uint64_t config_live_stamp(const struct config *config, enum config_live kind);
struct config *config_refresh(const struct config *old, enum config_live kind, struct error *error);

struct config *config_hold(struct config *config);
void config_release(struct config *config);

/* A sealed memory file holding every file that the snapshot was read from, or -1. From it another
 * process gets the very same snapshot, whatever has happened on disk since. PINs are not in it. */
int config_pack(const struct config *config, struct error *error);
struct config *config_unpack(int fd, struct error *error);
/* The same without clients and trust, which can be large and are no concern of a custodian. */
struct config *config_unpack_for_custodian(int fd, struct error *error);

/* Null if there is none of that name. */
const struct config_token *config_find_token(const struct config *config, struct view name);
const struct config_credential *config_find_credential(const struct config *config,
                                                       struct view name);

bool config_key_uses(const struct config_key *key, const struct config_token *token);
/* The first key that the token serves. Null if it serves none, and so needs no custodian. */
const struct config_key *config_first_key(const struct config *config,
                                          const struct config_token *token);
/* Whether verifiers could take its certificate, for the types that its credential may sign. `spc`
 * is empty for one that is not SHAKEN's. */
bool config_key_check_leaf(const struct config_key *key, struct spc *spc, struct error *error);

struct sip_rules config_sip_rules(const struct config *config);
/* Whether a Request-URI is that of an emergency call. */
bool config_is_emergency(const struct config *config, const struct party *target);

/* A file with only tokens will do for making a first key, but gives a server nothing to do. */
bool config_check_serves(const struct config *config, struct error *error);

/* The file that a custodian locks, shared, for as long as it may sign with a key; or -1. */
int config_open_key_lock(const struct config *config, const EVP_PKEY *public_key);
