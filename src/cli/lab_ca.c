#include "lab_ca.h"

#include "stirvault/request.h"

#include <openssl/x509v3.h>

#define DAY 86400L
#define LEAF_DAYS 365
#define CA_DAYS 3650
#define SERIAL_BITS 127
/* Enough for a test to sign with an `iat` in the past, or on a machine whose clock is behind. */
#define BACKDATE_SECONDS DAY

struct authority {
    X509 *certificate;
    EVP_PKEY *key;
};

static bool add_extension(X509 *certificate, X509 *issuer, int nid, const char *value)
{
    X509V3_CTX context;
    X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, &context, nid, value);
    bool ok = extension && X509_add_ext(certificate, extension, -1) == 1;
    X509_EXTENSION_free(extension);
    return ok;
}

/* What the profile asks of all but a root. The policy is 2.999.1, under the arc for examples. */
static bool add_issued_extensions(X509 *certificate, X509 *issuer)
{
    struct error ignored;
    X509_EXTENSION *point = request_make_distribution_point(
        "https://sti-pa.invalid/crl", "C=US, O=stirvault lab, CN=STI-PA CRL", &ignored);
    bool ok = point && X509_add_ext(certificate, point, -1) == 1 &&
              add_extension(certificate, issuer, NID_authority_key_identifier, "keyid:always") &&
              add_extension(certificate, issuer, NID_certificate_policies,
                            "DER:30:07:30:05:06:03:88:37:01");
    X509_EXTENSION_free(point);
    return ok;
}

/* Everything but the signature. Without an issuer, the certificate is its own. */
static X509 *draft(const X509_NAME *subject, EVP_PKEY *key, X509 *issuer, bool is_ca)
{
    X509 *certificate = X509_new();
    BIGNUM *serial = BN_new();
    issuer = issuer ? issuer : certificate;
    bool ok =
        certificate && serial && subject && key &&
        BN_rand(serial, SERIAL_BITS, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) == 1 &&
        BN_to_ASN1_INTEGER(serial, X509_get_serialNumber(certificate)) &&
        X509_set_version(certificate, X509_VERSION_3) == 1 &&
        X509_set_subject_name(certificate, subject) == 1 &&
        X509_set_issuer_name(certificate, X509_get_subject_name(issuer)) == 1 &&
        X509_gmtime_adj(X509_getm_notBefore(certificate), -BACKDATE_SECONDS) &&
        X509_gmtime_adj(X509_getm_notAfter(certificate), (is_ca ? CA_DAYS : LEAF_DAYS) * DAY) &&
        X509_set_pubkey(certificate, key) == 1 &&
        add_extension(certificate, issuer, NID_basic_constraints,
                      is_ca ? "critical,CA:TRUE" : "critical,CA:FALSE") &&
        add_extension(certificate, issuer, NID_key_usage,
                      is_ca ? "critical,keyCertSign" : "critical,digitalSignature") &&
        add_extension(certificate, issuer, NID_subject_key_identifier, "hash") &&
        (issuer == certificate || add_issued_extensions(certificate, issuer));
    BN_free(serial);
    if (!ok) {
        X509_free(certificate);
        return NULL;
    }
    return certificate;
}

static bool make_authority(struct authority *authority, const char *common_name,
                           const struct authority *issuer)
{
    X509_NAME *subject = request_make_name("US", "stirvault lab", common_name);
    authority->key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    authority->certificate = draft(subject, authority->key, issuer->certificate, true);
    X509_NAME_free(subject);
    return authority->certificate &&
           X509_sign(authority->certificate, issuer->key, EVP_sha256()) > 0;
}

static bool copy_extensions(X509_REQ *request, X509 *certificate)
{
    STACK_OF(X509_EXTENSION) *extensions = X509_REQ_get_extensions(request);
    bool ok = extensions != NULL;
    for (int i = 0; ok && i < sk_X509_EXTENSION_num(extensions); i++) {
        ok = X509_add_ext(certificate, sk_X509_EXTENSION_value(extensions, i), -1) == 1;
    }
    sk_X509_EXTENSION_pop_free(extensions, X509_EXTENSION_free);
    return ok;
}

bool lab_ca_issue(X509_REQ *request, struct buffer *roots, struct buffer *chain)
{
    struct authority root = {0};
    struct authority issuing = {0};
    X509 *leaf = NULL;
    if (make_authority(&root, "SHAKEN Lab ROOT", &root) &&
        make_authority(&issuing, "SHAKEN Lab Intermediate", &root)) {
        leaf = draft(X509_REQ_get_subject_name(request), X509_REQ_get0_pubkey(request),
                     issuing.certificate, false);
    }
    bool ok =
        leaf && copy_extensions(request, leaf) && X509_sign(leaf, issuing.key, EVP_sha256()) > 0;
    if (ok) {
        certificate_write(roots, root.certificate);
        certificate_write(chain, leaf);
        certificate_write(chain, issuing.certificate);
    }
    X509_free(leaf);
    X509_free(issuing.certificate);
    EVP_PKEY_free(issuing.key);
    X509_free(root.certificate);
    EVP_PKEY_free(root.key);
    return ok && !roots->failed && !chain->failed;
}
