/* The value of a SIP Identity header field (RFC 8224 section 4). */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

/* Views into the parsed text; a parameter that is not there is absent. */
struct identity {
    struct view token;
    struct view info; /* without its angle brackets */
    struct view alg;  /* these two without quotes */
    struct view ppt;
    bool info_bracketed;
    unsigned tolerated; /* enum tolerance */
};

/* Takes parameters in any order and case, with any white space, and passes over unknown ones. It
 * fails on an unclosed quote and on a repeated info, alg or ppt, and judges nothing else. */
bool identity_parse(struct view text, struct identity *identity, struct error *error);

/* Appends the parameters that follow a token. `ppt` is null for the base type. */
void identity_write_parameters(struct buffer *out, const char *x5u, const char *ppt,
                               bool quote_ppt);
