/* The Reason header field with the protocol STIR, RFC 9410. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/verdict.h"

/* Appends a whole line, without its end. `token` is the PASSporT as it was received; `ppi` is left
 * out unless that has a PASSporT's shape, so no text from a message can break out. */
void reason_write(struct buffer *out, enum cause cause, struct view token, bool full_ppi);

/* Takes the next value from a header field that may join several, and may have its name. */
struct view reason_take(struct view *field);

/* Whether the value is a STIR reason whose `ppi`, in either form, is the PASSporT of `identity`:
 * an Identity value, or the whole header field. */
bool reason_names(struct view reason, struct view identity);

/* 0 if it has none that could be a SIP response code. */
int reason_code(struct view reason);
