#include "treatment.h"

#include <stdio.h>
#include <string.h>

const struct rejection REJECTION_OF_LISTED = {
    603, "Decline", "Reason: SIP;cause=603;text=\"" DO_NOT_ORIGINATE "\""};

static bool has_text(const char *const *texts, size_t count, const char *text)
{
    for (size_t i = 0; i < count; i++) {
        if (view_is_nocase(view_of(text), texts[i])) {
            return true;
        }
    }
    return false;
}

/* A caller in doubt is held against a call, and never in its favour. */
static bool may_be_from(const struct number_table *numbers, const struct sip_request *sip)
{
    bool found = number_table_holds(numbers, &sip->call.from.tn);
    for (size_t i = 0; i < ARRAY_LEN(sip->suspects); i++) {
        found |= number_table_holds(numbers, &sip->suspects[i]);
    }
    return found;
}

static bool is_listed_number(const struct request *request, const struct number *caller)
{
    return dno_holds(&request->roster->do_not_originate, request->config,
                     request_dial_plan(request), caller);
}

static bool may_be_listed(const struct request *request, const struct sip_request *sip)
{
    bool found = is_listed_number(request, &sip->call.from.tn);
    for (size_t i = 0; i < ARRAY_LEN(sip->suspects); i++) {
        found |= is_listed_number(request, &sip->suspects[i]);
    }
    return found;
}

/* To is whatever the caller wrote, so it counts only where no Request-URI is shown. */
static struct party find_callee(const struct call *call)
{
    bool has_target = call->doubts[CALL_TARGET] || party_text(&call->target)[0];
    return has_target || parties_count(&call->to) != 1 ? call->target : parties_at(&call->to, 0);
}

static bool is_emergency(const struct request *request, const struct party *callee)
{
    struct sip_rules rules = request_sip_rules(request);
    return party_is_emergency(callee, rules.plan, rules.emergency);
}

static void tell(const struct request *request, const char *rule, const char *action)
{
    const struct observer *observer = &request->service->observer;
    observer->ruled(observer->context, rule, action);
}

/* Anyone can write a signer's x5u and a level, so they count only from a pass. And a delegate's SPC
 * is that of a carrier which may never have seen the call. */
static bool names_signer(const struct verification *v)
{
    return verification_passed(v) && !verification_is_supplement(v) &&
           !verification_is_delegated(v);
}

/* A diversion counts for no more than what it diverts. */
static bool has_signer(const struct config_rule *rule, const struct judgement *judgement)
{
    bool found = false;
    bool has_original = false;
    for (size_t i = 0; i < judgement->count; i++) {
        const struct verification *v = &judgement->each[i];
        if (names_signer(v)) {
            has_original |= v->claims.type != PASSPORT_DIV;
            found |= (!rule->spcs || has_text(rule->spcs, rule->spcs_count, v->signer->spc.text)) &&
                     (!rule->levels || memchr(rule->levels, v->claims.attest, rule->levels_count));
        }
    }
    return (!rule->spcs && !rule->levels) || (found && has_original);
}

/* Trust that we failed to keep current is not the caller's fault, so only its own name finds it. */
static bool has_verdict(const struct config_rule *rule, const struct judgement *judgement)
{
    enum cause cause = judgement->decisive ? judgement->cause : CAUSE_NO_IDENTITY;
    enum cause own = judgement->decisive ? judgement->decisive->verdict.cause : cause;
    bool has_cause = false;
    for (size_t i = 0; i < rule->causes_count; i++) {
        has_cause |= rule->causes[i] == cause || rule->causes[i] == own;
    }
    return (!rule->causes || has_cause) &&
           (!rule->verstats ||
            (has_text(rule->verstats, rule->verstats_count, judgement->verstat) &&
             (own != CAUSE_STALE_TRUST || has_cause)));
}

static bool matches(const struct config_rule *rule, const struct sip_request *sip,
                    const struct party *callee, const struct judgement *judgement)
{
    return (!rule->from ||
            (rule->action == RULE_CONTINUE ? number_table_holds(rule->from, &sip->call.from.tn)
                                           : may_be_from(rule->from, sip))) &&
           (!rule->to || number_table_holds(rule->to, &callee->tn)) &&
           has_verdict(rule, judgement) && has_signer(rule, judgement);
}

static const struct config_rule *find_rule(struct treatment *treatment,
                                           const struct request *request,
                                           const struct sip_request *sip,
                                           const struct judgement *judgement)
{
    const struct config_treatment *settings = &request->config->treatment;
    struct party callee = find_callee(&sip->call);
    for (size_t i = 0; i < settings->rules_count; i++) {
        const struct config_rule *rule = &settings->rules[i];
        if (!matches(rule, sip, &callee, judgement)) {
            continue;
        }
        if (rule->action != RULE_COUNT) {
            return rule;
        }
        treatment->counted = treatment->counted ? treatment->counted : json_array();
        json_array_append_new(treatment->counted, json_string(rule->name));
        tell(request, rule->name, "count");
    }
    return NULL;
}

/* ATIS-1000099 */
static struct rejection network_blocked(const struct config_treatment *settings)
{
    struct rejection rejection = {603, "Network Blocked"};
    snprintf(rejection.reason, sizeof rejection.reason,
             "Reason: SIP;cause=603;text=\"v=analytics1;%s\";location=%s", settings->redress,
             settings->location);
    return rejection;
}

bool treatment_may_reject(const struct request *request)
{
    const struct config_treatment *settings = &request->config->treatment;
    bool may =
        config_may_reject(request->config) || request->roster->do_not_originate.is_configured;
    for (size_t i = 0; !may && i < settings->rules_count; i++) {
        may = settings->rules[i].action == RULE_REJECT;
    }
    return may;
}

void treatment_decide(struct treatment *treatment, const struct request *request,
                      const struct sip_request *sip, const struct judgement *judgement)
{
    treatment->rejects = judgement->rejects;
    /* That call has been let through already, and its From may now be the callee. */
    if (sip->call.is_in_dialog) {
        return;
    }
    bool is_listed = may_be_listed(request, sip);
    const struct config_rule *rule =
        is_listed ? NULL : find_rule(treatment, request, sip, judgement);
    if (!is_listed && !rule) {
        return;
    }
    struct party callee = find_callee(&sip->call);
    bool would_reject = is_listed || rule->action == RULE_REJECT;
    treatment->rule = is_listed ? DO_NOT_ORIGINATE : rule->name;
    treatment->rejects = would_reject && !is_emergency(request, &callee);
    if (treatment->rejects) {
        treatment->rejection =
            is_listed ? REJECTION_OF_LISTED : network_blocked(&request->config->treatment);
    }
    tell(request, treatment->rule,
         treatment->rejects ? "reject"
         : would_reject     ? "emergency"
                            : "continue");
}

void treatment_free(struct treatment *treatment)
{
    json_decref(treatment->counted);
}

/* Only a refusal that blocks names the list, since that is what a proxy looks for. */
static bool refuse_listed(struct request *request, const struct party *callee, bool is_in_dialog)
{
    bool is_urgent = is_emergency(request, callee);
    if (!is_in_dialog) {
        tell(request, DO_NOT_ORIGINATE, is_urgent ? "emergency" : "reject");
    }
    return is_urgent || is_in_dialog
               ? request_refuse(request, REFUSAL_NOT_PERMITTED,
                                "the calling number is never signed, but this request must go on")
               : request_refuse(request, REFUSAL_BLOCKED,
                                DO_NOT_ORIGINATE ": the calling number is on that list");
}

bool treatment_screen_message(struct request *request, const struct sip_request *sip)
{
    return !may_be_listed(request, sip) ||
           refuse_listed(request, &sip->call.target, sip->call.is_in_dialog);
}

bool treatment_may_overrule(const struct request *request)
{
    enum refusal_kind kind = request->refusal.kind;
    return request->roster->do_not_originate.is_configured && kind != REFUSAL_NONE &&
           kind != REFUSAL_UNKNOWN_CLIENT && kind != REFUSAL_BLOCKED;
}

void treatment_overrule(struct request *request, struct view message)
{
    struct sip_rules rules = request_sip_rules(request);
    struct sip_request sip = {0};
    struct error ignored;
    if (sip_request_read(message, &rules, &sip, &ignored) && !sip.call.is_in_dialog &&
        !is_emergency(request, &sip.call.target)) {
        treatment_screen_message(request, &sip);
    }
    sip_request_free(&sip);
}

bool treatment_screen_claims(struct request *request, const struct claims *claims,
                             const struct sip_request *sip)
{
    if (!is_listed_number(request, &claims->orig.tn)) {
        return true;
    }
    struct party callee = sip->call.source == CALL_SIP || parties_count(&claims->dest) != 1
                              ? sip->call.target
                              : parties_at(&claims->dest, 0);
    return refuse_listed(request, &callee, sip->call.is_in_dialog);
}
