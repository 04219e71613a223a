/* A credential whose certificates are in the store, and how they get there. */
#include "schema.h"

#include "stirvault/tnauthlist.h"

#include <string.h>

static bool value_spc(struct reader *reader, const struct setting *setting, const char *text,
                      void *out)
{
    struct error error;
    return spc_check(text, &error) ? value_text(reader, setting, text, out)
                                   : reader_fail(reader, "%s", error.text);
}

static bool value_profile(struct reader *reader, const struct setting *setting, const char *text,
                          void *out)
{
    (void)setting;
    static const char *const NAMES[] = {
        [ACME_RFC9448] = "rfc9448", [ACME_MARTINI] = "martini", [ACME_PEERINGHUB] = "peeringhub"};
    for (size_t i = 0; i < ARRAY_LEN(NAMES); i++) {
        if (strcmp(text, NAMES[i]) == 0) {
            *(enum acme_profile_name *)out = (enum acme_profile_name)i;
            return true;
        }
    }
    return reader_fail(reader, "'%s' is not rfc9448, martini or peeringhub", text);
}

/* These secrets are only named here. They can get a certificate, so no snapshot holds them. */
#define OWNER struct config_acme
static const struct setting ACME_SETTINGS[] = {
    {ONE("directory", directory), .read = value_url, .required = true},
    {ONE("profile", profile), .read = value_profile, .fallback = "rfc9448"},
    {ONE("contact", contact), .read = value_text},
    {ONE("agree-to-terms", agrees_to_terms), .read = value_boolean},
    {ONE("account-key", account_key), .read = value_text, .fallback = "stirvault-acme"},
    {ONE("eab-kid", eab_kid), .read = value_text},
    {ONE("eab-key-file", eab_key_file), .read = value_path},
    {ONE("hosted-x5u", hosted_x5u), .read = value_boolean},
    {ONE("certificate-days", certificate_days), INTEGER(1, 3650)},
    {0},
};
#undef OWNER

static bool finish_acme(struct reader *reader, void *object)
{
    const struct config_acme *acme = object;
    return !acme->eab_kid == !acme->eab_key_file ||
           reader_fail_at(reader, "eab-kid", "goes together with eab-key-file");
}

static const struct section ACME_SECTION = {ACME_SETTINGS, finish_acme};

#define OWNER struct config_sti_pa
static const struct setting STI_PA_SETTINGS[] = {
    {ONE("url", url), .read = value_base_url, .required = true},
    {ONE("user", user), .read = value_text, .required = true},
    {ONE("password-file", password_file), .read = value_path, .required = true},
    {ONE("account", account), .read = value_name},
    {0},
};
#undef OWNER

static const struct section STI_PA_SECTION = {STI_PA_SETTINGS, NULL};

#define OWNER struct config_managed
static const struct setting MANAGED_SETTINGS[] = {
    {ONE("spc", spc), .read = value_spc, .required = true},
    {ONE("organization", organization), .read = value_text},
    {ONE("country", country), .read = value_text, .fallback = "US"},
    {ONE("repository-dir", repository_dir), .read = value_path},
    {ONE("repository-url", repository_url), .read = value_base_url},
    {ONE("shared-key", shares_key), .read = value_boolean},
    {ONE("renew-before-days", renew_before_days), INTEGER(1, 3650)},
    {ONE("acme", acme), .section = &ACME_SECTION},
    {ONE("sti-pa", sti_pa), .section = &STI_PA_SECTION},
    {0},
};
#undef OWNER

static bool finish_managed(struct reader *reader, void *object)
{
    const struct config_managed *managed = object;
    if (!managed->repository_dir != !managed->repository_url) {
        return reader_fail_at(reader, "repository-dir", "goes together with repository-url");
    }
    if (!managed->acme.directory) {
        return true;
    }
    if (!managed->sti_pa.url || !managed->organization) {
        return reader_fail_at(reader, "acme", "needs sti-pa and organization");
    }
    return managed->repository_dir || managed->acme.hosted_x5u ||
           reader_fail_at(reader, "acme", "needs repository-dir and repository-url, or hosted-x5u");
}

const struct section MANAGED_SECTION = {MANAGED_SETTINGS, finish_managed};
