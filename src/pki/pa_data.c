#include "pa_private.h"

#include <inttypes.h>
#include <openssl/err.h>
#include <stdlib.h>

static const struct {
    bool (*parse)(struct view bytes, struct pa_data *data, struct error *error);
    bool (*is_signed_by)(const struct pa_data *data, X509 *signer);
    bool (*check_role)(X509 *signer, const struct pa_authority *authority, struct error *error);
    bool (*open)(struct pa_data *data, const struct pa_authority *authority, struct error *error);
} KINDS[] = {
    [PA_CA_LIST] = {ca_list_parse, ca_list_is_signed_by, ca_list_check_role, ca_list_open},
    [PA_CRL] = {crl_parse, crl_is_signed_by, crl_check_role, crl_open},
};

bool pa_data_parse(enum pa_kind kind, struct view bytes, struct pa_data *data, struct error *error)
{
    data->kind = kind;
    bool ok = view_is_utf16(bytes) ? FAIL(error, "the text is UTF-16; save it as UTF-8")
                                   : KINDS[kind].parse(bytes, data, error);
    ERR_clear_error();
    return ok;
}

/* Not in strict mode, which refuses the production CRL signer. */
static bool check_path(X509 *signer, const struct pa_authority *authority, struct error *error)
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
    }
    X509_STORE_CTX_free(context);
    sk_X509_free(roots);
    sk_X509_free(others);
    return ok;
}

static bool find_signer(const struct pa_data *data, const struct pa_authority *authority,
                        struct error *error)
{
    error_set(error, "its signature does not verify with the signer's certificate");
    for (int i = 0; i < sk_X509_num(authority->signers); i++) {
        X509 *signer = sk_X509_value(authority->signers, i);
        if (!KINDS[data->kind].is_signed_by(data, signer)) {
            continue;
        }
        if (check_path(signer, authority, error) &&
            KINDS[data->kind].check_role(signer, authority, error)) {
            return true;
        }
        error_prefix(error, "its signer '%s'", name_format(X509_get_subject_name(signer)).text);
    }
    return false;
}

bool pa_data_authenticate(struct pa_data *data, const struct pa_authority *authority,
                          struct error *error)
{
    bool ok = find_signer(data, authority, error) && KINDS[data->kind].open(data, authority, error);
    ERR_clear_error();
    return ok;
}

bool pa_data_check_successor(const struct pa_data *data, const struct pa_data *held,
                             struct error *error)
{
    if (data->kind == PA_CRL) {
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
    int count = data->kind == PA_CRL ? sk_X509_REVOKED_num(X509_CRL_get_REVOKED(data->crl))
                                     : sk_X509_num(data->roots);
    return count > 0 ? count : 0;
}

void pa_data_free(struct pa_data *data)
{
    free(data->signer_url);
    buffer_free(&data->token);
    json_decref(data->payload);
    certificates_free(data->roots);
    json_decref(data->skipped);
    X509_CRL_free(data->crl);
    *data = (struct pa_data){0};
}
