/* Tells the process's token_observer, if it has one. */
#pragma once

#include "stirvault/json.h"

/* Releases `members`. */
void events_report(const char *event, json_t *members);
