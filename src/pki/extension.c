#include "extension.h"

#include "stirvault/certificate.h"

#include <openssl/err.h>

bool oid_is(const ASN1_OBJECT *oid, const char *der)
{
    return view_is((struct view){(const char *)OBJ_get0_data(oid), OBJ_length(oid)}, der);
}

int extensions_find(const X509 *certificate, bool (*is_wanted)(X509_EXTENSION *extension),
                    X509_EXTENSION **last)
{
    int count = 0;
    for (int i = 0; i < X509_get_ext_count(certificate); i++) {
        if (is_wanted(X509_get_ext(certificate, i))) {
            *last = X509_get_ext(certificate, i);
            count++;
        }
    }
    return count;
}

/* OpenSSL reads BER and stops at the end of the value, so DER is shown by encoding it again. */
ASN1_VALUE *extension_decode(X509_EXTENSION *extension, const ASN1_ITEM *item)
{
    struct view der = asn1_view(X509_EXTENSION_get_data(extension));
    const unsigned char *at = (const unsigned char *)der.ptr;
    ASN1_VALUE *value = ASN1_item_d2i(NULL, &at, (long)der.len, item);
    unsigned char *again = NULL;
    int len = value ? ASN1_item_i2d(value, &again, item) : 0;
    if (len <= 0 || !view_equal((struct view){(const char *)again, (size_t)len}, der)) {
        ASN1_item_free(value, item);
        value = NULL;
    }
    OPENSSL_free(again);
    ERR_clear_error();
    return value;
}
