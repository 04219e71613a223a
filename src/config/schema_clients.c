/* Who may call the API, and the limits that clients and credentials share. */
#include "schema.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <string.h>

#define NUMBERS_FILE_MAX (512 * 1024 * 1024)

bool value_attest(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    (void)setting;
    *(char *)out = text[0];
    return (!text[1] && strchr("ABC", text[0])) ||
           reader_fail(reader, "'%s' is not A, B or C", text);
}

bool value_type(struct reader *reader, const struct setting *setting, const char *text, void *out)
{
    (void)setting;
    return passport_type_find(view_of(text), out) ||
           reader_fail(reader, "'%s' is not a type of PASSporT that can be signed", text);
}

static void release_table(void *table)
{
    number_table_free(table);
}

/* `numbers` and `numbers-file` fill one table. Entries are read under the dial plan, as requests
 * are. */
static bool begin_numbers(struct reader *reader, void *out)
{
    struct number_table **table = out;
    const struct dial_plan *plan = &reader->config->numbers;
    buffer_printf(&reader->trail, "%s/%s", plan->country_code ? plan->country_code : "",
                  plan->trunk_prefix ? plan->trunk_prefix : "");
    buffer_add(&reader->trail, (struct view){(const char *)plan->national_lengths,
                                             plan->national_lengths_count * sizeof(int64_t)});
    *table = *table ? *table : store_keep(reader->config, number_table_new(), release_table);
    return *table || reader_fail(reader, "out of memory");
}

static bool add_number(struct reader *reader, const struct setting *setting, const char *text,
                       void *out)
{
    (void)setting;
    struct error error;
    return number_table_add(*(struct number_table **)out, view_of(text), &reader->config->numbers,
                            &error) ||
           reader_fail(reader, "%s", error.text);
}

const struct collector NUMBERS_COLLECTOR = {begin_numbers, add_number};

bool value_numbers_file(struct reader *reader, const struct setting *setting, const char *text,
                        void *out)
{
    (void)setting;
    struct store_file file = {text, NUMBERS_FILE_MAX};
    struct view contents;
    struct digest digest;
    if (!value_read_file(reader, &file, &contents) || !begin_numbers(reader, out)) {
        return false;
    }
    reader->trail.failed |= !digest_compute(contents, &digest);
    buffer_add(&reader->trail, digest_view(&digest));
    struct error error;
    return number_table_add_file(*(struct number_table **)out, contents, &reader->config->numbers,
                                 &error) ||
           reader_fail(reader, "%s: %s", file.path, error.text);
}

static bool value_bearer(struct reader *reader, const struct setting *setting, const char *text,
                         void *out)
{
    (void)setting;
    struct digest *digest = store_allocate(reader->config, 1, sizeof *digest);
    size_t len = 0;
    *(const struct digest **)out = digest;
    /* The text is not shown: it may be the secret itself, put here by mistake. */
    return (digest &&
            OPENSSL_hexstr2buf_ex(digest->bytes, sizeof digest->bytes, &len, text, '\0') == 1 &&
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

static bool value_credential(struct reader *reader, const struct setting *setting, const char *text,
                             void *out)
{
    (void)setting;
    const struct config_credential *credential =
        config_find_credential(reader->config, view_of(text));
    *(const struct config_credential **)out = credential;
    return credential || reader_fail(reader, "no credential is named '%s'", text);
}

#define OWNER struct config_client
static const struct setting CLIENT_SETTINGS[] = {
    {ONE("name", name), .read = value_name, .required = true},
    {LIST("addresses", addresses), .read = value_range, .not_empty = true},
    {ONE("bearer-sha256", bearer), .read = value_bearer},
    {ONE("certificate-name", certificate_name), .read = value_certificate_name},
    {ONE("verify", may_verify), .read = value_boolean, .fallback = "true"},
    {ONE("credential", credential), .read = value_credential},
    POLICY_SETTINGS(NULL),
    {ONE("rate-limit", rate_limit), INTEGER(1, 1000000)},
    {ONE("rate-burst", rate_burst), INTEGER(1, 1000000)},
    {ONE("dialect", dialect), DIALECT},
    {0},
};
#undef OWNER

static bool finish_client(struct reader *reader, void *object)
{
    struct config_client *client = object;
    const struct config *config = reader->config;
    if (!client->addresses && !client->bearer && !client->certificate_name) {
        return reader_fail(reader,
                           "needs a condition: addresses, bearer-sha256 or certificate-name");
    }
    if (client->certificate_name && !config->api.client_cas) {
        return reader_fail_at(reader, "certificate-name", "needs api.client-ca");
    }
    if (client->rate_burst && !client->rate_limit) {
        return reader_fail_at(reader, "rate-burst", "needs rate-limit");
    }
    if (client->policy.max_attest && !client->credential) {
        if (config->credentials_count != 1) {
            return reader_fail_at(reader, "credential", "is required to sign, as there are %zu",
                                  config->credentials_count);
        }
        client->credential = config->credentials;
    }
    client->rate_burst = client->rate_burst ? client->rate_burst : client->rate_limit;
    if (client->policy.numbers) {
        number_table_close(client->policy.numbers);
    }
    return true;
}

const struct section CLIENT_SECTION = {CLIENT_SETTINGS, finish_client};

_Static_assert(offsetof(struct config_client, digest) == offsetof(struct named_entry, digest),
               "entries of a list start like struct named_entry");
