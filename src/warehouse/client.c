#include "client.h"

#include "stirvault/certificate.h"
#include "stirvault/download.h"
#include "stirvault/file.h"
#include "stirvault/secret.h"

#include <stdlib.h>

#define PASSWORD_FILE_MAX 4096
#define ANSWER_LIMIT (64 * 1024 * 1024)
#define TIMEOUT_MS 30000
#define COMPLAINT_MAX 240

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
        buffer_printf(&warehouse->key, "X-ClickHouse-Key: %.*s", VIEW_ARG(password));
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

/* Without wait_end_of_query, a failure after the first row would come under status 200. */
static void write_url(struct buffer *url, const struct config_warehouse *settings,
                      const struct statement *statement)
{
    buffer_printf(url, "%s/?wait_end_of_query=1", settings->url);
    if (!statement->needs_no_database) {
        buffer_printf(url, "&database=%s", settings->database);
    }
    if (statement->id) {
        buffer_printf(url, "&query_id=%s", statement->id);
    }
}

static bool check_status(const struct download_answer *answer, struct error *error)
{
    struct view body = buffer_view(&answer->body);
    struct view line = view_split(&body, '\n');
    line.len = line.len < COMPLAINT_MAX ? line.len : COMPLAINT_MAX;
    return answer->status == 200 ||
           FAIL(error, "it answered HTTP %ld: %.*s", answer->status,
                VIEW_ARG(view_is_printable(line) ? line : view_of("(not text)")));
}

bool warehouse_run(struct warehouse *warehouse, const struct statement *statement,
                   struct buffer *answer, struct error *error)
{
    struct buffer url = {0};
    write_url(&url, warehouse->settings, statement);
    const char *headers[] = {"Expect:", "Content-Type: application/octet-stream",
                             warehouse->user.data, warehouse->key.data, NULL};
    struct download download = {
        .url = url.data,
        .rules = &warehouse->rules,
        .limit = statement->answer_limit ? statement->answer_limit : ANSWER_LIMIT,
        .timeout_ms = statement->timeout_ms ? statement->timeout_ms : TIMEOUT_MS,
        .trusted = true,
        .any_status = true,
        .takes_http = true,
        .post = statement->text,
        .headers = headers,
        .cancel = statement->cancel};
    struct download_answer got = {0};
    struct verdict verdict = {.detail = {"out of memory"}};
    bool ok = (!url.failed && download_run(&download, &got, &verdict))
                  ? check_status(&got, error)
                  : FAIL(error, "%s", verdict.detail.text);
    if (ok && answer) {
        buffer_add(answer, buffer_view(&got.body));
        ok = !answer->failed || FAIL(error, "out of memory");
    }
    download_answer_free(&got);
    buffer_free(&url);
    return ok || FAIL_IN(error, "the warehouse at %s", warehouse->settings->url);
}
