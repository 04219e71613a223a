/* The final responses to an INVITE, in a client's form. Each appends a whole one and returns its
 * code. No I/O. */
#pragma once

#include "transactions.h"

#include "service/signing.h"
#include "service/verifying.h"

struct answer {
    struct buffer *out;
    const struct arrival *invite;
    struct redirect_form form;
};

/* The call is to go on as it is. */
int answer_nothing(const struct answer *answer);
int answer_rejection(const struct answer *answer, const struct rejection *rejection);
int answer_signed(const struct answer *answer, const struct signing *signing, const char *identity);
/* For a finished verifying, which may reject. */
int answer_verdict(const struct answer *answer, const struct verifying *verifying);
