#include "server_status.h"

#include "stirvault/control.h"
#include "stirvault/file.h"

#include <curl/curl.h>
#include <unistd.h>

#define TIMEOUT_SECONDS 5L
#define ANSWER_MAX (4 * 1024 * 1024)

static size_t take(const char *bytes, size_t size, size_t count, void *body)
{
    buffer_add(body, (struct view){bytes, size * count});
    return ((struct buffer *)body)->len <= ANSWER_MAX ? size * count : 0;
}

static int copy_socket(void *copy, curl_socket_t fd, curlsocktype purpose)
{
    (void)purpose;
    file_close(copy);
    *(int *)copy = dup(fd);
    return CURL_SOCKOPT_OK;
}

/* Anyone can take an abstract name that is free. */
static bool check_peer(int fd, const char *config_path, struct error *error)
{
    struct ucred peer = {.uid = (uid_t)-1};
    socklen_t len = sizeof peer;
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &len);
    return control_trusts_peer(fd, config_path) ||
           FAIL(error, "the answer comes from user %u, who is not root, you or the owner of %s",
                peer.uid, config_path);
}

json_t *server_status(const char *config_path, struct error *error)
{
    struct socket_name name = control_status_name(config_path);
    struct buffer body = {0};
    int peer = -1;
    CURL *curl = curl_easy_init();
    CURLcode result = CURLE_OUT_OF_MEMORY;
    if (curl && curl_easy_setopt(curl, CURLOPT_ABSTRACT_UNIX_SOCKET, name.text) == CURLE_OK) {
        curl_easy_setopt(curl, CURLOPT_URL, "http://localhost/status");
        curl_easy_setopt(curl, CURLOPT_PROXY, "");
        curl_easy_setopt(curl, CURLOPT_TIMEOUT, TIMEOUT_SECONDS);
        curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, take);
        curl_easy_setopt(curl, CURLOPT_WRITEDATA, &body);
        curl_easy_setopt(curl, CURLOPT_SOCKOPTFUNCTION, copy_socket);
        curl_easy_setopt(curl, CURLOPT_SOCKOPTDATA, &peer);
        result = curl_easy_perform(curl);
    }
    curl_easy_cleanup(curl);
    json_t *status = result == CURLE_OK && check_peer(peer, config_path, error)
                         ? json_parse_object(buffer_view(&body), error)
                         : NULL;
    file_close(&peer);
    buffer_free(&body);
    if (result == CURLE_COULDNT_CONNECT) {
        error_set(error, "no server is running on this host with %s", config_path);
    } else if (result != CURLE_OK) {
        error_set(error, "the server does not answer: %s", curl_easy_strerror(result));
    } else if (json_object_get(status, "error")) {
        error_set(error, "%.*s", VIEW_ARG(json_member(status, "error")));
        json_decref(status);
        status = NULL;
    }
    return status;
}
