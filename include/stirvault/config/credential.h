/* One of `credentials`. The files that it names are for roster.h to read. */
#pragma once

#include "stirvault/brand.h"
#include "stirvault/config/limits.h"
#include "stirvault/config/token.h"

#define CONFIG_CREDENTIALS_MAX 1024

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
    const struct config_token **tokens;
    size_t tokens_count;
    struct config_limits limits;
    struct brands brands;
    bool allow_extractable;

    /* Its fixed key. A managed credential need not have one, and then all three are null. */
    struct config_text key;
    const char *certificate_file;
    const char *x5u;

    struct config_managed managed;
    const char *store_dir; /* null unless it is managed */
};
