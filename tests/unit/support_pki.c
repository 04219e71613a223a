#include "support_pki.h"

#include "support.h"

#include <openssl/x509v3.h>

void add_extension(X509 *certificate, const char *name, const char *value)
{
    if (value) {
        X509_EXTENSION *extension = X509V3_EXT_nconf(NULL, NULL, name, value);
        REQUIRE(extension && X509_add_ext(certificate, extension, -1));
        X509_EXTENSION_free(extension);
    }
}

struct holder holder_new(const char *name, const struct profile *profile,
                         const struct holder *issuer)
{
    static long serial;
    X509 *made = X509_new();
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", profile->curve ? profile->curve : "P-256");
    REQUIRE(made && key && X509_set_version(made, X509_VERSION_3) && X509_set_pubkey(made, key));
    REQUIRE(ASN1_INTEGER_set(X509_get_serialNumber(made), ++serial));
    REQUIRE(X509_NAME_add_entry_by_txt(X509_get_subject_name(made), "CN", MBSTRING_ASC,
                                       (const unsigned char *)name, -1, -1, 0));
    REQUIRE(X509_set_issuer_name(made, X509_get_subject_name(issuer ? issuer->certificate : made)));
    REQUIRE(ASN1_TIME_set(X509_getm_notBefore(made),
                          profile->not_before ? profile->not_before : NOW - 100 * DAY));
    REQUIRE(ASN1_TIME_set(X509_getm_notAfter(made),
                          profile->not_after ? profile->not_after : NOW + 100 * DAY));
    add_extension(made, "basicConstraints", profile->constraints);
    add_extension(made, "keyUsage", profile->usage);
    add_extension(made, TNAUTHLIST_OID, profile->tnauthlist);
    add_extension(made, "2.999.1", profile->unknown);
    REQUIRE(X509_sign(made, issuer ? issuer->key : key, EVP_sha256()) > 0);
    return (struct holder){made, key};
}

void holder_free(const struct holder *holder)
{
    X509_free(holder->certificate);
    EVP_PKEY_free(holder->key);
}
