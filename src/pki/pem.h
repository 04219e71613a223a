/* Finding PEM blocks in files as people really have them. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/error.h"

/* Whether `bytes` open like DER, which no text does. */
bool pem_is_der(struct view bytes);

bool pem_has_block(struct view bytes);

/* Appends the contents of the next block, which must have this label, and moves `rest` past it. */
bool pem_take_block(struct view *rest, const char *label, struct buffer *der, struct error *error);
