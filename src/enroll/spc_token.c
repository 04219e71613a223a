/* The SPC token: the STI-PA's word that an account key's holder may have this SPC certified. */
#include "acme.h"

#include "stirvault/encoding.h"
#include "stirvault/sti_pa.h"
#include "stirvault/tnauthlist.h"

/* The STI-PA's clients send padded base64, however the CA wants its identifier spelt. */
static json_t *make_request(const struct acme *acme, const char *spc)
{
    X509_EXTENSION *list = tnauthlist_make(spc);
    struct buffer value = {0};
    struct buffer fingerprint = {0};
    if (list) {
        base64_encode(&value, asn1_view(X509_EXTENSION_get_data(list)));
    }
    acme_write_fingerprint(acme, &fingerprint);
    json_t *request = json_pack("{s{sssssbss}}", "atc", "tktype", "TNAuthList", "tkvalue",
                                value.data, "ca", false, "fingerprint", fingerprint.data);
    X509_EXTENSION_free(list);
    buffer_free(&value);
    buffer_free(&fingerprint);
    return request;
}

json_t *spc_token_get(const struct acme *acme, struct error *error)
{
    const struct config *config = acme->enrollment->config;
    const struct config_managed *managed = &acme->enrollment->credential->managed;
    const struct config_sti_pa *pa = &managed->sti_pa;
    struct download how = {.rules = &config->fetch, .timeout_ms = 30000};
    struct buffer password = {0};
    struct buffer authorization = {0};
    struct buffer path = {0};
    buffer_printf(&path, "/api/v1/account/%s/token", pa->account ? pa->account : managed->spc);
    json_t *request = make_request(acme, managed->spc);
    enroll_say(acme->enrollment, "asking the STI-PA for an SPC token for %s", managed->spc);
    struct setback setback;
    json_t *answer = acme_read_secret(pa->password_file, &password, error) &&
                             sti_pa_log_in(&how, pa->url, pa->user, password.data, &authorization,
                                           &setback, error)
                         ? sti_pa_post(&how, pa->url, buffer_view(&path).ptr, authorization.data,
                                       request, &setback, error)
                         : NULL;
    if (answer && !json_member(answer, "token").ptr) {
        error_set(error, "the STI-PA's answer has no token");
        json_decref(answer);
        answer = NULL;
    }
    if (!answer) {
        error_prefix(error, "cannot get an SPC token");
    }
    json_decref(request);
    buffer_free(&password);
    buffer_free(&authorization);
    buffer_free(&path);
    return answer;
}
