#include "stirvault/lint.h"

#include "stirvault/constraints_read.h"
#include "stirvault/delegation.h"
#include "stirvault/es256.h"

#include <ctype.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <string.h>

enum role {
    LEAF = 1,
    INTERMEDIATE = 2,
    ROOT = 4,
    DELEGATE = 8,
    DELEGATING_CA = 16,
    CA = INTERMEDIATE | ROOT,
    ISSUED = LEAF | INTERMEDIATE,
    SHAKEN = LEAF | CA,
    DELEGATED = DELEGATE | DELEGATING_CA,
    ANY = SHAKEN | DELEGATED,
};

static enum role role_of(X509 *certificate)
{
    uint32_t flags = X509_get_extension_flags(certificate);
    return !(flags & EXFLAG_CA) ? LEAF : (flags & EXFLAG_SI) ? ROOT : INTERMEDIATE;
}

static bool has(const X509 *certificate, int nid)
{
    return X509_get_ext_by_NID(certificate, nid, -1) >= 0;
}

static bool is_critical(const X509 *certificate, int nid)
{
    return X509_EXTENSION_get_critical(
        X509_get_ext(certificate, X509_get_ext_by_NID(certificate, nid, -1)));
}

static struct name_text subject_part(const X509 *certificate, int nid)
{
    return name_part(X509_get_subject_name(certificate), nid);
}

static bool is_version_3(X509 *certificate)
{
    return X509_get_version(certificate) == X509_VERSION_3;
}

static bool has_long_serial(X509 *certificate)
{
    const ASN1_INTEGER *serial = X509_get0_serialNumber(certificate);
    int len = ASN1_STRING_length(serial);
    return ASN1_STRING_type(serial) == V_ASN1_INTEGER &&
           (len > 8 || (len == 8 && ASN1_STRING_get0_data(serial)[0] >= 0x80));
}

static bool is_signed_by_ecdsa(X509 *certificate)
{
    int nid = X509_get_signature_nid(certificate);
    int parameters = 0;
    X509_ALGOR_get0(NULL, &parameters, NULL, X509_get0_tbs_sigalg(certificate));
    return (nid == NID_ecdsa_with_SHA256 || nid == NID_ecdsa_with_SHA384) &&
           parameters == V_ASN1_UNDEF;
}

static bool has_p256_key(X509 *certificate)
{
    return es256_key_fits(X509_get0_pubkey(certificate));
}

static bool has_ca_key(X509 *certificate)
{
    char group[32] = "";
    const EVP_PKEY *key = X509_get0_pubkey(certificate);
    return es256_key_fits(key) ||
           (key && EVP_PKEY_get_group_name(key, group, sizeof group, NULL) == 1 &&
            strcmp(group, SN_secp384r1) == 0);
}

static bool has_country(X509 *certificate)
{
    return strlen(subject_part(certificate, NID_countryName).text) == 2;
}

static bool has_organization(X509 *certificate)
{
    return subject_part(certificate, NID_organizationName).text[0] != '\0';
}

static struct spc spc_of(const X509 *certificate)
{
    struct spc spc;
    struct error ignored;
    tnauthlist_read_spc(certificate, &spc, &ignored);
    return spc;
}

static bool has_one_spc(X509 *certificate)
{
    return spc_of(certificate).text[0] != '\0';
}

static bool has_plain_spc(X509 *certificate)
{
    struct error ignored;
    return spc_check(spc_of(certificate).text, &ignored);
}

static bool names_its_spc(X509 *certificate)
{
    char wanted[sizeof "SHAKEN " + SPC_LEN_MAX];
    snprintf(wanted, sizeof wanted, "SHAKEN %s", spc_of(certificate).text);
    struct name_text name = subject_part(certificate, NID_commonName);
    const char *found = strstr(name.text, wanted);
    return has_one_spc(certificate) && found && !isalnum((unsigned char)found[strlen(wanted)]);
}

static bool names_shaken(X509 *certificate)
{
    return strstr(subject_part(certificate, NID_commonName).text, "SHAKEN") != NULL;
}

static bool names_root(X509 *certificate)
{
    return strcasestr(subject_part(certificate, NID_commonName).text, "ROOT") != NULL;
}

static bool has_no_tnauthlist(X509 *certificate)
{
    return !tnauthlist_is_present(certificate);
}

static bool has_critical_constraints(X509 *certificate)
{
    return is_critical(certificate, NID_basic_constraints);
}

static bool has_exact_usage(X509 *certificate)
{
    return is_critical(certificate, NID_key_usage) &&
           X509_get_key_usage(certificate) ==
               (role_of(certificate) == LEAF ? KU_DIGITAL_SIGNATURE : KU_KEY_CERT_SIGN);
}

static bool has_key_identifier(X509 *certificate)
{
    const ASN1_OCTET_STRING *identifier = X509_get0_subject_key_id(certificate);
    unsigned char hash[EVP_MAX_MD_SIZE];
    unsigned len = 0;
    return identifier && X509_pubkey_digest(certificate, EVP_sha1(), hash, &len) == 1 &&
           view_equal(asn1_view(identifier), (struct view){(const char *)hash, len});
}

static bool has_authority_identifier(X509 *certificate)
{
    const ASN1_OCTET_STRING *authority = X509_get0_authority_key_id(certificate);
    const ASN1_OCTET_STRING *own = X509_get0_subject_key_id(certificate);
    return role_of(certificate) != ROOT
               ? authority != NULL
               : !authority || (own && ASN1_OCTET_STRING_cmp(authority, own) == 0);
}

static bool has_distribution_point(X509 *certificate)
{
    CRL_DIST_POINTS *points =
        X509_get_ext_d2i(certificate, NID_crl_distribution_points, NULL, NULL);
    const DIST_POINT *point =
        sk_DIST_POINT_num(points) == 1 ? sk_DIST_POINT_value(points, 0) : NULL;
    bool ok = point && point->distpoint && point->CRLissuer;
    CRL_DIST_POINTS_free(points);
    return ok;
}

static bool has_one_policy(X509 *certificate)
{
    CERTIFICATEPOLICIES *policies =
        X509_get_ext_d2i(certificate, NID_certificate_policies, NULL, NULL);
    bool ok = sk_POLICYINFO_num(policies) == 1;
    CERTIFICATEPOLICIES_free(policies);
    return ok;
}

static bool has_no_issued_extensions(X509 *certificate)
{
    return !has(certificate, NID_certificate_policies) &&
           !has(certificate, NID_crl_distribution_points);
}

static bool has_nothing_else_critical(X509 *certificate)
{
    int allowed =
        is_critical(certificate, NID_basic_constraints) + is_critical(certificate, NID_key_usage);
    for (int i = 0; i < X509_get_ext_count(certificate); i++) {
        allowed -= X509_EXTENSION_get_critical(X509_get_ext(certificate, i));
    }
    return allowed == 0;
}

static bool has_no_other_extension(X509 *certificate)
{
    static const int ALLOWED[] = {NID_basic_constraints,       NID_key_usage,
                                  NID_subject_key_identifier,  NID_authority_key_identifier,
                                  NID_crl_distribution_points, NID_certificate_policies};
    int known = tnauthlist_is_present(certificate);
    for (size_t i = 0; i < ARRAY_LEN(ALLOWED); i++) {
        known += has(certificate, ALLOWED[i]);
    }
    return known == X509_get_ext_count(certificate);
}

static bool has_scope(X509 *certificate)
{
    struct tn_scope scope;
    struct error ignored;
    bool ok = tnauthlist_read_scope(certificate, &scope, &ignored);
    number_table_free(scope.listed);
    return ok;
}

static bool has_no_reference(X509 *certificate)
{
    struct error ignored;
    return tnauthlist_check_not_by_reference(certificate, &ignored);
}

static bool has_no_claim_constraints(X509 *certificate)
{
    return !constraints_are_present(certificate);
}

static bool has_sound_claim_constraints(X509 *certificate)
{
    json_t *constraints = NULL;
    struct error ignored;
    constraints_read(certificate, &constraints, &ignored);
    bool ok = constraints || !constraints_are_present(certificate);
    json_decref(constraints);
    return ok;
}

static bool has_delegating_usage(X509 *certificate)
{
    return is_critical(certificate, NID_key_usage) &&
           (X509_get_key_usage(certificate) | KU_CRL_SIGN) == (KU_KEY_CERT_SIGN | KU_CRL_SIGN);
}

static const struct {
    const char *name;
    enum role roles;
    bool (*holds)(X509 *certificate);
    const char *text;
} RULES[] = {
    {"version", ANY, is_version_3, "it is X.509 version 3"},
    {"serial", ANY, has_long_serial, "its serial is positive and has 64 bits or more"},
    {"signature", ANY, is_signed_by_ecdsa,
     "it is signed by ECDSA with SHA-256 or SHA-384, with no parameters"},
    {"key", LEAF | DELEGATE, has_p256_key, "its key is P-256"},
    {"key", CA | DELEGATING_CA, has_ca_key, "its key is P-256 or P-384"},
    {"subject-country", ANY, has_country, "its subject has one country"},
    {"subject-organization", ANY, has_organization, "its subject has one organization"},
    {"subject-name", LEAF, names_its_spc, "its common name has 'SHAKEN' and its SPC"},
    {"subject-name", CA, names_shaken, "its common name has 'SHAKEN'"},
    {"subject-root", ROOT, names_root, "its common name has 'ROOT'"},
    {"tnauthlist", LEAF, has_one_spc, "its TNAuthList is exactly one well-formed SPC"},
    {"tnauthlist", CA, has_no_tnauthlist, "it has no TNAuthList"},
    {"tnauthlist", DELEGATED, has_scope, "it has a well-formed TNAuthList"},
    {"list-by-reference", ANY, has_no_reference, "it gives no number list by reference"},
    {"claim-constraints", LEAF | DELEGATE, has_sound_claim_constraints,
     "any claim constraints are in one well-formed extension, and exclude no base claim"},
    {"claim-constraints", CA | DELEGATING_CA, has_no_claim_constraints,
     "it has no claim constraints"},
    {"spc", LEAF, has_plain_spc, "its SPC is digits and capital letters"},
    {"basic-constraints", ANY, has_critical_constraints,
     "its basicConstraints is present and critical"},
    {"key-usage", LEAF | DELEGATE, has_exact_usage,
     "its keyUsage is critical, and digitalSignature alone"},
    {"key-usage", CA, has_exact_usage, "its keyUsage is critical, and keyCertSign alone"},
    {"key-usage", DELEGATING_CA, has_delegating_usage,
     "its keyUsage is critical, and keyCertSign with at most cRLSign"},
    {"subject-key-id", ANY, has_key_identifier,
     "its subject key identifier is the SHA-1 of its key"},
    {"authority-key-id", ISSUED | DELEGATED, has_authority_identifier,
     "it has an authority key identifier"},
    {"authority-key-id", ROOT, has_authority_identifier, "any authority key identifier is its own"},
    {"crl-distribution-point", ISSUED, has_distribution_point,
     "it has one CRL distribution point, with a cRLIssuer"},
    {"policy", ISSUED, has_one_policy, "it has exactly one certificate policy"},
    {"root-extensions", ROOT, has_no_issued_extensions,
     "it has no policy and no CRL distribution point"},
    {"critical", ANY, has_nothing_else_critical, "only basicConstraints and keyUsage are critical"},
    {"other-extensions", SHAKEN, has_no_other_extension, "it has no extension outside the profile"},
};

static enum role role_in(const certificate_list *chain, X509 *certificate)
{
    enum role role = role_of(certificate);
    if (role == ROOT || !delegation_is_meant(chain)) {
        return role;
    }
    certificate_list *path = certificates_path(chain, certificate);
    bool delegates = tnauthlist_is_present(certificate) || delegation_is_on_path(path);
    certificates_free(path);
    return role == LEAF ? DELEGATE : delegates ? DELEGATING_CA : role;
}

static const char *name_role(enum role role)
{
    return role == LEAF            ? "leaf"
           : role == ROOT          ? "root"
           : role == DELEGATE      ? "delegate"
           : role == DELEGATING_CA ? "delegating-ca"
                                   : "intermediate";
}

static void add_result(json_t *results, const char *rule, bool ok, const char *text)
{
    json_array_append_new(results, json_pack("{sssbss}", "rule", rule, "ok", ok, "text", text));
}

json_t *lint_certificate(const certificate_list *chain, X509 *certificate)
{
    enum role role = role_in(chain, certificate);
    json_t *results = json_array();
    for (size_t i = 0; i < ARRAY_LEN(RULES); i++) {
        if (RULES[i].roles & role) {
            add_result(results, RULES[i].name, RULES[i].holds(certificate), RULES[i].text);
        }
    }
    const X509 *issuer = certificates_find_issuer(chain, certificate);
    struct error ignored;
    if ((role & DELEGATED) && issuer && tnauthlist_is_present(issuer)) {
        add_result(results, "scope", tnauthlist_encompasses(issuer, certificate, &ignored),
                   "its issuer's TNAuthList encompasses its own");
    }
    ERR_clear_error();
    return json_pack("{ss ss so}", "role", name_role(role), "subject",
                     name_format(X509_get_subject_name(certificate)).text, "rules", results);
}
