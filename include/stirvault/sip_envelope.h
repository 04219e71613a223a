/* What a server needs of a SIP request in order to answer it, and the writing of that answer. The
 * call itself is for sip.h to read, from the same bytes. No I/O. */
#pragma once

#include "stirvault/address.h"

#define SIP_MESSAGE_MAX 65535

/* Starts zeroed. The views point into `head`, so it may be moved. Of a repeated field it has the
 * first, and of a missing one the absent view. */
struct sip_envelope {
    struct view method;
    struct view uri;
    struct view lines; /* the header fields, unfolded */
    struct view via;   /* the topmost value */
    struct view from;
    struct view to;
    struct view call_id;
    struct view cseq;
    int64_t sequence; /* CSeq's number; negative unless CSeq is sound and names the method */
    struct buffer head;
};

/* False if it is no request, or without memory. It needs sip_envelope_free either way. */
bool sip_envelope_read(struct view message, struct sip_envelope *envelope);
void sip_envelope_free(struct sip_envelope *envelope);

/* Whether it has the five fields that a response repeats. */
bool sip_envelope_is_whole(const struct sip_envelope *envelope);

/* The port in the topmost Via; 0 if it has none that could be one. */
uint16_t sip_envelope_via_port(const struct sip_envelope *envelope);
/* Whether that Via asks for the answer at the source's port: RFC 3581. */
bool sip_envelope_has_rport(const struct sip_envelope *envelope);

/* Takes `lines` past the next field of either name, and returns its value; absent at the end. */
struct view sip_take_field(struct view *lines, const char *name, const char *short_name);

/* Finds the messages of a stream. Starts zeroed, and is zeroed again for each message. */
struct sip_framer {
    size_t searched;
    size_t head_len; /* 0 until the head has come */
    size_t body_len;
};

enum sip_framing {
    SIP_PARTIAL,
    SIP_WHOLE,
    SIP_BODY_TOO_LARGE, /* the head has come, and the whole would exceed SIP_MESSAGE_MAX */
    SIP_UNFRAMED,       /* there is no telling where it ends */
};

/* `bytes` starts at a message's first line, and only grows between calls. */
enum sip_framing sip_frame(struct sip_framer *framer, struct view bytes);

struct sip_status {
    int code;
    const char *text;
};

/* Appends the status line and the fields that are repeated: with no control character, and with no
 * verstat. `tag` is for a To that has none, and may be null. */
void sip_response_begin(struct buffer *out, const struct sip_envelope *request,
                        const struct endpoint *source, struct sip_status status, const char *tag);
/* Follows any further lines. */
void sip_response_end(struct buffer *out);

/* Appends an address or a URI, less its verstat parameters however they are spelt. */
void sip_add_without_verstat(struct buffer *out, struct view text);
