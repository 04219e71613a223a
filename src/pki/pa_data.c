#include "pa_private.h"

#include "stirvault/tnauthlist.h"

#include <inttypes.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

static const struct {
    const char *word;
    bool (*parse)(struct view bytes, struct pa_data *data, struct error *error);
    bool (*is_signed_by)(const struct pa_data *data, X509 *signer);
    bool (*check_role)(X509 *signer, const struct pa_authority *authority, struct error *error);
    bool (*open)(struct pa_data *data, const struct pa_authority *authority, struct error *error);
} KINDS[] = {
    [PA_CA_LIST] = {"ca-list", ca_list_parse, ca_list_is_signed_by, ca_list_check_role,
                    ca_list_open},
    [PA_CRL] = {"crl", crl_parse, crl_is_signed_by, crl_check_role, crl_open},
    [PA_DELEGATE_CRL] = {"delegate-crl", crl_parse, crl_is_signed_by, crl_check_role, crl_open},
};

const char *pa_kind_word(enum pa_kind kind)
{
    return KINDS[kind].word;
}

bool pa_data_parse(enum pa_kind kind, struct view bytes, struct pa_data *data, struct error *error)
{
    data->kind = kind;
    bool ok = view_is_utf16(bytes) ? FAIL(error, "the text is UTF-16; save it as UTF-8")
                                   : KINDS[kind].parse(bytes, data, error);
    ERR_clear_error();
    return ok;
}

/* Carriers and their CAs choose their own names, so a signer is known by its place. Under a shared
 * root, all that an STI-CA issues is a step further down. */
static bool check_place(const certificate_list *path, const struct pa_authority *authority,
                        struct error *error)
{
    for (int i = 0; i < sk_X509_num(path); i++) {
        if (tnauthlist_is_present(sk_X509_value(path, i))) {
            return FAIL(error, "it is a carrier's: its path has a TNAuthList");
        }
    }
    if (!authority->shared_root || sk_X509_num(path) == 1) {
        return true;
    }
    if (sk_X509_num(path) > 2) {
        return FAIL(error, "it was not issued by the shared root itself");
    }
    return X509_check_ca(sk_X509_value(path, 0)) == 0 ||
           FAIL(error, "it is a CA under the shared root, and not a signer of the STI-PA");
}

static void note_signer(struct pa_data *data, const certificate_list *path,
                        const struct pa_authority *authority)
{
    data->is_early = false;
    data->signer = sk_X509_value(path, 0);
    X509_up_ref(data->signer);
    if (authority->shared_root) {
        data->shared_root = sk_X509_value(path, sk_X509_num(path) - 1);
        X509_up_ref(data->shared_root);
    }
}

/* Not in strict mode, which refuses the production CRL signer. */
static bool check_signer(struct pa_data *data, X509 *signer, const struct pa_authority *authority,
                         struct error *error)
{
    X509_STORE_CTX *context = X509_STORE_CTX_new();
    certificate_list *roots = sk_X509_dup(authority->roots);
    certificate_list *others = sk_X509_dup(authority->signers);
    bool ok =
        (context && roots && others && X509_STORE_CTX_init(context, NULL, signer, others) == 1) ||
        FAIL(error, "out of memory");
    if (ok) {
        X509_STORE_CTX_set0_trusted_stack(context, roots);
        X509_STORE_CTX_set_time(context, 0, authority->now);
        X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(context),
                                         CERTIFICATE_SECURITY_LEVEL);
        ok = X509_verify_cert(context) == 1 ||
             FAIL(error, "it has no valid path to pa-roots: %s",
                  X509_verify_cert_error_string(X509_STORE_CTX_get_error(context)));
        data->is_early |= X509_STORE_CTX_get_error(context) == X509_V_ERR_CERT_NOT_YET_VALID;
    }
    ok = ok && check_place(X509_STORE_CTX_get0_chain(context), authority, error) &&
         KINDS[data->kind].check_role(signer, authority, error);
    if (ok) {
        note_signer(data, X509_STORE_CTX_get0_chain(context), authority);
    }
    X509_STORE_CTX_free(context);
    sk_X509_free(roots);
    sk_X509_free(others);
    return ok;
}

/* It needs no path here: its CRL counts only on a valid path that has its key. */
static bool check_delegating_ca(struct pa_data *data, X509 *signer,
                                const struct pa_authority *authority, struct error *error)
{
    if (!tnauthlist_is_present(signer)) {
        return FAIL(error, "it has no TNAuthList, so it issues no delegate certificates");
    }
    bool ok = KINDS[data->kind].check_role(signer, authority, error) && X509_up_ref(signer) == 1;
    data->signer = ok ? signer : NULL;
    return ok;
}

static bool find_signer(struct pa_data *data, const certificate_list *candidates,
                        const struct pa_authority *authority, struct error *error)
{
    for (int i = 0; i < sk_X509_num(candidates); i++) {
        X509 *signer = sk_X509_value(candidates, i);
        if (!KINDS[data->kind].is_signed_by(data, signer)) {
            continue;
        }
        if ((data->kind == PA_DELEGATE_CRL ? check_delegating_ca
                                           : check_signer)(data, signer, authority, error)) {
            return true;
        }
        error_prefix(error, "its signer '%s'", name_format(X509_get_subject_name(signer)).text);
    }
    return false;
}

static void forget_signer(struct pa_data *data)
{
    X509_free(data->signer);
    X509_free(data->shared_root);
    data->signer = data->shared_root = NULL;
    data->is_early = false;
}

bool pa_data_authenticate(struct pa_data *data, const struct pa_authority *authority,
                          struct error *error)
{
    forget_signer(data);
    error_set(error, "its signature does not verify with the signer's certificate");
    bool root_may_sign =
        data->kind == PA_DELEGATE_CRL || (authority->shared_root && data->kind == PA_CRL);
    bool ok = ((root_may_sign && find_signer(data, authority->roots, authority, error)) ||
               find_signer(data, authority->signers, authority, error)) &&
              KINDS[data->kind].open(data, authority, error);
    ERR_clear_error();
    return ok;
}

static bool is_roots_crl(const struct pa_data *data)
{
    return data->crl && data->shared_root && X509_cmp(data->signer, data->shared_root) == 0;
}

bool pa_data_revokes_by_serial(const struct pa_data *data)
{
    return data->crl && data->shared_root && !is_roots_crl(data);
}

bool pa_data_check_not_disowned(const struct pa_data *data, const struct pa_data *other,
                                struct error *error)
{
    X509_REVOKED *entry = NULL;
    return !data->signer || data->kind == PA_DELEGATE_CRL || is_roots_crl(data) ||
           !is_roots_crl(other) || X509_CRL_get0_by_cert(other->crl, &entry, data->signer) != 1 ||
           FAIL(error, "its signer '%s' has been revoked",
                name_format(X509_get_subject_name(data->signer)).text);
}

bool pa_data_check_successor(const struct pa_data *data, const struct pa_data *held,
                             struct error *error)
{
    if (is_roots_crl(data) != is_roots_crl(held)) {
        return FAIL(error, "of it and the CRL in use, only one is signed by the shared root");
    }
    if (data->crl) {
        return crl_check_successor(data->crl, held->crl, error);
    }
    if (data->sequence < held->sequence) {
        return FAIL(error, "its sequence %" PRId64 " is lower than the %" PRId64 " in use",
                    data->sequence, held->sequence);
    }
    return data->sequence > held->sequence || data->expires >= held->expires ||
           FAIL(error, "it has the sequence of the list in use, and expires before it");
}

int pa_data_count(const struct pa_data *data)
{
    int count =
        data->crl ? sk_X509_REVOKED_num(X509_CRL_get_REVOKED(data->crl)) : sk_X509_num(data->roots);
    return count > 0 ? count : 0;
}

void pa_data_free(struct pa_data *data)
{
    forget_signer(data);
    free(data->signer_url);
    buffer_free(&data->token);
    json_decref(data->payload);
    certificates_free(data->roots);
    json_decref(data->skipped);
    X509_CRL_free(data->crl);
    *data = (struct pa_data){0};
}
