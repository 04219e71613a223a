/* The SPC token: the STI-PA's word that an account key's holder may have this SPC certified. */
#include "acme.h"

#include "stirvault/sti_pa.h"

json_t *spc_token_get(const struct acme *acme, const char *identifier, struct error *error)
{
    const struct config *config = acme->enrollment->config;
    const struct config_managed *managed = &acme->enrollment->credential->managed;
    const struct config_sti_pa *pa = &managed->sti_pa;
    struct download how = {.rules = &config->fetch, .timeout_ms = 30000};
    struct buffer password = {0};
    struct buffer authorization = {0};
    struct buffer fingerprint = {0};
    struct buffer path = {0};
    acme_write_fingerprint(acme, &fingerprint);
    buffer_printf(&path, "/api/v1/account/%s/token", pa->account ? pa->account : managed->spc);
    json_t *request = json_pack("{s{sssssbss}}", "atc", "tktype", "TNAuthList", "tkvalue",
                                identifier, "ca", false, "fingerprint", fingerprint.data);
    enroll_say(acme->enrollment, "asking the STI-PA for an SPC token for %s", managed->spc);
    bool refused = false;
    json_t *answer = acme_read_secret(pa->password_file, &password, error) &&
                             sti_pa_log_in(&how, pa->url, pa->user, password.data, &authorization,
                                           &refused, error)
                         ? sti_pa_post(&how, pa->url, buffer_view(&path).ptr, authorization.data,
                                       request, &refused, error)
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
    buffer_free(&fingerprint);
    buffer_free(&path);
    return answer;
}
