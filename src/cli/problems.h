/* Shows what `audit verify` has found. */
#pragma once

#include "stirvault/json.h"

/* A report's `problems` or `acknowledged`: the first hundred, a line each. */
void problems_print(const json_t *problems);
