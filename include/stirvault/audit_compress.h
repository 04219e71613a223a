/* `audit.compress`: a thread of low priority that turns the log's closed files into zstd. Any
 * number of processes may run one; they take turns. */
#pragma once

#include "stirvault/config/audit.h"

/* Once for a process. It copies the settings. Without `compress` it starts nothing, and only
 * removes a draft that an earlier run left. A failure is logged, and costs only disk space. */
void audit_compress_start(const struct config_audit *settings);

/* Tells the thread to drop its work, and does not wait: the process may end at any point. */
void audit_compress_stop(void);
