/* A SIP request, read for what STIR needs of it. */
#pragma once

#include "stirvault/call.h"

/* Starts zeroed. It needs sip_request_free after a failure too. */
struct sip_request {
    struct call call;
    const char *caller_field; /* the name of the header field that gave `call.from` */
    bool has_bad_date;        /* unreadable, or more than one */
    bool is_cancel;
    struct number suspects[8]; /* where the caller is in doubt: who it may be; the rest are empty */
    struct buffer head;        /* what the call's identities point into */
};

enum sip_caller {
    SIP_ASSERTED, /* P-Asserted-Identity, where there is one */
    SIP_FROM,
    SIP_FROM_UNLESS_ANONYMOUS,
};

struct sip_rules {
    const struct dial_plan *plan;
    enum sip_caller caller;
    struct emergency_numbers emergency;
    bool has_only_new_calls; /* as at a redirect server, so a To tag does not mean a dialog */
    bool keeps_asserted_uri; /* though From has a number, since a PASSporT is about to name that URI
                              */
};

/* Fails only on a response, or without memory; any other fault leaves a part of the call in doubt.
 * Lines end all in CRLF or all in LF. No error or doubt quotes the message. */
bool sip_request_read(struct view message, const struct sip_rules *rules,
                      struct sip_request *request, struct error *error);

/* For signing, which takes no doubt of what it claims; and for verifying, which refuses only where
 * a verdict could say nothing and no policy could act: the caller is unknown, or there is no
 * Identity to judge. */
bool sip_request_is_certain(const struct sip_request *request, bool needs_target,
                            struct error *error);
bool sip_request_can_be_judged(const struct sip_request *request, bool may_be_rejected,
                               struct error *error);

void sip_request_free(struct sip_request *request);

/* Writes the name in the request's otg or tgrp parameter, or their names by commas if they differ;
 * nothing if it has none. `trunk` starts empty. */
void sip_find_trunk(struct view message, struct buffer *trunk);

/* Writes the first call-reason of its Call-Info (RFC 9796), unescaped; nothing if it has none. */
void sip_find_call_reason(const struct sip_request *request, struct buffer *reason);

/* Whether text opens like a SIP message, and not like an Identity value. */
bool sip_is_message(struct view text);

/* RFC 3261 section 25.1 */
bool sip_is_token(struct view text);
