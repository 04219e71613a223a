/* The frames between the programs. They travel over SOCK_SEQPACKET socket pairs, so any thread may
 * send and a message arrives whole or not at all. A message is one frame; between the front and a
 * custodian it may be several, end to end, within the same size. Nothing here blocks.
 *
 * In the machine's byte order: version (1 byte), type (1), code (2), the length of `caller` (4), id
 * (8), value (8), the length of `key` (4) and of `body` (4), then `key`, `body` and `caller`. */
#pragma once

#include "stirvault/bytes.h"

#define WIRE_VERSION 1
#define WIRE_FRAME_MAX (64 * 1024)
#define CALLER_TEXT_MAX 1024 /* of each part of a frame's `caller` */

/* The descriptors with which the supervisor starts a child. The end of its control socket tells
 * the child to finish its work and exit. */
#define WIRE_FD_CONTROL 3
#define WIRE_FD_SOCKET 4  /* the front's listener; a custodian's link to the front */
#define WIRE_FD_CHARTER 5 /* a custodian's, in a parcel */
#define WIRE_FD_STATE 5   /* the front's directory for trust data, if there is one */

/* A child sends at least one frame this often, or is taken for frozen. */
#define WIRE_HEARTBEAT_MS 250

enum frame_type {
    /* Front to custodian. id: the front's; value: a monotonic deadline in ms; key: a
     * grant's id; body: a JWS signing input; caller: the client, the request id, the
     * instance id, the level asked for, the rule that chose another and the x5u of a delegate that
     * proved the number, with a NUL after each but the last. */
    FRAME_SIGN = 1,
    /* Custodian to front. id: the same; code: a sign_code; body: the signature, or why not. */
    FRAME_RESULT,
    /* Custodian to both, and the front's answer to FRAME_CONFIG. code: a state_code; value: open
     * sessions, or 0 if nothing can be signed; body: the problem. */
    FRAME_STATE,
    /* Child to supervisor. id: the last FRAME_ORDERS or FRAME_ROSTER that is in force. */
    FRAME_HEARTBEAT,
    /* Supervisor to front. fd: a packed configuration, to serve from now on. */
    FRAME_CONFIG,
    /* Supervisor to front. fd: the link to a custodian; key: its token's name; value: its
     * timeout-ms. */
    FRAME_LINK,
    /* Custodian to supervisor. key: the audit chain in which it has recorded its start. */
    FRAME_CHAIN,
    /* Custodian to front, whenever they change. body: a struct custodian_counts. */
    FRAME_COUNTS,
    /* Supervisor to front. fd: a listening socket for /metrics and /status; code: whether it is the
     * local one; value: the user who may use that. */
    FRAME_ADMIN,
    /* Supervisor to front. fd: the file for records, under the configuration that comes next. */
    FRAME_RECORDS,
    /* Supervisor to front, after each reload. code: whether it failed. */
    FRAME_RELOADED,
    /* Supervisor to custodian. id: a serial, from 1; fd: a parcel of orders, as in grant.h. */
    FRAME_ORDERS,
    /* Custodian to both. code: a key_code; key: the ids that it is true of; body: the problem. */
    FRAME_KEYS,
    /* Supervisor to front. id: a serial, from 1; fd: a packed roster, to serve from now on. */
    FRAME_ROSTER,
    /* Command to supervisor, as in control.h. code: a control_request; key: certificates'
     * identities. The answer is a FRAME_STATE. */
    FRAME_REQUEST,
    /* Supervisor to front. fd: a sealed list, for the roster that comes next; code: which part of
     * its do-not-originate list that is. */
    FRAME_LIST,
    /* Supervisor to front, before its first configuration. fd: a socket of a redirect listener; id:
     * that listener's index; code: whether it is for datagrams. */
    FRAME_REDIRECT,
    /* Supervisor to front, with a warehouse. value: the Unix time before which all is shipped. */
    FRAME_SHIPPED,
};

enum sign_code {
    SIGN_DONE,
    SIGN_REFUSED,     /* the custodian's checks failed: no other would sign it either */
    SIGN_UNAVAILABLE, /* another attempt may succeed */
};

enum state_code {
    STATE_STARTING,
    STATE_READY,
    STATE_DOWN,    /* for a reason that may pass by itself */
    STATE_REFUSED, /* for a reason that needs an operator */
    STATE_LEAVING, /* it answers what it was sent; the front then closes the link */
};

enum key_code {
    KEY_GONE,
    KEY_PENDING, /* it may be asked for, and is then proved first */
    KEY_READY,
    KEY_REFUSED,
};

struct custodian_counts {
    int64_t recoveries;
    int64_t audit_records;
    int64_t unsealed_since; /* Unix time; 0 if all is sealed */
    int64_t audit_failing;
    int64_t seal_overdue;
    int64_t retention_held;
};

struct frame {
    enum frame_type type;
    uint16_t code;
    uint64_t id;
    int64_t value;
    struct view key;
    struct view body;
    struct view caller;
};

enum wire_status {
    WIRE_OK,
    WIRE_AGAIN,  /* nothing to read, or no room to write */
    WIRE_CLOSED, /* the peer has gone */
    WIRE_BROKEN, /* what came is no frame, or what was to go is too large */
};

/* A connected pair, both close-on-exec; false with errno set. */
bool wire_pair(int pair[2]);

/* Passes a copy of `passed_fd` along, unless it is -1. */
enum wire_status wire_send(int fd, const struct frame *frame, int passed_fd);

/* The frame's views point into `storage`. `*passed_fd` becomes a descriptor that the caller owns,
 * or -1; with a null `passed_fd`, a frame that carries one is broken. */
enum wire_status wire_receive(int fd, char storage[WIRE_FRAME_MAX], struct frame *frame,
                              int *passed_fd);

/* Reads one message; false unless it is exactly one frame of this version. */
bool wire_decode(struct view message, struct frame *frame);

/* Adds a frame to a message for wire_send_all. False, with nothing added, if it does not fit;
 * or once the buffer has failed. */
bool wire_append(struct buffer *message, const struct frame *frame);
enum wire_status wire_send_all(int fd, struct view message);

/* Receives a message, which is broken unless all of it is frames. `*frames` points into `storage`,
 * and is for wire_take; it is empty unless this succeeds. */
enum wire_status wire_receive_all(int fd, char storage[WIRE_FRAME_MAX], struct view *frames);
/* Takes the first frame off `frames`; false if they do not start with one of this version. */
bool wire_take(struct view *frames, struct frame *frame);

/* What a child does first: it checks that the supervisor started it, leaves the signals that
 * reach the whole process group to the supervisor, and starts no thread. */
bool wire_become_child(const char *program);
