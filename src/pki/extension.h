/* Extensions that OpenSSL does not know. */
#pragma once

#include "stirvault/bytes.h"

#include <openssl/x509.h>

/* `der` is the contents of an OID's encoding, which has no zero byte. */
bool oid_is(const ASN1_OBJECT *oid, const char *der);

/* How many of the certificate's extensions are wanted, and the last of them, borrowed. */
int extensions_find(const X509 *certificate, bool (*is_wanted)(X509_EXTENSION *extension),
                    X509_EXTENSION **last);

/* Null unless the extension's whole value is one such item, in DER. Free it with ASN1_item_free. */
ASN1_VALUE *extension_decode(X509_EXTENSION *extension, const ASN1_ITEM *item);
