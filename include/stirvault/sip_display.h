/* What a SIP request says of how its caller is to be shown. These read its head anew, so a call
 * that has nothing to show pays nothing for them. */
#pragma once

#include "stirvault/sip.h"

/* Views into one value of From or P-Asserted-Identity. */
struct sip_address {
    struct view name; /* to display, with any quotes */
    struct view uri;
};

/* In From, the parameters of a bare URI are the field's. */
struct sip_address sip_split_address(struct view value, bool is_from);

/* Whether the caller has asked not to be shown: by Privacy, by Remote-Party-ID, or by a From that
 * is anonymous or cannot be read. */
bool sip_asks_for_privacy(const struct sip_request *request);

/* Whether any field that names the caller has a display name that, unquoted, is not these bytes. */
bool sip_shows_other_name(const struct sip_request *request, struct view name);

/* Appends a quoted-string. The text must have no control character. */
void sip_add_quoted(struct buffer *out, struct view text);
