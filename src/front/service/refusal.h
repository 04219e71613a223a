/* Why the service will not do as asked. Each transport says it in its own terms. */
#pragma once

#include "stirvault/error.h"

enum refusal_kind {
    REFUSAL_NONE,
    REFUSAL_MISSING,        /* `name` is absent; the text may be empty */
    REFUSAL_INVALID,        /* `name` has a bad value */
    REFUSAL_UNREADABLE,     /* `name` is a phrase for what could not be read */
    REFUSAL_NOT_OFFERED,    /* this server is not configured for it */
    REFUSAL_UNKNOWN_CLIENT, /* the text is only for the log, and never for a stranger */
    REFUSAL_NOT_PERMITTED,  /* the text is the rule */
    REFUSAL_BLOCKED,        /* likewise, and the call must not go on unsigned either */
    REFUSAL_RATE_LIMITED,   /* the text is the limit, in requests a second */
    REFUSAL_UNAVAILABLE,    /* overloaded or stopping, so another try may succeed */
    REFUSAL_INTERNAL,
    REFUSAL_KIND_COUNT,
};

struct refusal {
    enum refusal_kind kind;
    const char *name; /* a constant; null for the kinds that do not mention it */
    struct error why;
};
