/* The optional record of each verification, as JSON Lines. docs/guides/operations.md has the
 * format. */
#pragma once

#include "treatment.h"

#define RECORDER_VERSION 1

bool recorder_start(void);

/* Takes over the file for the records to come; -1 for none. */
void recorder_redirect(int fd);

/* Any thread may call it, and it never waits. `client` may be null. */
void recorder_add(const struct judgement *judgement, const struct treatment *treatment,
                  const char *request_id, const struct client *client);

int64_t recorder_count_lost(void);
void recorder_flush(void);
