/* The lists and parameters inside a SIP header field's value. */
#pragma once

#include "stirvault/bytes.h"

/* Like view_split, but trims, and passes over what stands in quotes or angle brackets. Sets
 * `*unclosed`, which may be null, if a quote stays open. */
struct view field_take(struct view *rest, char separator, bool *unclosed);

/* Drops the two characters if they enclose the value. */
bool field_unwrap(struct view *value, char opener, char closer);

/* The value of the first parameter of that name, without quotes; absent if there is none. */
struct view field_parameter(struct view field, const char *name);
