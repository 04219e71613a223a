/* The STI-PA's CRL is indirect, and its signer is under another root than the certificates that it
 * lists. OpenSSL's own CRL check wants one root for both, so the CRL is authenticated here, and
 * only OpenSSL's look-up is used. */
#include "pa_private.h"
#include "pem.h"

#include "stirvault/clock.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>

#define CLOCK_SKEW_SECONDS 300

static char *find_signer_url(const X509_CRL *crl)
{
    AUTHORITY_INFO_ACCESS *access = X509_CRL_get_ext_d2i(crl, NID_info_access, NULL, NULL);
    char *url = NULL;
    for (int i = 0; !url && i < sk_ACCESS_DESCRIPTION_num(access); i++) {
        const ACCESS_DESCRIPTION *entry = sk_ACCESS_DESCRIPTION_value(access, i);
        if (OBJ_obj2nid(entry->method) == NID_ad_ca_issuers && entry->location->type == GEN_URI) {
            url = view_dup(asn1_view(entry->location->d.uniformResourceIdentifier));
        }
    }
    AUTHORITY_INFO_ACCESS_free(access);
    return url;
}

static bool parse_der(struct view der, struct pa_data *data, struct error *error)
{
    const unsigned char *at = (const unsigned char *)der.ptr;
    data->crl = d2i_X509_CRL(NULL, &at, (long)der.len);
    if (!data->crl) {
        return FAIL(error, "the CRL is damaged");
    }
    if (view_trim(view_skip(der, (size_t)((const char *)at - der.ptr))).len > 0) {
        return FAIL(error, "something follows the CRL; list each CRL by itself");
    }
    data->signer_url = find_signer_url(data->crl);
    data->expires = asn1_unix_time(X509_CRL_get0_nextUpdate(data->crl), -1);
    return data->expires >= 0 || FAIL(error, "it has no nextUpdate");
}

bool crl_parse(struct view bytes, struct pa_data *data, struct error *error)
{
    if (pem_is_der(bytes)) {
        return parse_der(bytes, data, error);
    }
    struct buffer der = {0};
    bool ok = (pem_has_block(bytes) || FAIL(error, "no CRL found, in PEM or DER")) &&
              pem_take_block(&bytes, PEM_STRING_X509_CRL, &der, error) &&
              (!pem_has_block(bytes) ||
               FAIL(error, "something follows the CRL; list each CRL by itself")) &&
              parse_der(buffer_view(&der), data, error);
    buffer_free(&der);
    return ok;
}

/* X509_NAME_cmp, because the real CRL and its signer spell the name in different string types. */
bool crl_is_signed_by(const struct pa_data *data, X509 *signer)
{
    EVP_PKEY *key = X509_get0_pubkey(signer);
    return key &&
           X509_NAME_cmp(X509_CRL_get_issuer(data->crl), X509_get_subject_name(signer)) == 0 &&
           X509_CRL_verify(data->crl, key) == 1;
}

/* The CA flag says nothing here: it is set on the production signer, and not on the staging one.
 * France's root signs a CRL with keyCertSign alone. */
bool crl_check_role(X509 *signer, const struct pa_authority *authority, struct error *error)
{
    return (authority->shared_root && certificates_have_key(authority->roots, signer)) ||
           ((X509_get_extension_flags(signer) & EXFLAG_KUSAGE) &&
            (X509_get_key_usage(signer) & KU_CRL_SIGN)) ||
           FAIL(error, "it is not in the role of CRL signer: it lacks cRLSign");
}

static bool has_directory_name(const GENERAL_NAMES *names)
{
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(names, i);
        if (name->type == GEN_DIRNAME && X509_NAME_entry_count(name->d.directoryName) > 0) {
            return true;
        }
    }
    return false;
}

/* At an entry that it cannot decode, OpenSSL stops giving entries their issuers, and says nothing.
 * An issuer that no certificate can have would likewise pass to the entries that follow. */
static bool check_readable(const STACK_OF(X509_EXTENSION) * extensions, int nid,
                           struct error *error)
{
    int found = 0;
    void *value = X509V3_get_d2i(extensions, nid, &found, NULL);
    const char *fault = found == -2 ? "is repeated"
                        : !value    ? "cannot be decoded"
                        : nid == NID_certificate_issuer && !has_directory_name(value)
                            ? "has no directory name"
                            : NULL;
    ASN1_item_free(value, ASN1_ITEM_ptr(X509V3_EXT_get_nid(nid)->it));
    return !fault || FAIL(error, "its %s %s", OBJ_nid2sn(nid), fault);
}

/* RFC 5280 sections 5.2 and 5.3: a CRL that cannot be understood is not used at all. */
static bool check_extensions(const STACK_OF(X509_EXTENSION) * extensions, struct error *error)
{
    for (int i = 0; i < sk_X509_EXTENSION_num(extensions); i++) {
        X509_EXTENSION *extension = sk_X509_EXTENSION_value(extensions, i);
        int nid = OBJ_obj2nid(X509_EXTENSION_get_object(extension));
        bool known = nid == NID_issuing_distribution_point || nid == NID_certificate_issuer ||
                     nid == NID_authority_key_identifier || nid == NID_crl_number ||
                     nid == NID_crl_reason;
        if (nid == NID_delta_crl) {
            return FAIL(error, "it is a delta CRL, which lists only changes");
        }
        if (!known && X509_EXTENSION_get_critical(extension)) {
            return FAIL(error, "it has an unknown critical extension");
        }
        if (known && !check_readable(extensions, nid, error)) {
            return false;
        }
    }
    return true;
}

bool crl_open(struct pa_data *data, const struct pa_authority *authority, struct error *error)
{
    int64_t issued = asn1_unix_time(X509_CRL_get0_lastUpdate(data->crl), INT64_MAX);
    if (issued > authority->now + CLOCK_SKEW_SECONDS) {
        data->is_early = issued != INT64_MAX;
        return FAIL(error, "it is not valid until %s", clock_format(issued).text);
    }
    const STACK_OF(X509_REVOKED) *entries = X509_CRL_get_REVOKED(data->crl);
    bool ok = check_extensions(X509_CRL_get0_extensions(data->crl), error);
    for (int i = 0; ok && i < sk_X509_REVOKED_num(entries); i++) {
        const X509_REVOKED *entry = sk_X509_REVOKED_value(entries, i);
        ok = check_extensions(X509_REVOKED_get0_extensions(entry), error) ||
             FAIL_IN(error, "entry %d", i + 1);
    }
    /* The first look-up sorts the entries, which must not be left to an event loop. */
    X509_REVOKED *ignored = NULL;
    X509_CRL_get0_by_cert(data->crl, &ignored, sk_X509_value(authority->roots, 0));
    return ok;
}

bool pa_data_lists_only_its_own(const struct pa_data *data)
{
    const STACK_OF(X509_REVOKED) *entries = data->crl ? X509_CRL_get_REVOKED(data->crl) : NULL;
    for (int i = 0; i < sk_X509_REVOKED_num(entries); i++) {
        if (X509_REVOKED_get_ext_by_NID(sk_X509_REVOKED_value(entries, i), NID_certificate_issuer,
                                        -1) >= 0) {
            return false;
        }
    }
    return data->kind == PA_CRL && !data->shared_root && sk_X509_REVOKED_num(entries) > 0;
}

bool crl_check_successor(const X509_CRL *crl, const X509_CRL *held, struct error *error)
{
    ASN1_INTEGER *number = X509_CRL_get_ext_d2i(crl, NID_crl_number, NULL, NULL);
    ASN1_INTEGER *held_number = X509_CRL_get_ext_d2i(held, NID_crl_number, NULL, NULL);
    bool comparable = number && held_number &&
                      X509_NAME_cmp(X509_CRL_get_issuer(crl), X509_CRL_get_issuer(held)) == 0;
    int order = comparable ? ASN1_INTEGER_cmp(number, held_number) : 0;
    ASN1_INTEGER_free(number);
    ASN1_INTEGER_free(held_number);
    if (order != 0) {
        return order > 0 || FAIL(error, "its CRL number is lower than that of the CRL in use");
    }
    return ASN1_TIME_compare(X509_CRL_get0_lastUpdate(crl), X509_CRL_get0_lastUpdate(held)) >= 0 ||
           FAIL(error, "it was issued before the CRL in use");
}
