/* Running a statement, over HTTP. */
#include "client.h"

#include "stirvault/certificate.h"
#include "stirvault/clock.h"
#include "stirvault/download.h"
#include "stirvault/encoding.h"
#include "stirvault/file.h"
#include "stirvault/secret.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define PASSWORD_FILE_MAX 4096
#define ANSWER_LIMIT (64 * 1024 * 1024)
#define TIMEOUT_MS 30000
#define COMPLAINT_MAX 240
#define KEY_HEADER "X-ClickHouse-Key: "
#define ID_IS_RUNNING "Code: 216"
#define TURN_WAIT_MS 100

struct warehouse {
    const struct config_warehouse *settings;
    struct config_fetch rules;
    struct buffer user; /* both are whole header lines */
    struct buffer key;
};

static bool read_password(struct warehouse *warehouse, struct error *error)
{
    const char *path = warehouse->settings->password_file;
    struct buffer text = {0};
    bool ok = file_read_regular(path, PASSWORD_FILE_MAX, &text, error);
    struct view password = buffer_view(&text);
    ok = ok && (secret_trim(&password, error) || FAIL_IN(error, "%s", path));
    if (ok) {
        buffer_printf(&warehouse->key, KEY_HEADER "%.*s", VIEW_ARG(password));
    }
    buffer_free(&text);
    return ok || FAIL_IN(error, "audit.warehouse.password-file");
}

static bool read_cas(struct warehouse *warehouse, struct error *error)
{
    struct buffer text = {0};
    if (file_read_regular(warehouse->settings->tls_ca_file, CERTIFICATE_FILE_MAX, &text, error)) {
        warehouse->rules.tls_cas = certificates_parse(buffer_view(&text), error);
    }
    buffer_free(&text);
    return warehouse->rules.tls_cas || FAIL_IN(error, "audit.warehouse.tls-ca-file");
}

struct warehouse *warehouse_open(const struct config_warehouse *settings, struct error *error)
{
    struct warehouse *warehouse = settings->url ? calloc(1, sizeof *warehouse) : NULL;
    if (!warehouse) {
        error_set(error, settings->url ? "out of memory" : "audit.warehouse is not configured");
        return NULL;
    }
    warehouse->settings = settings;
    buffer_printf(&warehouse->user, "X-ClickHouse-User: %s", settings->user);
    if ((!settings->password_file || read_password(warehouse, error)) &&
        (!settings->tls_ca_file || read_cas(warehouse, error)) &&
        (!(warehouse->user.failed || warehouse->key.failed) || FAIL(error, "out of memory"))) {
        return warehouse;
    }
    warehouse_close(warehouse);
    return NULL;
}

void warehouse_close(struct warehouse *warehouse)
{
    if (warehouse) {
        certificates_free(warehouse->rules.tls_cas);
        buffer_free(&warehouse->user);
        buffer_free(&warehouse->key);
        free(warehouse);
    }
}

const struct config_warehouse *warehouse_settings(const struct warehouse *warehouse)
{
    return warehouse->settings;
}

static void add_parameter(struct buffer *url, const char *name, struct view value)
{
    buffer_printf(url, "&%s=", name);
    for (size_t i = 0; i < value.len; i++) {
        unsigned char byte = (unsigned char)value.ptr[i];
        buffer_printf(url, isalnum(byte) ? "%c" : "%%%02X", byte);
    }
}

/* Without wait_end_of_query, a failure after the first row would come under status 200. */
static void write_url(struct buffer *url, const struct config_warehouse *settings,
                      const struct statement *statement)
{
    buffer_printf(url, "%s/?wait_end_of_query=1", settings->url);
    if (!statement->needs_no_database) {
        add_parameter(url, "database", view_of(settings->database));
    }
    if (statement->id) {
        add_parameter(url, "query_id", view_of(statement->id));
    }
    if (statement->given.ptr) {
        add_parameter(url, "query", statement->text);
        add_parameter(url, GIVEN "_format", view_of("RowBinary"));
        add_parameter(url, GIVEN "_structure", view_of(statement->given_structure));
    }
}

/* The boundary is random, so that no record can hold it. */
static void write_form(struct buffer *type, struct buffer *form, struct view rows)
{
    char boundary[UUID_SIZE] = "";
    form->failed |= !uuid_generate(boundary);
    buffer_printf(type, "Content-Type: multipart/form-data; boundary=%s", boundary);
    buffer_printf(form,
                  "--%s\r\nContent-Disposition: form-data; name=\"" GIVEN "\"; filename=\"" GIVEN
                  "\"\r\n\r\n",
                  boundary);
    buffer_add(form, rows);
    buffer_printf(form, "\r\n--%s--\r\n", boundary);
}

/* A server or a proxy might quote the request's headers. */
static bool check_status(const struct warehouse *warehouse, const struct download_answer *answer,
                         struct error *error)
{
    if (answer->status == 200) {
        return true;
    }
    struct view body = buffer_view(&answer->body);
    struct view line = view_split(&body, '\n');
    struct view password = buffer_view(&warehouse->key);
    if (password.len > 0 && line.len > 0) {
        password = view_skip(password, strlen(KEY_HEADER));
        const char *found = memmem(line.ptr, line.len, password.ptr, password.len);
        line.len = found ? (size_t)(found - line.ptr) : line.len;
    }
    line.len = line.len < COMPLAINT_MAX ? line.len : COMPLAINT_MAX;
    return FAIL(error, "it answered HTTP %ld: %.*s", answer->status,
                VIEW_ARG(view_is_printable(line) ? line : view_of("(not text)")));
}

static bool exchange(const struct warehouse *warehouse, const struct download *download,
                     struct buffer *answer, struct error *error)
{
    int64_t until_ms = clock_monotonic_ms() + download->timeout_ms;
    for (;; clock_sleep_ms(TURN_WAIT_MS)) {
        struct download_answer got = {0};
        struct verdict verdict = {0};
        bool ok = download->cancel && *download->cancel    ? FAIL(error, "it was not asked")
                  : download_run(download, &got, &verdict) ? check_status(warehouse, &got, error)
                                                           : FAIL(error, "%s", verdict.detail.text);
        bool waits = !ok && view_starts_with(buffer_view(&got.body), ID_IS_RUNNING);
        if (ok && answer) {
            buffer_add(answer, buffer_view(&got.body));
            ok = !answer->failed || FAIL(error, "out of memory");
        }
        download_answer_free(&got);
        if (!waits || clock_monotonic_ms() >= until_ms) {
            return ok;
        }
    }
}

bool warehouse_run(struct warehouse *warehouse, const struct statement *statement,
                   struct buffer *answer, struct error *error)
{
    struct buffer url = {0};
    struct buffer type = {0};
    struct buffer form = {0};
    write_url(&url, warehouse->settings, statement);
    if (statement->given.ptr) {
        write_form(&type, &form, statement->given);
    } else {
        buffer_add_text(&type, "Content-Type: application/octet-stream");
    }
    const char *headers[] = {"Expect:", type.data, warehouse->user.data, warehouse->key.data, NULL};
    struct download download = {
        .url = url.data,
        .rules = &warehouse->rules,
        .limit = statement->answer_limit ? statement->answer_limit : ANSWER_LIMIT,
        .timeout_ms = statement->timeout_ms ? statement->timeout_ms : TIMEOUT_MS,
        .trusted = true,
        .any_status = true,
        .takes_http = true,
        .post = statement->given.ptr ? buffer_view(&form) : statement->text,
        .headers = headers,
        .cancel = statement->cancel};
    bool ok = url.failed || type.failed || form.failed
                  ? FAIL(error, "out of memory")
                  : exchange(warehouse, &download, answer, error);
    buffer_free(&url);
    buffer_free(&type);
    buffer_free(&form);
    return ok || FAIL_IN(error, "the warehouse at %s", warehouse->settings->url);
}
