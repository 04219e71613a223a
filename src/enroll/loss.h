/* loss.c's share in a rebuild. */
#pragma once

#include "versions.h"

/* Fails if the audit log has seen a later version than `newest`, unless the loss is accepted. */
bool loss_check_log(struct enrollment *enrollment, int64_t newest, struct error *error);
