/* A certificate's authority, from its extensions. */
#pragma once

#include "stirvault/authority.h"
#include "stirvault/certificate.h"
#include "stirvault/tnauthlist.h"

/* False without memory. */
bool authority_read_domains(const X509 *leaf, struct authority *authority);
/* All that the first certificate of a path may sign, if the path is trusted. A kind of name that is
 * malformed covers nobody. It fails, and covers nobody at all, if the path breaks the rules of
 * delegation or the constraints are malformed. */
bool authority_read(const certificate_list *path, struct authority *authority, struct error *error);
