#include "stirvault/download.h"

#include "stirvault/chain.h"
#include "stirvault/clock.h"
#include "stirvault/guard.h"
#include "stirvault/web_cas.h"

#include <curl/curl.h>
#include <inttypes.h>
#include <pthread.h>

#define HEADERS_MAX (32 * 1024)
#define RETRY_AFTER_MAX 3600

struct transfer {
    const struct download *download;
    struct download_answer *answer;
    int64_t timeout_ms;
    struct curl_slist *headers;
    bool headers_too_large;
    bool too_large;
    bool connecting; /* to an address that the guard allowed */
    bool refused;
    bool decodes;
    unsigned encodings;
    bool has_odd_encoding;
    struct buffer cas;
};

/* libcurl hands over the address that it is about to use, so neither the spelling of a host nor a
 * name that changes its answer gets past. */
static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *address)
{
    struct transfer *transfer = context;
    const struct download *download = transfer->download;
    struct endpoint endpoint;
    if (purpose != CURLSOCKTYPE_IPCXN || !endpoint_from_socket(&address->addr, &endpoint) ||
        !(download->trusted || download->rules->proxy ||
          guard_allows(download->rules, &endpoint))) {
        transfer->refused = true;
        return CURL_SOCKET_BAD;
    }
    transfer->connecting = true;
    return socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
}

/* A proxy resolves names itself and must guard them, but an address in the URL is still ours to
 * judge. libcurl's parser brings the odd spellings of IPv4 to the usual one. */
static bool allows_through_proxy(const struct download *download)
{
    CURLU *url = curl_url();
    char *host = NULL;
    bool allowed = url && curl_url_set(url, CURLUPART_URL, download->url, 0) == CURLUE_OK &&
                   curl_url_get(url, CURLUPART_HOST, &host, 0) == CURLUE_OK &&
                   guard_allows_host(download->rules, view_of(host));
    curl_free(host);
    curl_url_cleanup(url);
    return allowed;
}

static size_t take(struct buffer *into, struct view bytes, size_t limit, bool *too_large)
{
    *too_large = into->len + bytes.len > limit;
    if (!*too_large) {
        buffer_add(into, bytes);
    }
    return *too_large || into->failed ? 0 : bytes.len;
}

/* libcurl would decode all that it knows, in layers, and some of those take memory by the hundred
 * megabytes. What it does not know, it refuses, though the body may be plain. */
static bool is_odd_encoding(struct transfer *transfer, struct view line)
{
    return transfer->decodes && view_is_nocase(view_split(&line, ':'), "Content-Encoding") &&
           (transfer->encodings++ > 0 || !(view_is_nocase(view_trim(line), "gzip") ||
                                           view_is_nocase(view_trim(line), "x-gzip") ||
                                           view_is_nocase(view_trim(line), "identity")));
}

static size_t take_header(char *bytes, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    struct view line = {bytes, size * count};
    transfer->has_odd_encoding = is_odd_encoding(transfer, line);
    return transfer->has_odd_encoding
               ? 0
               : take(&transfer->answer->headers, line, HEADERS_MAX, &transfer->headers_too_large);
}

static size_t take_body(char *bytes, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    return take(&transfer->answer->body, (struct view){bytes, size * count},
                transfer->download->limit, &transfer->too_large);
}

static int must_stop(void *context, curl_off_t to_get, curl_off_t got, curl_off_t to_send,
                     curl_off_t sent)
{
    (void)to_get, (void)to_send, (void)sent;
    struct transfer *transfer = context;
    const struct download *download = transfer->download;
    /* Any amount of gzip can decode to nothing. */
    transfer->too_large |= transfer->encodings > 0 && got > 2 * (curl_off_t)download->limit;
    return transfer->too_large || (download->cancel && *download->cancel);
}

#define SET(option, value) (curl_easy_setopt(curl, CURLOPT_##option, value) == CURLE_OK)

/* libcurl adds a blob to its directory, but takes one in place of its bundle. */
static bool set_web_trust(CURL *curl, struct transfer *transfer)
{
    struct web_cas system = web_cas_locate();
    const certificate_list *extra = transfer->download->rules->tls_cas;
    bool ok = system.is_directory ? SET(CAINFO, NULL) && SET(CAPATH, system.path)
                                  : SET(CAINFO, system.path);
    if (!ok || !extra) {
        return ok;
    }
    if (!system.is_directory) {
        /* Without it, the operator's own CAs still count. */
        web_cas_read_bundle(&transfer->cas, &(struct error){0});
    }
    certificates_write(&transfer->cas, extra);
    struct curl_blob blob = {transfer->cas.data, transfer->cas.len, CURL_BLOB_NOCOPY};
    return !transfer->cas.failed && SET(CAINFO_BLOB, &blob);
}

static bool set_request(CURL *curl, struct transfer *transfer)
{
    const struct download *download = transfer->download;
    for (const char *const *line = download->headers; line && *line; line++) {
        struct curl_slist *longer = curl_slist_append(transfer->headers, *line);
        if (!longer) {
            return false;
        }
        transfer->headers = longer;
    }
    return SET(URL, download->url) && SET(HTTPHEADER, transfer->headers) &&
           (!transfer->decodes || SET(ACCEPT_ENCODING, "gzip")) &&
           (!download->head || SET(NOBODY, 1L)) &&
           (!download->handshake_only || SET(CONNECT_ONLY, 1L)) &&
           (!download->post.ptr ||
            (SET(POSTFIELDSIZE, (long)download->post.len) && SET(POSTFIELDS, download->post.ptr)));
}

static bool set_options(CURL *curl, struct transfer *transfer)
{
    const struct download *download = transfer->download;
    /* Both are set even when empty, or libcurl would take them from the environment. */
    const char *proxy = download->rules->proxy ? download->rules->proxy : "";
    return set_request(curl, transfer) &&
           SET(PROTOCOLS_STR, download->takes_http ? "http,https" : "https") && SET(PROXY, proxy) &&
           SET(NOPROXY, "") && SET(SUPPRESS_CONNECT_HEADERS, 1L) &&
           SET(XFERINFOFUNCTION, must_stop) && SET(XFERINFODATA, transfer) && SET(NOPROGRESS, 0L) &&
           SET(DISALLOW_USERNAME_IN_URL, 1L) && SET(NOSIGNAL, 1L) &&
           SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
           SET(SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2) && SET(USERAGENT, "stirvault") &&
           SET(TIMEOUT_MS, (long)transfer->timeout_ms) &&
           SET(CONNECTTIMEOUT_MS, (long)transfer->timeout_ms) &&
           SET(MAXFILESIZE_LARGE, (curl_off_t)download->limit) &&
           SET(OPENSOCKETFUNCTION, open_socket) && SET(OPENSOCKETDATA, transfer) &&
           SET(HEADERFUNCTION, take_header) && SET(HEADERDATA, transfer) &&
           SET(WRITEFUNCTION, take_body) && SET(WRITEDATA, transfer) &&
           set_web_trust(curl, transfer);
}

static bool judge(const struct transfer *transfer, CURLcode result, struct verdict *verdict)
{
    long status = transfer->answer->status;
    if (transfer->refused && !transfer->connecting) {
        return REJECT(verdict, CAUSE_FORBIDDEN_URL,
                      "its host has a special-purpose address that fetch.allow-addresses does not "
                      "list, or its port is not 443, 8443 or in fetch.allow-ports");
    }
    if (status != 0 && status != 200 && !transfer->download->any_status) {
        return REJECT(verdict, CAUSE_UNREACHABLE, "the server answered HTTP %ld%s", status,
                      status / 100 == 3 ? ", and redirects are not followed" : "");
    }
    if (transfer->too_large || result == CURLE_FILESIZE_EXCEEDED) {
        return REJECT(verdict, CAUSE_TOO_LARGE, "the body is larger than the limit of %zu KiB",
                      transfer->download->limit / 1024);
    }
    if (transfer->headers_too_large) {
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

static bool is_distrusted(CURL *curl, CURLcode result)
{
    long why = X509_V_OK;
    curl_easy_getinfo(curl, CURLINFO_SSL_VERIFYRESULT, &why);
    return (result == CURLE_PEER_FAILED_VERIFICATION || result == CURLE_SSL_CACERT_BADFILE) &&
           why != X509_V_ERR_CERT_NOT_YET_VALID && why != X509_V_ERR_CERT_HAS_EXPIRED;
}

static void initialise_curl(void)
{
    curl_global_init(CURL_GLOBAL_DEFAULT);
}

static CURLcode perform(struct transfer *transfer)
{
    const struct download *download = transfer->download;
    transfer->refused =
        download->rules->proxy && !download->trusted && !allows_through_proxy(download);
    CURL *curl = transfer->refused ? NULL : curl_easy_init();
    CURLcode result = CURLE_FAILED_INIT;
    if (curl && set_options(curl, transfer)) {
        result = curl_easy_perform(curl);
        curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &transfer->answer->status);
        transfer->answer->distrusted = is_distrusted(curl, result);
    }
    curl_easy_cleanup(curl);
    curl_slist_free_all(transfer->headers);
    buffer_free(&transfer->cas);
    return result;
}

bool download_run(const struct download *download, struct download_answer *answer,
                  struct verdict *verdict)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, initialise_curl);

    int64_t start_ms = clock_monotonic_ms();
    struct transfer transfer = {download, answer, download->timeout_ms, .decodes = download->gzip};
    CURLcode result = perform(&transfer);
    /* A plain body is sometimes labelled as something else. */
    if (transfer.has_odd_encoding || (transfer.decodes && result == CURLE_BAD_CONTENT_ENCODING)) {
        int64_t left_ms = download->timeout_ms - (clock_monotonic_ms() - start_ms);
        download_answer_free(answer);
        transfer = (struct transfer){download, answer, left_ms > 0 ? left_ms : 1};
        result = perform(&transfer);
    }
    return judge(&transfer, result, verdict);
}

struct download download_of_chain(const char *url, const struct config_fetch *rules)
{
    bool is_longer = rules->download_timeout_ms > rules->timeout_ms;
    return (struct download){.url = url,
                             .rules = rules,
                             .limit = CHAIN_BYTES_MAX,
                             .timeout_ms =
                                 is_longer ? rules->download_timeout_ms : rules->timeout_ms,
                             .gzip = true};
}

struct view download_answer_header(const struct download_answer *answer, const char *name)
{
    for (struct view rest = buffer_view(&answer->headers); rest.len > 0;) {
        struct view value = view_split(&rest, '\n');
        if (view_is_nocase(view_split(&value, ':'), name)) {
            return view_trim(value);
        }
    }
    return (struct view){0};
}

static int64_t read_date(const struct download_answer *answer, const char *name)
{
    struct error text;
    error_set(&text, "%.*s", VIEW_ARG(download_answer_header(answer, name)));
    return curl_getdate(text.text, NULL);
}

int64_t download_answer_retry_after(const struct download_answer *answer)
{
    int64_t seconds = 0;
    if (!view_to_int(download_answer_header(answer, "Retry-After"), &seconds)) {
        int64_t sent = read_date(answer, "Date");
        seconds = read_date(answer, "Retry-After") - (sent > 0 ? sent : clock_unix());
    }
    return seconds < 0 ? 0 : seconds > RETRY_AFTER_MAX ? RETRY_AFTER_MAX : seconds;
}

void download_answer_free(struct download_answer *answer)
{
    buffer_free(&answer->headers);
    buffer_free(&answer->body);
}
