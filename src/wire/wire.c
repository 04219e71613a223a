#include "stirvault/wire.h"

#include "stirvault/file.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#define SEND_BUFFER (1024 * 1024)

struct header {
    uint8_t version;
    uint8_t type;
    uint16_t code;
    uint32_t caller_len;
    uint64_t id;
    int64_t value;
    uint32_t key_len;
    uint32_t body_len;
};

union descriptor_space {
    struct cmsghdr aligned;
    char bytes[CMSG_SPACE(sizeof(int))];
};

bool wire_pair(int pair[2])
{
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) != 0) {
        return false;
    }
    /* Room for a frame from every session at once. The kernel may grant less. */
    int size = SEND_BUFFER;
    setsockopt(pair[0], SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    setsockopt(pair[1], SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    return true;
}

static struct iovec piece_of(struct view bytes)
{
    struct iovec piece = {.iov_len = bytes.len};
    memcpy(&piece.iov_base, &bytes.ptr, sizeof piece.iov_base); /* sendmsg only reads it */
    return piece;
}

static enum wire_status status_of_errno(void)
{
    return errno == EAGAIN || errno == EINTR || errno == ENOBUFS || errno == ENOMEM ? WIRE_AGAIN
                                                                                    : WIRE_CLOSED;
}

static bool fits(const struct frame *frame, size_t after)
{
    return after + sizeof(struct header) + frame->key.len + frame->body.len + frame->caller.len <=
           WIRE_FRAME_MAX;
}

static struct header header_of(const struct frame *frame)
{
    return (struct header){
        .version = WIRE_VERSION,
        .type = (uint8_t)frame->type,
        .code = frame->code,
        .id = frame->id,
        .value = frame->value,
        .key_len = (uint32_t)frame->key.len,
        .body_len = (uint32_t)frame->body.len,
        .caller_len = (uint32_t)frame->caller.len,
    };
}

bool wire_append(struct buffer *message, const struct frame *frame)
{
    if (!fits(frame, message->len)) {
        return false;
    }
    size_t before = message->len;
    struct header header = header_of(frame);
    buffer_add(message, (struct view){(const char *)&header, sizeof header});
    buffer_add(message, frame->key);
    buffer_add(message, frame->body);
    buffer_add(message, frame->caller);
    if (message->failed) {
        buffer_truncate(message, before);
    }
    return !message->failed;
}

enum wire_status wire_send_all(int fd, struct view message)
{
    return send(fd, message.ptr, message.len, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0 ? WIRE_OK
                                                                                : status_of_errno();
}

enum wire_status wire_send(int fd, const struct frame *frame, int passed_fd)
{
    if (!fits(frame, 0)) {
        return WIRE_BROKEN;
    }
    struct header header = header_of(frame);
    struct iovec pieces[] = {{&header, sizeof header},
                             piece_of(frame->key),
                             piece_of(frame->body),
                             piece_of(frame->caller)};
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = ARRAY_LEN(pieces)};
    union descriptor_space space = {.bytes = {0}};
    if (passed_fd >= 0) {
        message.msg_control = space.bytes;
        message.msg_controllen = sizeof space.bytes;
        space.aligned.cmsg_level = SOL_SOCKET;
        space.aligned.cmsg_type = SCM_RIGHTS;
        space.aligned.cmsg_len = CMSG_LEN(sizeof passed_fd);
        memcpy(CMSG_DATA(&space.aligned), &passed_fd, sizeof passed_fd);
    }
    return sendmsg(fd, &message, MSG_DONTWAIT | MSG_NOSIGNAL) >= 0 ? WIRE_OK : status_of_errno();
}

bool wire_take(struct view *frames, struct frame *frame)
{
    struct header header;
    if (frames->len < sizeof header) {
        return false;
    }
    memcpy(&header, frames->ptr, sizeof header);
    uint64_t len = (uint64_t)header.key_len + header.body_len + header.caller_len + sizeof header;
    if (header.version != WIRE_VERSION || len > frames->len) {
        return false;
    }
    const char *key = frames->ptr + sizeof header;
    *frames = view_skip(*frames, (size_t)len);
    *frame = (struct frame){
        .type = (enum frame_type)header.type,
        .code = header.code,
        .id = header.id,
        .value = header.value,
        .key = {key, header.key_len},
        .body = {key + header.key_len, header.body_len},
        .caller = {key + header.key_len + header.body_len, header.caller_len},
    };
    return true;
}

bool wire_decode(struct view message, struct frame *frame)
{
    return wire_take(&message, frame) && message.len == 0;
}

static enum wire_status receive(int fd, char storage[WIRE_FRAME_MAX], struct view *received,
                                int *passed_fd)
{
    struct iovec piece = {storage, WIRE_FRAME_MAX};
    struct msghdr message = {.msg_iov = &piece, .msg_iovlen = 1};
    union descriptor_space space = {.bytes = {0}};
    if (passed_fd) {
        *passed_fd = -1;
        message.msg_control = space.bytes;
        message.msg_controllen = CMSG_LEN(sizeof *passed_fd);
    }
    ssize_t len = recvmsg(fd, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (len <= 0) {
        return len == 0 ? WIRE_CLOSED : status_of_errno();
    }
    if (passed_fd && message.msg_controllen > 0 && space.aligned.cmsg_type == SCM_RIGHTS) {
        memcpy(passed_fd, CMSG_DATA(&space.aligned), sizeof *passed_fd);
    }
    *received = (struct view){storage, (size_t)len};
    return (message.msg_flags & (MSG_TRUNC | MSG_CTRUNC)) ? WIRE_BROKEN : WIRE_OK;
}

enum wire_status wire_receive(int fd, char storage[WIRE_FRAME_MAX], struct frame *frame,
                              int *passed_fd)
{
    struct view message = {0};
    enum wire_status status = receive(fd, storage, &message, passed_fd);
    status = status == WIRE_OK && !wire_decode(message, frame) ? WIRE_BROKEN : status;
    if (status == WIRE_BROKEN && passed_fd) {
        file_close(passed_fd);
    }
    return status;
}

enum wire_status wire_receive_all(int fd, char storage[WIRE_FRAME_MAX], struct view *frames)
{
    *frames = (struct view){0};
    enum wire_status status = receive(fd, storage, frames, NULL);
    struct frame frame;
    for (struct view rest = *frames; status == WIRE_OK && rest.len > 0;) {
        status = wire_take(&rest, &frame) ? WIRE_OK : WIRE_BROKEN;
    }
    frames->len = status == WIRE_OK ? frames->len : 0;
    return status;
}
