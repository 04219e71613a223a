/* The lab's throw-away STI-CA. Its keys exist only during this call, and are never written. */
#pragma once

#include "stirvault/certificate.h"

/* Answers a signed request. Appends PEM: the root, and the leaf followed by its intermediate. */
bool lab_ca_issue(X509_REQ *request, struct buffer *roots, struct buffer *chain);
