#include "stirvault/download.h"

#include "stirvault/guard.h"

#include <curl/curl.h>
#include <inttypes.h>
#include <pthread.h>

#define HEADERS_MAX (32 * 1024)

struct transfer {
    const struct download *download;
    struct buffer *body;
    size_t header_bytes;
    bool too_large;
    bool connecting; /* to an address that the guard allowed */
    bool refused;
    struct buffer extra_cas;
};

/* libcurl hands over the address that it is about to use, so neither the spelling of a host nor a
 * name that changes its answer gets past. */
static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *address)
{
    struct transfer *transfer = context;
    struct endpoint endpoint;
    if (purpose != CURLSOCKTYPE_IPCXN || !endpoint_from_socket(&address->addr, &endpoint) ||
        !guard_allows(transfer->download->rules, &endpoint)) {
        transfer->refused = true;
        return CURL_SOCKET_BAD;
    }
    transfer->connecting = true;
    return socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the type is libcurl's */
static size_t take_header(char *bytes, size_t size, size_t count, void *context)
{
    (void)bytes;
    struct transfer *transfer = context;
    transfer->header_bytes += size * count;
    return transfer->header_bytes <= HEADERS_MAX ? size * count : 0;
}

static size_t take_body(char *bytes, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    transfer->too_large = transfer->body->len + size * count > transfer->download->limit;
    if (!transfer->too_large) {
        buffer_add(transfer->body, (struct view){bytes, size * count});
    }
    return transfer->too_large || transfer->body->failed ? 0 : size * count;
}

#define SET(option, value) (curl_easy_setopt(curl, CURLOPT_##option, value) == CURLE_OK)

static bool set_web_trust(CURL *curl, struct transfer *transfer)
{
    /* The system's directory is read one certificate at a time, as needed. Its bundle would be
     * parsed whole for every download. */
    if (curl_version_info(CURLVERSION_NOW)->capath && !SET(CAINFO, NULL)) {
        return false;
    }
    const certificate_list *extra = transfer->download->rules->tls_cas;
    for (int i = 0; i < sk_X509_num(extra); i++) {
        certificate_write(&transfer->extra_cas, sk_X509_value(extra, i));
    }
    struct curl_blob blob = {transfer->extra_cas.data, transfer->extra_cas.len, CURL_BLOB_NOCOPY};
    return !extra || (!transfer->extra_cas.failed && SET(CAINFO_BLOB, &blob));
}

static bool set_options(CURL *curl, struct transfer *transfer)
{
    const struct download *download = transfer->download;
    return SET(URL, download->url) && SET(PROTOCOLS_STR, "https") && SET(PROXY, "") &&
           SET(DISALLOW_USERNAME_IN_URL, 1L) && SET(NOSIGNAL, 1L) &&
           SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
           SET(SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2) && SET(USERAGENT, "stirvault") &&
           SET(TIMEOUT_MS, (long)download->timeout_ms) &&
           SET(CONNECTTIMEOUT_MS, (long)download->timeout_ms) &&
           SET(MAXFILESIZE_LARGE, (curl_off_t)download->limit) &&
           SET(OPENSOCKETFUNCTION, open_socket) && SET(OPENSOCKETDATA, transfer) &&
           SET(HEADERFUNCTION, take_header) && SET(HEADERDATA, transfer) &&
           SET(WRITEFUNCTION, take_body) && SET(WRITEDATA, transfer) &&
           set_web_trust(curl, transfer);
}

static bool judge(const struct transfer *transfer, CURLcode result, long status,
                  struct verdict *verdict)
{
    if (transfer->refused && !transfer->connecting) {
        return REJECT(verdict, CAUSE_FORBIDDEN_URL,
                      "its host has a special-purpose address that fetch.allow-addresses does not "
                      "list");
    }
    if (status != 0 && status != 200) {
        return REJECT(verdict, CAUSE_UNREACHABLE, "the server answered HTTP %ld%s", status,
                      status / 100 == 3 ? ", and redirects are not followed" : "");
    }
    if (transfer->too_large || result == CURLE_FILESIZE_EXCEEDED) {
        return REJECT(verdict, CAUSE_TOO_LARGE, "the body is larger than the limit of %zu KiB",
                      transfer->download->limit / 1024);
    }
    if (transfer->header_bytes > HEADERS_MAX) {
        return REJECT(verdict, CAUSE_TOO_LARGE, "the headers are larger than the limit of %d KiB",
                      HEADERS_MAX / 1024);
    }
    if (result == CURLE_OPERATION_TIMEDOUT) {
        return REJECT(verdict, CAUSE_UNREACHABLE,
                      "no whole answer within the limit of %" PRId64 " ms",
                      transfer->download->timeout_ms);
    }
    return result == CURLE_OK ||
           REJECT(verdict, CAUSE_UNREACHABLE, "%s", curl_easy_strerror(result));
}

static void initialise_curl(void)
{
    curl_global_init(CURL_GLOBAL_DEFAULT);
}

bool download_run(const struct download *download, struct buffer *body, struct verdict *verdict)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, initialise_curl);

    struct transfer transfer = {.download = download, .body = body};
    CURL *curl = curl_easy_init();
    CURLcode result = CURLE_FAILED_INIT;
    long status = 0;
    if (curl && set_options(curl, &transfer)) {
        result = curl_easy_perform(curl);
        curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    }
    curl_easy_cleanup(curl);
    buffer_free(&transfer.extra_cas);
    return judge(&transfer, result, status, verdict);
}
