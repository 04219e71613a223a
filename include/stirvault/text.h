/* Text that a stranger wrote, and that a person will read. */
#pragma once

#include "stirvault/bytes.h"

/* The length of the UTF-8 character that `text` opens with, if that would act on a display and not
 * be shown: a control, a line or paragraph separator, or a bidirectional embedding, override or
 * isolate. Else 0. Joiners and directional marks are text, since some scripts need them. */
size_t text_control_at(struct view text, unsigned *code_point);

/* Whether it has no such character. */
bool text_is_plain(struct view text);
