/* A certificate's authority, from its extensions. */
#pragma once

#include "stirvault/authority.h"
#include "stirvault/tnauthlist.h"

/* False without memory. */
bool authority_read_domains(const X509 *leaf, struct authority *authority);
/* Reads both kinds; one that is malformed covers nobody. */
void authority_read(const X509 *leaf, struct authority *authority);
