/* What the CAs above a certificate allow it: RFC 9060, and RFC 8226 section 9. OpenSSL checks none
 * of this. A path has its leaf first, and each certificate's issuer next. */
#pragma once

#include "stirvault/certificate.h"
#include "stirvault/tnauthlist.h"

/* Whether a CA on the path has a TNAuthList, which makes the leaf a delegate. */
bool delegation_is_on_path(const certificate_list *path);
/* The same of certificates in any order, as a file has them. */
bool delegation_is_in_chain(const certificate_list *chain);
/* Whether a command should take the chain for a delegate's. A leaf with just one SPC is taken to be
 * meant for SHAKEN, so that a list in its CA is a fault. */
bool delegation_is_meant(const certificate_list *chain);

/* Whether every CA's limits can be known, and each that has a TNAuthList encompasses the next
 * certificate's. The leaf's scope is then that of the whole path. */
bool delegation_check_path(const certificate_list *path, struct error *error);

/* Who answers for the leaf: the first SPC on the way up from it. Empty if there is none. */
struct spc delegation_find_spc(const certificate_list *path);
