/* The authentication service of RFC 8224: from a SIP request to claims, and to header fields. */
#pragma once

#include "signing.h"

/* What the sender asks for beside its message. Each is absent if not given. */
struct sip_signing_options {
    struct view attest;
    struct view origid;
    struct view div;            /* a number or a URI */
    struct view unsigned_calls; /* "skip": for div, one with no Identity is no fault */
};

/* Sets the type and the form by their names, either of which may be absent; else refuses. */
bool sip_signing_choose_form(struct signing *signing, struct view ppt, struct view form);

/* Reads the claims of the chosen type from a message, or sets `is_skipped`; else refuses. It keeps
 * no pointer into the message or the options. */
bool sip_signing_read(struct signing *signing, struct view message,
                      const struct sip_signing_options *options);

/* A new list of the whole lines to add to the request; null without memory. */
json_t *sip_signing_headers(const struct signing *signing, const char *identity);
