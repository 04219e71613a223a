/* What a verifier trusts, as one snapshot. It is immutable and counted, so any thread may hold it.
 */
#pragma once

#include "stirvault/certificate.h"

struct trust;

/* Takes its own references to the certificates. Null without memory. */
struct trust *trust_new(const certificate_list *roots);
struct trust *trust_hold(struct trust *trust);
void trust_release(struct trust *trust);

/* Higher for each new snapshot: it tells which one a cached judgement rests on. */
uint64_t trust_serial(const struct trust *trust);
/* Borrowed, and not to be changed. */
X509_STORE *trust_store(const struct trust *trust);
