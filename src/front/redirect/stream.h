/* One TCP or TLS connection, as whole messages. Any thread may call, and no call waits for the
 * peer. A stream's memory is used again and never freed, so each function takes a handle, and does
 * nothing once that connection has been closed. */
#pragma once

#include "port.h"

#include "tls/tls.h"

#include "stirvault/sip_envelope.h"

/* Starts zeroed, with its mutexes initialised. */
struct stream {
    pthread_mutex_t turn; /* the reader's, as a port's is */

    pthread_mutex_t mutex; /* guards the rest */
    uint32_t serial;       /* 0 while it is closed */
    int fd;
    struct port *port;
    struct endpoint source;
    struct tls_peer tls;
    bool has_shaken_hands;
    bool would_block; /* the last read found nothing */
    bool has_ended;   /* nothing more is read, and it closes once nothing is owed */
    bool is_broken;   /* nothing more is written either */
    bool is_known;    /* it has brought a client's request */
    unsigned owed;

    struct buffer in;
    size_t taken;
    size_t to_skip; /* the rest of a body that is too large */
    struct sip_framer framer;
    struct buffer out;

    int64_t used_ms;
    int64_t reading_since_ms; /* a handshake or a message; 0 between them */
    int64_t writing_since_ms; /* 0 while nothing waits to be written */
};

struct stream_handle {
    struct stream *stream;
    uint32_t serial;
};

/* For a closed stream. Takes over `fd`, and the hold on `tls`, which may be null. */
void stream_open(struct stream_handle handle, int fd, struct port *port,
                 const struct endpoint *source, struct tls_identity *tls);
void stream_close(struct stream_handle handle);

enum stream_progress {
    STREAM_MESSAGE, /* it stays open for the answer, until stream_settle */
    STREAM_BUSY,    /* there may be more to read */
    STREAM_IDLE,    /* until its socket's next event */
};

struct stream_message {
    struct buffer *bytes; /* the caller's; of one that is too large, only the head */
    struct port *port;
    struct endpoint source;
};

/* Writes what waits, and then reads on. */
enum stream_progress stream_take(struct stream_handle handle, struct stream_message *message);
void stream_settle(struct stream_handle handle);
void stream_send(struct stream_handle handle, struct view bytes);

/* As tls_peer_check, but the caller frees the certificate. */
bool stream_check_peer(struct stream_handle handle, const struct config *config, X509 **certificate,
                       struct error *error);
/* A stranger's connection is ended, and a client's is the last to make room for another. */
void stream_recognise(struct stream_handle handle, bool is_known);

struct stream_state {
    struct stream_handle handle; /* with serial 0 if it is closed */
    bool is_known;
    bool has_output;
    int64_t used_ms;
    int64_t stalled_since_ms; /* 0 unless it waits for its peer to go on */
};

struct stream_state stream_inspect(struct stream *stream);
