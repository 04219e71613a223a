/* The fleet's copy of its records, in ClickHouse. Only commands use it, and every call blocks. */
#pragma once

#include "stirvault/bytes.h"
#include "stirvault/config/audit.h"
#include "stirvault/error.h"

struct warehouse;

/* Reads the password and the CAs, and sends nothing. The settings must outlast it. */
struct warehouse *warehouse_open(const struct config_warehouse *settings, struct error *error);
/* Accepts null. */
void warehouse_close(struct warehouse *warehouse);
