/* The framing of a SIP message, and the media keys in its body. */
#pragma once

#include "stirvault/json.h"

/* Those that may stand before a message. */
struct view sip_skip_empty_lines(struct view text);

/* Whether the first line ends in CRLF. */
bool sip_has_crlf(struct view text);

/* Appends the lines before the first empty one, unfolded and each ended by LF, and leaves in `text`
 * what follows it. Fails on a mixture of line ends, and on a control character that might be one.
 */
bool sip_take_head(struct view *text, struct buffer *head, struct error *error);

/* Adds every a=fingerprint of a body of this Content-Type, through any multipart layers. */
bool sip_find_fingerprints(struct view type, struct view body, json_t **mky, struct error *error);
