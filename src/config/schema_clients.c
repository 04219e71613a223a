/* Who may call the API, and the limits that clients and credentials share. */
#include "schema.h"

#include "stirvault/number_list.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <string.h>

bool value_attest(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    (void)setting;
    *(char *)out = text[0];
    return (!text[1] && strchr("ABC", text[0])) ||
           reader_fail(reader, "'%s' is not A, B or C", text);
}

static bool begin_types(struct reader *reader, void *out)
{
    (void)reader;
    *(unsigned *)out = 0;
    return true;
}

static bool add_type(struct reader *reader, const struct setting *setting, const char *text,
                     void *out)
{
    (void)setting;
    enum passport_type type = PASSPORT_SHAKEN;
    if (!passport_type_find(view_of(text), &type, &(struct error){0})) {
        return reader_fail(reader, "'%s' is not a type of PASSporT that can be signed", text);
    }
    *(unsigned *)out |= POLICY_TYPE(type);
    return true;
}

const struct collector TYPES_COLLECTOR = {begin_types, add_type};

static void release_table(void *table)
{
    number_table_free(table);
}

static bool begin_numbers(struct reader *reader, void *out)
{
    struct number_table **table = out;
    *table = arena_keep(&reader->config->arena, number_table_new(), release_table);
    return *table || reader_fail(reader, "out of memory");
}

/* Entries are read under the dial plan, as requests are. */
static bool add_number(struct reader *reader, const struct setting *setting, const char *text,
                       void *out)
{
    (void)setting;
    struct error error;
    return number_table_add(*(struct number_table **)out, view_of(text),
                            reader->client_plan ? reader->client_plan : &reader->config->numbers,
                            &error) ||
           reader_fail(reader, "%s", error.text);
}

const struct collector NUMBERS_COLLECTOR = {begin_numbers, add_number};

void limits_finish(struct reader *reader, struct config_limits *limits, unsigned default_types)
{
    if (!reader_has_key(reader, "types")) {
        limits->policy.types = default_types;
    }
    if (limits->policy.numbers) {
        number_table_close(limits->policy.numbers);
    }
}

static bool value_bearer(struct reader *reader, const struct setting *setting, const char *text,
                         void *out)
{
    (void)setting;
    struct digest *digest = out;
    size_t len = 0;
    /* The text is not shown: it may be the secret itself, put here by mistake. */
    return (OPENSSL_hexstr2buf_ex(digest->bytes, sizeof digest->bytes, &len, text, '\0') == 1 &&
            len == sizeof digest->bytes) ||
           reader_fail(reader,
                       "must be the 64 hex digits of a SHA-256; see 'stirvault client secret'");
}

static bool value_certificate_name(struct reader *reader, const struct setting *setting,
                                   const char *text, void *out)
{
    return isalnum((unsigned char)text[0]) && !strchr(text, '*')
               ? value_text(reader, setting, text, out)
               : reader_fail(reader, "must be one whole name, with no wildcard");
}

static bool value_trunk(struct reader *reader, const struct setting *setting, const char *text,
                        void *out)
{
    return strpbrk(text, ", \t") ? reader_fail(reader, "must be one name, with no comma or space")
                                 : value_text(reader, setting, text, out);
}

static bool value_credential(struct reader *reader, const struct setting *setting, const char *text,
                             void *out)
{
    return config_find_credential(reader->config, view_of(text))
               ? value_text(reader, setting, text, out)
               : reader_fail(reader, "no credential is named '%s'", text);
}

#define OWNER struct config_client
static const struct setting CLIENT_SETTINGS[] = {
    {ONE("name", name), .read = value_name, .required = true},
    {LIST("addresses", access.addresses), .read = value_range, .not_empty = true},
    {ONE("bearer-sha256", access.bearer), .read = value_bearer},
    {ONE("certificate-name", access.certificate_name), .read = value_certificate_name},
    {ONE("trunk", access.trunk), .read = value_trunk},
    {ONE("verify", access.may_verify), .read = value_boolean, .fallback = "true"},
    {ONE("credential", credential), .read = value_credential},
    {ONE("dial-plan", access.plan), .section = &DIAL_PLAN_SECTION},
    LIMITS_SETTINGS(NULL),
    {ONE("unlisted-attest", access.unlisted_attest), .read = value_attest},
    {ONE("lower-attest", access.lowers_attest), .read = value_boolean},
    {ONE("accept-delegates", access.accepts_delegates), .read = value_boolean},
    {ONE("signed-calls", access.signed_calls), WORD("sign|skip")},
    {ONE("marks", access.marks), MARKS},
    {ONE("redirect", access.redirect), .section = &REDIRECT_FORM_SECTION},
    {ONE("rate-limit", access.rate_limit), INTEGER(1, 1000000)},
    {ONE("rate-burst", access.rate_burst), INTEGER(1, 1000000)},
    {ONE("dialect", access.dialect), DIALECT},
    {0},
};
#undef OWNER

static bool finish_client(struct reader *reader, void *object)
{
    struct config_client *client = object;
    struct client_access *access = &client->access;
    const struct config *config = reader->config;
    access->has_plan = reader->client_plan != NULL;
    reader->client_plan = NULL;
    access->has_bearer = reader_has_key(reader, "bearer-sha256");
    if (!access->addresses && !access->has_bearer && !access->certificate_name) {
        return reader_fail(reader,
                           "needs a condition: addresses, bearer-sha256 or certificate-name%s",
                           access->trunk ? "; anyone can name a trunk" : "");
    }
    if (access->certificate_name && !reader_has_key_in(reader, "api", "client-ca")) {
        return reader_fail_at(reader, "certificate-name", "needs api.client-ca");
    }
    if (access->accepts_delegates && !reader_has_top_key(reader, "trust")) {
        return reader_fail_at(reader, "accept-delegates", "needs trust, to judge them by");
    }
    if (access->rate_burst && !access->rate_limit) {
        return reader_fail_at(reader, "rate-burst", "needs rate-limit");
    }
    if (client->limits.policy.max_attest && !client->credential) {
        if (config->credentials_count != 1) {
            return reader_fail_at(reader, "credential", "is required to sign, as there are %zu",
                                  config->credentials_count);
        }
        client->credential = config->credentials->name;
    }
    access->rate_burst = access->rate_burst ? access->rate_burst : access->rate_limit;
    limits_finish(reader, &client->limits, POLICY_TYPE(PASSPORT_SHAKEN));
    return true;
}

const struct section CLIENT_SECTION = {CLIENT_SETTINGS, finish_client};
