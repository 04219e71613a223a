/* Getting a feed's document, and its signer, from where the configuration says. */
#pragma once

#include "stirvault/trust_feeds.h"

/* A failure of either call sets the feed's `setback`, if the fault was in a download. */
bool trust_source_read(struct trust_feeds *feeds, struct trust_feed *feed, int64_t timeout_ms,
                       struct buffer *bytes, struct error *error);

/* Downloads the certificates at `url`, which an unauthenticated document has named. */
certificate_list *trust_source_read_signers(struct trust_feeds *feeds, struct trust_feed *feed,
                                            const char *url, int64_t timeout_ms,
                                            struct error *error);
