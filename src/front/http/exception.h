/* The exceptions of ATIS-1000082 section 7, and ours in the same shape. */
#pragma once

#include "service/observer.h"
#include "service/refusal.h"

#include "stirvault/json.h"

enum exception_kind {
    EXCEPTION_MISSING_BODY,
    EXCEPTION_MISSING_PARAMETER, /* %1: its name */
    EXCEPTION_NOT_ACCEPTABLE,    /* %1: the type asked for */
    EXCEPTION_NOT_FOUND,
    EXCEPTION_UNSUPPORTED_TYPE,  /* %1: the type expected */
    EXCEPTION_INVALID_PARAMETER, /* %1: its name; %2: why */
    EXCEPTION_UNPARSABLE_BODY,   /* %1: a fixed phrase */
    EXCEPTION_MISSING_LENGTH,
    EXCEPTION_TOO_LARGE, /* %1: the limit */
    EXCEPTION_UNKNOWN_CLIENT,
    EXCEPTION_NOT_PERMITTED, /* %1: the rule */
    EXCEPTION_RATE_LIMITED,  /* %1: the limit */
    EXCEPTION_METHOD_NOT_ALLOWED,
    EXCEPTION_INTERNAL,
    EXCEPTION_UNAVAILABLE,
};

struct exception {
    enum exception_kind kind;
    const char *variables[2];
    const char *detail; /* ours, for what the standard's fixed texts cannot say; may be null */
    const char *private_detail; /* only for the log; may be null */
};

/* The result points into the refusal. */
struct exception exception_from_refusal(const struct refusal *refusal);

unsigned exception_status(enum exception_kind kind);
enum outcome exception_outcome(enum exception_kind kind);
const char *exception_id(enum exception_kind kind);

/* A new requestError object; null without memory. */
json_t *exception_to_json(const struct exception *exception);
/* The same as 3GPP TS 24.229 has it: one sentence. */
json_t *exception_to_3gpp(const struct exception *exception);

/* One sentence for the log, with the variables filled in. */
void exception_describe(const struct exception *exception, struct buffer *out);
