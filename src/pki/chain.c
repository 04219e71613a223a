#include "stirvault/chain.h"

#include "stirvault/clock.h"
#include "stirvault/constraints_read.h"
#include "stirvault/delegation.h"
#include "stirvault/es256.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

/* How many times larger than its text a tree of many short values is. */
#define JSON_SWELLING 24

bool chain_check_leaf(X509 *leaf, struct spc *spc, struct error *error)
{
    return tnauthlist_read_spc(leaf, spc, error) && chain_check_signer(leaf, error);
}

bool chain_check_signer(X509 *leaf, struct error *error)
{
    uint32_t flags = X509_get_extension_flags(leaf);
    if (flags & (EXFLAG_INVALID | EXFLAG_CA)) {
        return FAIL(error, flags & EXFLAG_CA ? "it is a CA" : "an extension is malformed");
    }
    if (!es256_key_fits(X509_get0_pubkey(leaf))) {
        return FAIL(error, "its key is not P-256");
    }
    if (!(flags & EXFLAG_KUSAGE) || !(X509_get_key_usage(leaf) & KU_DIGITAL_SIGNATURE)) {
        return FAIL(error, "its key usage lacks digitalSignature");
    }
    return tnauthlist_check_not_by_reference(leaf, error);
}

bool chain_check_time(struct validity validity, int64_t time, const char *what,
                      struct verdict *verdict)
{
    if (time < validity.not_before) {
        return REJECT(verdict, CAUSE_NOT_YET_VALID,
                      "The certificate is not valid until %s, which is after %s",
                      clock_format(validity.not_before).text, what);
    }
    return time < validity.not_after ||
           REJECT(verdict, CAUSE_EXPIRED, "The certificate expired at %s, which is before %s",
                  clock_format(validity.not_after).text, what);
}

/* OpenSSL does not know STIR's extensions, and would refuse one that is marked critical. */
static int excuse_stir_extensions(int ok, X509_STORE_CTX *context)
{
    if (ok || X509_STORE_CTX_get_error(context) != X509_V_ERR_UNHANDLED_CRITICAL_EXTENSION) {
        return ok;
    }
    const X509 *certificate = X509_STORE_CTX_get_current_cert(context);
    for (int i = 0; i < X509_get_ext_count(certificate); i++) {
        X509_EXTENSION *extension = X509_get_ext(certificate, i);
        if (X509_EXTENSION_get_critical(extension) && !X509_supported_extension(extension) &&
            !tnauthlist_is_extension(extension) && !constraints_is_extension(extension)) {
            return 0;
        }
    }
    return 1;
}

static bool reject_path(const X509_STORE_CTX *context, const char *anchor, int64_t now,
                        struct verdict *verdict)
{
    int code = X509_STORE_CTX_get_error(context);
    const X509 *culprit = X509_STORE_CTX_get_current_cert(context);
    if (!culprit) {
        return REJECT(verdict, CAUSE_UNTRUSTED, "%s", X509_verify_cert_error_string(code));
    }
    if (code == X509_V_ERR_CERT_HAS_EXPIRED || code == X509_V_ERR_CERT_NOT_YET_VALID) {
        if (!chain_check_time(certificate_validity(culprit), now, "the time of the check",
                              verdict)) {
            return FAIL_IN(&verdict->detail, "'%s'",
                           name_format(X509_get_subject_name(culprit)).text);
        }
    }
    bool malformed =
        code == X509_V_ERR_UNHANDLED_CRITICAL_EXTENSION || code == X509_V_ERR_INVALID_EXTENSION;
    return REJECT(verdict, malformed ? CAUSE_BAD_CERTIFICATE : CAUSE_UNTRUSTED,
                  "No valid path to a trusted %s: %s, at '%s' issued by '%s'", anchor,
                  X509_verify_cert_error_string(code),
                  name_format(X509_get_subject_name(culprit)).text,
                  name_format(X509_get_issuer_name(culprit)).text);
}

static bool reject_delegate(struct verdict *verdict)
{
    return REJECT(verdict, CAUSE_BAD_CERTIFICATE,
                  "A delegate certificate may sign only base and rcd PASSporTs, for numbers");
}

/* What the path allows its leaf. A delegate has authority only over numbers. */
static bool check_limits(struct chain *chain, const certificate_list *path, enum chain_use use)
{
    struct authority *authority = &chain->authority;
    struct error error;
    authority->is_delegate = delegation_is_on_path(path);
    if (authority->is_delegate && (use == USE_SHAKEN || use == USE_DOMAINS)) {
        return reject_delegate(&chain->verdict);
    }
    if (!delegation_check_path(path, &error) ||
        !constraints_read(sk_X509_value(path, 0), &authority->constraints, &error)) {
        return REJECT(&chain->verdict, CAUSE_BAD_CERTIFICATE, "The certificate is refused: %s",
                      error.text);
    }
    if (authority->is_delegate) {
        chain->spc = delegation_find_spc(path);
    }
    return true;
}

/* The rules for a path that OpenSSL has accepted, leaf first. */
static bool check_path(struct chain *chain, const certificate_list *path, const struct trust *trust,
                       enum chain_use use)
{
    chain->validity = (struct validity){INT64_MIN, INT64_MAX};
    for (int i = 0; i < sk_X509_num(path); i++) {
        chain->validity =
            validity_overlap(chain->validity, certificate_validity(sk_X509_value(path, i)));
    }
    const X509_NAME *subject = X509_get_subject_name(sk_X509_value(path, 0));
    chain->organization = name_part(subject, NID_organizationName);
    chain->common_name = name_part(subject, NID_commonName);
    chain->horizon = trust_find_horizon(trust, path);
    return check_limits(chain, path, use) && trust_check_path(trust, path, &chain->verdict);
}

/* What was served, and what it is judged by. */
struct evidence {
    X509 *leaf;
    certificate_list *served;
    const struct trust *trust;
    int64_t now;
};

/* The one place where a chain becomes good. */
static void validate_path(struct chain *chain, const struct evidence *evidence, enum chain_use use)
{
    const struct trust *trust = evidence->trust;
    X509_STORE *roots = use == USE_DOMAINS ? trust_domain_store(trust) : trust_store(trust);
    const char *anchor = use == USE_DOMAINS ? "domain root" : "STI-CA";
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    bool ok = context && X509_STORE_CTX_init(context, roots, evidence->leaf, evidence->served) == 1;
    if (ok) {
        X509_STORE_CTX_set_time(context, 0, evidence->now);
        X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(context),
                                         CERTIFICATE_SECURITY_LEVEL);
        X509_STORE_CTX_set_verify_cb(context, excuse_stir_extensions);
        ok = X509_verify_cert(context) == 1
                 ? check_path(chain, X509_STORE_CTX_get0_chain(context), trust, use)
                 : reject_path(context, anchor, evidence->now, &chain->verdict);
    }
    X509_STORE_CTX_free(context);
    chain->prepared = ok ? es256_prepare(X509_get0_pubkey(evidence->leaf)) : NULL;
    if (chain->prepared) {
        chain->verdict.cause = CAUSE_NONE;
    }
}

static struct chain *new_unjudged(void)
{
    static const struct verdict UNJUDGED = {CAUSE_UNTRUSTED, {"Out of memory"}};
    return chain_failed(&UNJUDGED);
}

/* Reads the names that the leaf has for that use. */
static bool check_leaf_for(struct chain *chain, X509 *leaf, enum chain_use use, struct error *error)
{
    struct authority *authority = &chain->authority;
    if (use == USE_SHAKEN) {
        authority->numbers.has_spc = true;
        return chain_check_leaf(leaf, &chain->spc, error);
    }
    return (use != USE_NUMBERS || tnauthlist_read_scope(leaf, &authority->numbers, error)) &&
           (use != USE_DOMAINS || authority_read_domains(leaf, authority) ||
            FAIL(error, "out of memory")) &&
           chain_check_signer(leaf, error);
}

/* False if the leaf is of another kind, whatever its path. */
static bool judge_for(struct chain *chain, const struct evidence *evidence, enum chain_use use)
{
    static const char *const KINDS[USE_COUNT] = {
        [USE_SHAKEN] = "SHAKEN certificate",
        [USE_NUMBERS] = "certificate for numbers",
        [USE_DOMAINS] = "certificate for a domain",
        [USE_THIRD_PARTY] = "third party's certificate",
    };
    struct error error;
    if (!check_leaf_for(chain, evidence->leaf, use, &error)) {
        return REJECT(&chain->verdict, CAUSE_BAD_CERTIFICATE, "Not a %s: %s", KINDS[use],
                      error.text);
    }
    validate_path(chain, evidence, use);
    return true;
}

static void add_judgement(struct chain *chain, const struct evidence *evidence, enum chain_use use)
{
    struct chain *other = chain->for_use[use] = new_unjudged();
    chain->der.failed |= !other;
    if (other) {
        judge_for(other, evidence, use);
    }
    if (other && other->spc.text[0]) {
        chain->spc = other->spc;
    }
}

static void judge_uses(struct chain *chain, const struct evidence *evidence)
{
    if (!judge_for(chain, evidence, USE_SHAKEN) || chain->authority.is_delegate) {
        add_judgement(chain, evidence, USE_NUMBERS);
    }
    const struct chain *numbers = chain->for_use[USE_NUMBERS];
    if (numbers && numbers->authority.is_delegate) {
        reject_delegate(&chain->verdict);
    }
    if (!tnauthlist_is_present(evidence->leaf)) {
        add_judgement(chain, evidence, USE_THIRD_PARTY);
    }
    if (trust_domain_store(evidence->trust)) {
        add_judgement(chain, evidence, USE_DOMAINS);
    }
}

static void keep_der(struct buffer *der, const certificate_list *served)
{
    for (int i = 0; i < sk_X509_num(served); i++) {
        int len = i2d_X509(sk_X509_value(served, i), NULL);
        unsigned char *at = len > 0 ? (unsigned char *)buffer_extend(der, (size_t)len) : NULL;
        der->failed |= !at || i2d_X509(sk_X509_value(served, i), &at) != len;
    }
}

static bool judge_certificates(struct chain *chain, certificate_list *served,
                               const struct trust *trust, int64_t now)
{
    struct verdict *verdict = &chain->verdict;
    if (sk_X509_num(served) > CHAIN_CERTIFICATES_MAX) {
        return REJECT(verdict, CAUSE_TOO_LARGE, "More than the limit of %d certificates",
                      CHAIN_CERTIFICATES_MAX);
    }
    keep_der(&chain->der, served);
    struct error error;
    X509 *leaf = certificates_find_leaf(served, &error);
    if (!leaf) {
        return REJECT(verdict, CAUSE_BAD_CERTIFICATE, "Not a SHAKEN chain: %s", error.text);
    }
    chain->der.failed |= !certificate_identify(leaf, &chain->leaf) ||
                         !certificates_add(served, trust_intermediates(trust));
    judge_uses(chain, &(struct evidence){leaf, served, trust, now});
    return true;
}

static bool judge(struct chain *chain, struct view body, const struct trust *trust, int64_t now)
{
    if (body.len > CHAIN_BYTES_MAX) {
        return REJECT(&chain->verdict, CAUSE_TOO_LARGE, "Larger than the limit of %d KiB",
                      CHAIN_BYTES_MAX / 1024);
    }
    struct error error;
    certificate_list *served = certificates_parse(body, &error);
    bool ok = served ? judge_certificates(chain, served, trust, now)
                     : REJECT(&chain->verdict, CAUSE_NOT_A_CERTIFICATE,
                              "Not a certificate chain: %s", error.text);
    certificates_free(served);
    ERR_clear_error();
    return ok;
}

struct chain *chain_failed(const struct verdict *verdict)
{
    struct chain *chain = calloc(1, sizeof *chain);
    if (chain) {
        atomic_init(&chain->holders, 1);
        chain->verdict = *verdict;
    }
    return chain;
}

struct chain *chain_judge(struct view body, const struct trust *trust, int64_t now)
{
    struct chain *chain = new_unjudged();
    if (!chain) {
        return NULL;
    }
    chain->trust_serial = trust_serial(trust);
    judge(chain, body, trust, now);
    if (chain->der.failed) {
        chain_release(chain);
        return NULL;
    }
    return chain;
}

struct chain *chain_hold(struct chain *chain)
{
    if (chain) {
        atomic_fetch_add(&chain->holders, 1);
    }
    return chain;
}

static void free_judgement(struct chain *chain)
{
    if (chain) {
        EVP_PKEY_CTX_free(chain->prepared);
        authority_free(&chain->authority);
        buffer_free(&chain->der);
        free(chain);
    }
}

void chain_release(struct chain *chain)
{
    if (chain && atomic_fetch_sub(&chain->holders, 1) == 1) {
        for (size_t use = 0; use < USE_COUNT; use++) {
            free_judgement(chain->for_use[use]);
        }
        free_judgement(chain);
    }
}

const struct chain *chain_for(const struct chain *chain, enum chain_use use,
                              struct verdict *verdict)
{
    if (use == USE_DOMAINS && !chain->for_use[use] && chain->der.len > 0) {
        *verdict =
            (struct verdict){CAUSE_UNTRUSTED, {"No domain root vouches for the certificate"}};
        return NULL;
    }
    /* A third party may use any certificate that is good for numbers. */
    const struct chain *other =
        chain->for_use[use == USE_THIRD_PARTY && !chain->for_use[use] ? USE_NUMBERS : use];
    const struct chain *judged = other ? other : chain;
    if (!judged->prepared) {
        *verdict = judged->verdict;
        return NULL;
    }
    return judged;
}

static int64_t good_until(const struct chain *judged)
{
    return judged->verdict.cause == CAUSE_NONE ? judged->validity.not_after : 0;
}

int64_t chain_good_until(const struct chain *chain)
{
    int64_t until = good_until(chain);
    for (size_t use = 0; use < USE_COUNT; use++) {
        int64_t other = chain->for_use[use] ? good_until(chain->for_use[use]) : 0;
        until = other > until ? other : until;
    }
    return until;
}

static size_t size_of_judgement(const struct chain *judged)
{
    const json_t *constraints = judged->authority.constraints;
    return sizeof *judged + judged->der.capacity +
           (constraints ? json_dumpb(constraints, NULL, 0, JSON_COMPACT) * JSON_SWELLING : 0);
}

size_t chain_size(const struct chain *chain)
{
    size_t size = size_of_judgement(chain);
    for (size_t use = 0; use < USE_COUNT; use++) {
        size += chain->for_use[use] ? size_of_judgement(chain->for_use[use]) : 0;
    }
    return size;
}

bool chain_is_outdated(const struct chain *chain, const struct trust *trust)
{
    return chain->der.len > 0 && chain->trust_serial < trust_serial(trust);
}
