/* A SIP request, read for what STIR needs of it. */
#pragma once

#include "stirvault/call.h"

/* Starts zeroed. It needs sip_request_free after a failure too. */
struct sip_request {
    struct call call;
    const char *caller_field; /* the name of the header field that gave `call.from` */
    bool has_bad_date;        /* unreadable, or more than one */
    bool is_cancel;
    struct buffer head; /* what the call's identities point into */
};

struct sip_rules {
    const struct dial_plan *plan;
    bool prefers_asserted; /* P-Asserted-Identity, where there is one, over From */
};

/* Lines end all in CRLF or all in LF. The error never quotes the message. */
bool sip_request_read(struct view message, const struct sip_rules *rules,
                      struct sip_request *request, struct error *error);
void sip_request_free(struct sip_request *request);

/* Whether text opens like a SIP message, and not like an Identity value. */
bool sip_is_message(struct view text);
