/* The files in managed.repository-dir. A name comes from the contents, so a URL never serves
 * anything else, and can be cached for good. */
#pragma once

#include "versions.h"

/* Writes a chain, and appends its URL to `x5u`. */
bool publish_chain(const struct config_managed *managed, struct view pem, struct buffer *x5u,
                   struct error *error);

/* Writes again the current, previous and pending chains that were published so, if their files are
 * missing or altered and they are not revoked. It tries them all, whichever fails. */
bool publish_again(const struct enrollment *enrollment, struct error *error);
