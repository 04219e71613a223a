/* Whose content the callee is shown. */
#include "stirvault/judgement.h"

#include "stirvault/sip_display.h"

#include <string.h>

static bool is_listed(const struct verification *v, const char *const *spcs, size_t count)
{
    bool found = false;
    for (size_t i = 0; i < count; i++) {
        found |= v->signer->spc.text[0] && strcmp(v->signer->spc.text, spcs[i]) == 0;
    }
    return found;
}

/* Anyone on the path can add a PASSporT, and a delegate words its own. So unless the operator says
 * otherwise, only the carrier that gave the A, and answers for the caller, can name it. */
static bool may_show(const struct verification *v, const struct verification *attester)
{
    const struct config_verify *settings = &v->config->verify;
    if (!claims_third_party(&v->claims).ptr && !verification_is_delegated(v) &&
        strcmp(v->signer->spc.text, attester->signer->spc.text) == 0) {
        return !settings->brand_spcs ||
               is_listed(v, settings->brand_spcs, settings->brand_spcs_count);
    }
    return is_listed(v, settings->brand_partner_spcs, settings->brand_partner_spcs_count);
}

/* True if that has settled what is shown. */
static bool show(const struct verification *v, const struct verification *attester,
                 const struct sip_request *request, struct display *display)
{
    const struct passport_content *content = claims_content(&v->claims);
    if (!content || !verification_passed(v) || !may_show(v, attester) ||
        !party_equal(&v->claims.orig, &attester->claims.orig)) {
        return false;
    }
    if (sip_asks_for_privacy(request)) {
        return true;
    }
    content->display(&v->claims, request, display);
    return display->name.len > 0 || display->lines.len > 0;
}

/* RFC 9796 section 4 wants one account of the caller, so two are never mixed. */
void judgement_display(const struct judgement *judgement, const struct sip_request *request,
                       struct display *display)
{
    const struct verification *attester = judgement->decisive;
    if (judgement->call->source != CALL_SIP || !attester || !verification_passed(attester) ||
        attester->claims.attest != 'A') {
        return;
    }
    bool is_settled = show(attester, attester, request, display);
    for (size_t i = 0; !is_settled && i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        is_settled = verification_is_supplement(v) && show(v, attester, request, display);
    }
    if (display->name.failed || display->lines.failed) {
        display_free(display);
    }
}
