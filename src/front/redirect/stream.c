#include "stream.h"

#include "stirvault/clock.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#define READ_SIZE 16384
#define OUTPUT_MAX (1024 * 1024)

static bool enter(struct stream_handle handle)
{
    pthread_mutex_lock(&handle.stream->mutex);
    if (handle.stream->serial != handle.serial) {
        pthread_mutex_unlock(&handle.stream->mutex);
        return false;
    }
    return true;
}

static void shut(struct stream *stream)
{
    if (stream->tls.session) {
        if (stream->has_shaken_hands) {
            gnutls_bye(stream->tls.session, GNUTLS_SHUT_WR);
        }
        gnutls_deinit(stream->tls.session);
    }
    tls_peer_free(&stream->tls);
    close(stream->fd);
    buffer_free(&stream->in);
    buffer_free(&stream->out);
    stream->port->counts[PORT_CONNECTIONS]--;
    memset(&stream->serial, 0, sizeof *stream - offsetof(struct stream, serial));
}

static void leave(struct stream *stream)
{
    if (stream->is_broken || (stream->has_ended && stream->owed == 0 && stream->out.len == 0)) {
        shut(stream);
    }
    pthread_mutex_unlock(&stream->mutex);
}

static void drop_front(struct buffer *buffer, size_t len)
{
    if (len > 0) {
        memmove(buffer->data, buffer->data + len, buffer->len - len);
        buffer_truncate(buffer, buffer->len - len);
    }
}

static size_t write_some(struct stream *stream, struct view bytes)
{
    ssize_t len = send(stream->fd, bytes.ptr, bytes.len, MSG_NOSIGNAL);
    stream->is_broken |= len < 0 && errno != EAGAIN;
    return len < 0 ? 0 : (size_t)len;
}

static void flush(struct stream *stream)
{
    size_t len = stream->out.len > 0 ? write_some(stream, buffer_view(&stream->out)) : 0;
    if (len > 0) {
        drop_front(&stream->out, len);
        stream->writing_since_ms = stream->out.len > 0 ? clock_monotonic_ms() : 0;
    }
}

/* It takes everything, so that TLS never has half a record to write. */
static ssize_t push(void *context, const void *data, size_t len)
{
    struct stream *stream = context;
    struct view rest = {data, len};
    if (stream->out.len == 0) {
        rest = view_skip(rest, write_some(stream, rest));
        stream->writing_since_ms = rest.len > 0 ? clock_monotonic_ms() : 0;
    }
    if (rest.len > 0 && !stream->is_broken) {
        buffer_add(&stream->out, rest);
        stream->is_broken = stream->out.failed || stream->out.len > OUTPUT_MAX;
    }
    return (ssize_t)len;
}

static ssize_t pull(void *context, void *data, size_t len)
{
    struct stream *stream = context;
    ssize_t got = recv(stream->fd, data, len, 0);
    stream->would_block = got < 0 && errno == EAGAIN;
    return got;
}

static bool begin_tls(struct stream *stream, struct tls_identity *identity)
{
    gnutls_session_t session = NULL;
    if (gnutls_init(&session, GNUTLS_SERVER | GNUTLS_NONBLOCK) < 0) {
        tls_identity_release(identity);
        return false;
    }
    tls_peer_begin(&stream->tls, session, identity);
    gnutls_transport_set_ptr(session, stream);
    gnutls_transport_set_push_function(session, push);
    gnutls_transport_set_pull_function(session, pull);
    gnutls_handshake_set_timeout(session, 0);
    stream->reading_since_ms = stream->used_ms;
    return gnutls_priority_set_direct(session, TLS_PRIORITIES, NULL) == 0;
}

void stream_open(struct stream_handle handle, int fd, struct port *port,
                 const struct endpoint *source, struct tls_identity *tls)
{
    struct stream *stream = handle.stream;
    pthread_mutex_lock(&stream->mutex);
    stream->serial = handle.serial;
    stream->fd = fd;
    stream->port = port;
    stream->source = *source;
    stream->used_ms = clock_monotonic_ms();
    port->counts[PORT_CONNECTIONS]++;
    stream->is_broken = port->settings.tls && !(tls && begin_tls(stream, tls));
    /* Its socket is yet to be watched, so a broken one is closed at its first event. */
    pthread_mutex_unlock(&stream->mutex);
}

void stream_close(struct stream_handle handle)
{
    if (enter(handle)) {
        handle.stream->is_broken = true;
        leave(handle.stream);
    }
}

static void write_all(struct stream *stream, struct view bytes)
{
    while (bytes.len > 0 && !stream->is_broken) {
        ssize_t len = stream->tls.session
                          ? gnutls_record_send(stream->tls.session, bytes.ptr, bytes.len)
                          : push(stream, bytes.ptr, bytes.len);
        stream->is_broken |= len <= 0;
        bytes = view_skip(bytes, len > 0 ? (size_t)len : 0);
    }
}

/* The length that has come, which may be 0. */
static size_t read_tls(struct stream *stream, char *data)
{
    gnutls_session_t session = stream->tls.session;
    ssize_t result = stream->has_shaken_hands ? gnutls_record_recv(session, data, READ_SIZE)
                                              : gnutls_handshake(session);
    if (result == 0 && !stream->has_shaken_hands) {
        stream->has_shaken_hands = true;
        stream->reading_since_ms = 0;
    } else if (result <= 0 && result != GNUTLS_E_AGAIN && result != GNUTLS_E_INTERRUPTED) {
        stream->has_ended = true;
        if (!stream->has_shaken_hands) {
            gnutls_alert_send_appropriate(session, (int)result);
            stream->port->counts[PORT_DROPPED]++;
        }
    }
    return result > 0 ? (size_t)result : 0;
}

static size_t read_plain(struct stream *stream, char *data)
{
    ssize_t len = pull(stream, data, READ_SIZE);
    stream->has_ended = len <= 0 && !stream->would_block;
    return len > 0 ? (size_t)len : 0;
}

static void read_more(struct stream *stream)
{
    char data[READ_SIZE];
    stream->would_block = false;
    size_t len = stream->tls.session ? read_tls(stream, data) : read_plain(stream, data);
    stream->would_block &= len == 0;
    drop_front(&stream->in, stream->taken);
    stream->taken = 0;
    buffer_add(&stream->in, (struct view){data, len});
    stream->is_broken |= stream->in.failed;
}

/* Passes over what lies between messages, and answers the ping of RFC 5626 section 4.4.1. */
static struct view find_start(struct stream *stream)
{
    struct view rest = view_skip(buffer_view(&stream->in), stream->taken);
    size_t skipped = stream->to_skip < rest.len ? stream->to_skip : rest.len;
    stream->to_skip -= skipped;
    rest = view_skip(rest, skipped);
    if (view_starts_with(rest, "\r\n\r\n")) {
        write_all(stream, view_of("\r\n"));
    }
    while (rest.len > 0 && (rest.ptr[0] == '\r' || rest.ptr[0] == '\n')) {
        rest = view_skip(rest, 1);
    }
    stream->taken = stream->in.len - rest.len;
    return rest;
}

static bool cut_message(struct stream *stream, struct stream_message *message)
{
    struct view rest = find_start(stream);
    enum sip_framing framing = sip_frame(&stream->framer, rest);
    if (framing == SIP_UNFRAMED) {
        stream->has_ended = true;
        stream->port->counts[PORT_DROPPED]++;
        return false;
    }
    if (framing == SIP_PARTIAL) {
        if (rest.len > 0 && !stream->reading_since_ms) {
            stream->reading_since_ms = clock_monotonic_ms();
        }
        return false;
    }
    stream->to_skip = framing == SIP_BODY_TOO_LARGE ? stream->framer.body_len : 0;
    rest.len = stream->framer.head_len + stream->framer.body_len - stream->to_skip;
    buffer_truncate(message->bytes, 0);
    buffer_add(message->bytes, rest);
    message->port = stream->port;
    message->source = stream->source;
    stream->taken += rest.len;
    stream->framer = (struct sip_framer){0};
    stream->reading_since_ms = 0;
    stream->used_ms = clock_monotonic_ms();
    stream->owed++;
    return true;
}

/* A peer that does not read its answers is not read from either, and its time to read stands. */
static enum stream_progress read_on(struct stream *stream, struct stream_message *message)
{
    if (stream->has_ended || stream->is_broken || stream->out.len > 0) {
        stream->reading_since_ms = 0;
        return STREAM_IDLE;
    }
    if (cut_message(stream, message)) {
        return STREAM_MESSAGE;
    }
    if (!stream->has_ended) {
        read_more(stream);
    }
    return stream->has_ended || stream->would_block ? STREAM_IDLE : STREAM_BUSY;
}

enum stream_progress stream_take(struct stream_handle handle, struct stream_message *message)
{
    if (!enter(handle)) {
        return STREAM_IDLE;
    }
    flush(handle.stream);
    enum stream_progress progress = read_on(handle.stream, message);
    leave(handle.stream);
    return progress;
}

void stream_settle(struct stream_handle handle)
{
    if (enter(handle)) {
        handle.stream->owed--;
        leave(handle.stream);
    }
}

void stream_send(struct stream_handle handle, struct view bytes)
{
    if (enter(handle)) {
        write_all(handle.stream, bytes);
        leave(handle.stream);
    }
}

bool stream_check_peer(struct stream_handle handle, const struct config *config, X509 **certificate,
                       struct error *error)
{
    *certificate = NULL;
    if (!enter(handle)) {
        return FAIL(error, "the connection has been closed");
    }
    X509 *held = NULL;
    bool ok = tls_peer_check(&handle.stream->tls, config, &held, error);
    *certificate = ok && held && X509_up_ref(held) == 1 ? held : NULL;
    leave(handle.stream);
    return ok;
}

void stream_recognise(struct stream_handle handle, bool is_known)
{
    if (enter(handle)) {
        handle.stream->is_known = is_known;
        handle.stream->has_ended |= !is_known;
        leave(handle.stream);
    }
}

struct stream_state stream_inspect(struct stream *stream)
{
    pthread_mutex_lock(&stream->mutex);
    struct stream_state state = {
        .handle = {stream, stream->serial},
        .is_known = stream->is_known,
        .has_output = stream->out.len > 0,
        .used_ms = stream->used_ms,
        .stalled_since_ms =
            stream->out.len > 0 ? stream->writing_since_ms : stream->reading_since_ms,
    };
    pthread_mutex_unlock(&stream->mutex);
    return state;
}
