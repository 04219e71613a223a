#include "stirvault/control.h"

#include "stirvault/clock.h"
#include "stirvault/digest.h"
#include "stirvault/encoding.h"
#include "stirvault/file.h"

#include <errno.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define PREFIX "stirvault/"
#define CONTROL_PREFIX PREFIX "control/"
#define MARK_LEN 24
#define RETRY_MS 1000
#define SOCKET_LIST "/proc/self/net/unix"
#define SOCKET_LIST_MAX (256 * 1024 * 1024)
#define LISTENING " 00010000 " /* among the flags there */

struct mark {
    char text[2 * sizeof(struct digest) + 1];
};

static struct mark mark_of(const char *directory, const char *name)
{
    char real[PATH_MAX];
    struct buffer path = {0};
    buffer_printf(&path, "%s/%s", realpath(directory, real) ? real : directory, name);
    struct digest digest = {{0}};
    digest_compute(buffer_view(&path), &digest);
    buffer_free(&path);
    struct mark mark = {""};
    hex_write(mark.text, digest_view(&digest));
    return mark;
}

/* The file's own name is not resolved, since a link there may be pointed elsewhere for a reload. */
static struct mark mark_of_config(const char *path)
{
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    const char *slash = strrchr(path, '/');
    return mark_of(dirname(copy), slash ? slash + 1 : path);
}

struct socket_name control_status_name(const char *config_path)
{
    struct socket_name name;
    snprintf(name.text, sizeof name.text, PREFIX "%s", mark_of_config(config_path).text);
    return name;
}

static socklen_t address_of(struct view name, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    size_t len = name.len < sizeof address->sun_path ? name.len : sizeof address->sun_path - 1;
    memcpy(address->sun_path + 1, name.ptr, len);
    return (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + len);
}

int control_listen_on(const struct socket_name *name, int type)
{
    struct sockaddr_un address;
    socklen_t len = address_of(view_of(name->text), &address);
    int fd = socket(AF_UNIX, type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0 || bind(fd, (struct sockaddr *)&address, len) != 0 || listen(fd, SOMAXCONN) != 0) {
        file_close(&fd);
    }
    return fd;
}

int control_listen(const char *config_path, const char *state_dir)
{
    char random[UUID_SIZE] = "";
    uuid_generate(random);
    struct socket_name name;
    snprintf(name.text, sizeof name.text, CONTROL_PREFIX "c%.*s/s%.*s/%s", MARK_LEN,
             mark_of_config(config_path).text, MARK_LEN, mark_of(state_dir, "").text, random);
    return control_listen_on(&name, SOCK_SEQPACKET);
}

bool control_trusts_peer(int fd, const char *path)
{
    struct ucred peer;
    socklen_t len = sizeof peer;
    struct stat file;
    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &len) == 0 &&
           (peer.uid == 0 || peer.uid == geteuid() ||
            (stat(path, &file) == 0 && peer.uid == file.st_uid));
}

static bool await_answer(int fd, const struct control_call *call, struct error *error)
{
    static char storage[WIRE_FRAME_MAX];
    int64_t until_ms = clock_monotonic_ms() + call->timeout_ms;
    struct frame answer;
    enum wire_status status =
        wire_send(fd, &call->request, -1) == WIRE_OK ? WIRE_AGAIN : WIRE_CLOSED;
    for (int64_t left = call->timeout_ms; status == WIRE_AGAIN && left > 0;
         left = until_ms - clock_monotonic_ms()) {
        poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, (int)left);
        status = wire_receive(fd, storage, &answer, NULL);
    }
    if (status == WIRE_AGAIN) {
        return FAIL(error, "the server has not answered within %" PRId64 " s",
                    call->timeout_ms / 1000);
    }
    return status == WIRE_OK
               ? answer.code == STATE_READY || FAIL(error, "%.*s", VIEW_ARG(answer.body))
               : FAIL(error, "the server gave no answer: it has stopped, or it answers only root, "
                             "its own user and the owner of state-dir");
}

/* What has come of asking so far. */
struct round {
    const struct control_call *call;
    int64_t retry_until_ms;
    size_t servers;
    int unreached; /* an errno value, for a socket that could not be connected to */
};

/* One that has gone meanwhile, or that a stranger has put there, is no server of ours. A stranger
 * can also keep a backlog full: that of ours, for which we try again, or their own. */
static bool ask_one(struct view name, struct round *round, struct error *error)
{
    const struct control_call *call = round->call;
    struct sockaddr_un address;
    socklen_t len = address_of(name, &address);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    int result = fd < 0 ? -1 : connect(fd, (struct sockaddr *)&address, len);
    while (result != 0 && errno == EAGAIN && clock_monotonic_ms() < round->retry_until_ms) {
        clock_sleep_ms(1);
        result = connect(fd, (struct sockaddr *)&address, len);
    }
    bool ok = true;
    if (result != 0 && errno != ECONNREFUSED && errno != EPROTOTYPE) {
        round->unreached = errno;
    } else if (result == 0 &&
               control_trusts_peer(fd, call->config_path ? call->config_path : call->state_dir)) {
        round->servers++;
        ok = await_answer(fd, call, error);
    }
    file_close(&fd);
    return ok;
}

static const char *find_in(struct view text, const char *wanted)
{
    return text.len > 0 ? memmem(text.ptr, text.len, wanted, strlen(wanted)) : NULL;
}

bool control_ask(const struct control_call *call, size_t *servers, struct error *error)
{
    char part[MARK_LEN + 4];
    snprintf(part, sizeof part, "/%c%.*s/", call->config_path ? 'c' : 's', MARK_LEN,
             call->config_path ? mark_of_config(call->config_path).text
                               : mark_of(call->state_dir, "").text);
    struct round round = {call, clock_monotonic_ms() + RETRY_MS};
    struct buffer list = {0};
    bool ok = file_read(SOCKET_LIST, SOCKET_LIST_MAX, &list, error);
    for (struct view rest = ok ? buffer_view(&list) : view_of(NULL); rest.ptr;) {
        struct view line = view_split(&rest, '\n');
        const char *at = find_in(line, " @" CONTROL_PREFIX);
        struct error why;
        if (at && find_in(line, LISTENING) && find_in(line, part) &&
            !ask_one(view_skip(line, (size_t)(at - line.ptr) + 2), &round, &why)) {
            ok = FAIL(error, "%s", why.text);
        }
    }
    buffer_free(&list);
    *servers = round.servers;
    return ok && (round.servers > 0 || !round.unreached ||
                  FAIL(error, "cannot reach the server: %s", strerror(round.unreached)));
}
