#include "schema.h"

#include "stirvault/trust.h"

#define TEXT_OF(number) #number
#define AS_TEXT(number) TEXT_OF(number)

#define OWNER struct config_login
static const struct setting LOGIN_SETTINGS[] = {
    {ONE("url", url), .read = value_base_url, .required = true},
    {ONE("user", user), .read = value_text, .required = true},
    {ONE("password-file", password), FILE_OF(value_secret_file), .required = true},
    {0},
};
#undef OWNER

static const struct section LOGIN_SECTION = {LOGIN_SETTINGS, NULL};

#define OWNER struct config_delegate_crl
static const struct setting DELEGATE_CRL_SETTINGS[] = {
    {ONE("ca", ca), FILE_OF(value_certificates), .required = true},
    {ONE("crl", crl), .read = value_dispensable_feed, .max = CRL_BYTES_MAX, .required = true},
    {0},
};
#undef OWNER

static bool finish_delegate_crl(struct reader *reader, void *object)
{
    const struct config_delegate_crl *entry = object;
    return sk_X509_num(entry->ca) <= 1 ||
           reader_fail_at(reader, "ca",
                          "must hold one certificate: that of the CA which signs the CRL");
}

static const struct section DELEGATE_CRL_SECTION = {DELEGATE_CRL_SETTINGS, finish_delegate_crl,
                                                    .is_nameless = true};

#define OWNER struct config_trust
static const struct setting TRUST_SETTINGS[] = {
    {ONE("roots", roots), FILE_OF(value_certificates)},
    {ONE("intermediates", intermediates), FILE_OF(value_certificates)},
    {ONE("domain-roots", domain_roots), FILE_OF(value_certificates)},
    {ONE("pa-roots", pa_roots), FILE_OF(value_certificates)},
    {ONE("shared-root", shared_root), .read = value_boolean},
    {ONE("ca-list", ca_list), .read = value_feed, .max = CA_LIST_BYTES_MAX},
    {ONE("ca-list-signer", ca_list_signers), FILE_OF(value_certificates)},
    {LIST("ca-list-signer-name", ca_list_signer_names), .read = value_text, .not_empty = true,
     .may_be_one = true},
    {LIST("crl", crls), .read = value_feed, .max = CRL_BYTES_MAX},
    {ONE("crl-signer", crl_signers), FILE_OF(value_certificates)},
    {LIST("delegate-crls", delegate_crls), .section = &DELEGATE_CRL_SECTION},
    {ONE("login", login), .section = &LOGIN_SECTION},
    {ONE("refresh-seconds", refresh_seconds), INTEGER(1, 86400), .fallback = "3600"},
    {ONE("grace-seconds", grace_seconds), INTEGER(0, 365 * 86400),
     .fallback = AS_TEXT(TRUST_GRACE_SECONDS)},
    {ONE("timeout-ms", timeout_ms), INTEGER(10, 600000), .fallback = "20000"},
    {0},
};
#undef OWNER

static bool finish_trust(struct reader *reader, void *object)
{
    struct config_trust *trust = object;
    trust->present = true;
    if (trust->ca_list_signer_names_count == 0) {
        static const char *const USUAL[] = {"STI-PA CA List"};
        trust->ca_list_signer_names = USUAL;
        trust->ca_list_signer_names_count = ARRAY_LEN(USUAL);
    }
    if (!reader_has_key(reader, "roots") && !trust->ca_list.location &&
        !reader_has_key(reader, "domain-roots")) {
        return reader_fail_at(reader, "roots", "is required, unless there is a ca-list");
    }
    if ((trust->ca_list.location || trust->crls_count > 0) && !reader_has_key(reader, "pa-roots")) {
        return reader_fail_at(reader, "pa-roots", "is required, to check a ca-list or a crl");
    }
    /* Otherwise a lost line would look like revocation being checked. */
    if (reader_has_key(reader, "crl-signer") && trust->crls_count == 0) {
        return reader_fail_at(reader, "crl-signer", "there is no crl for it to sign");
    }
    for (int i = 0; !trust->shared_root && i < sk_X509_num(trust->roots); i++) {
        const X509 *root = sk_X509_value(trust->roots, i);
        if (certificates_have_key(trust->pa_roots, root)) {
            return reader_fail_at(
                reader, "roots",
                "'%s' is in pa-roots too, and a root of the STI-PA must not anchor calls "
                "unless shared-root is set",
                name_format(X509_get_subject_name(root)).text);
        }
    }
    return true;
}

const struct section TRUST_SECTION = {TRUST_SETTINGS, finish_trust};

#define OWNER struct config_fetch
static const struct setting FETCH_SETTINGS[] = {
    {LIST("allow-addresses", allow_addresses), .read = value_range},
    {LIST("allow-ports", allow_ports), INTEGER(1, 65535)},
    {ONE("tls-ca-file", tls_cas), FILE_OF(value_certificates)},
    {ONE("proxy", proxy), .read = value_proxy},
    {ONE("timeout-ms", timeout_ms), INTEGER(10, 60000), .fallback = "1500"},
    {ONE("download-timeout-ms", download_timeout_ms), INTEGER(10, 120000), .fallback = "20000"},
    {ONE("x5u-check-seconds", x5u_check_seconds), INTEGER(0, 86400), .fallback = "900"},
    {ONE("cache-seconds", cache_seconds), INTEGER(1, 30 * 86400), .fallback = "86400"},
    {ONE("failure-cache-seconds", failure_cache_seconds), INTEGER(1, 3600), .fallback = "10"},
    {ONE("cache-mb", cache_mb), INTEGER(1, 16384), .fallback = "128"},
    {0},
};
#undef OWNER

const struct section FETCH_SECTION = {FETCH_SETTINGS, .has_defaults = true};

#define OWNER struct config_verify
static const struct setting VERIFY_SETTINGS[] = {
    {ONE("ignore-time", ignore_time), .read = value_boolean},
    {ONE("report-claims", report_claims), .read = value_boolean},
    {ONE("record-file", record_file), .read = value_path},
    {ONE("match-request-uri", match_request_uri), .read = value_boolean, .fallback = "true"},
    {ONE("div-freshness", div_freshness), INTEGER(1, 10800)},
    {ONE("require-shaken", require_shaken), .read = value_boolean},
    {LIST("div-spcs", signers[PASSPORT_DIV].spcs), .read = value_text},
    {LIST("priority-spcs", signers[PASSPORT_RPH].spcs), .read = value_text},
    {LIST("brand-spcs", brand_spcs), .read = value_text},
    {LIST("brand-partner-spcs", brand_partner_spcs), .read = value_text},
    {0},
};
#undef OWNER

const struct section VERIFY_SECTION = {VERIFY_SETTINGS, .has_defaults = true};

#define OWNER struct config_sip
static const struct setting SIP_SETTINGS[] = {
    {ONE("identity", identity), WORD("pai|from|from-unless-anonymous")},
    {ONE("on-failure", on_failure), WORD("continue|reject")},
    {ONE("require-identity", require_identity), .read = value_boolean},
    {ONE("ppi", ppi), WORD("compact|full")},
    {ONE("marks", marks), MARKS},
    {LIST("emergency-numbers", emergency_numbers), .read = value_digits, .max = 15},
    {0},
};
#undef OWNER

const struct section SIP_SECTION = {SIP_SETTINGS, .has_defaults = true};
