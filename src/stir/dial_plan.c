/* From a number as it was dialled to an international one. */
#include "stirvault/number.h"

#include <stdio.h>
#include <string.h>

#define USUAL_NATIONAL_LENGTH 10
/* So that 911 keeps its 9 where that gets an outside line. */
#define LEAST_AFTER_PREFIX 3
/* With no plan, an emergency number may still come with North America's country code. */
#define USUAL_COUNTRY_CODE "1"

static struct view without(struct view digits, const char *prefix)
{
    return prefix && view_starts_with(digits, prefix) ? view_skip(digits, strlen(prefix)) : digits;
}

/* The longest that fits, and leaves a number. */
static struct view without_any(struct view digits, const char *const *prefixes, size_t count)
{
    struct view shortest = digits;
    for (size_t i = 0; i < count; i++) {
        struct view rest = without(digits, prefixes[i]);
        shortest = rest.len >= LEAST_AFTER_PREFIX && rest.len < shortest.len ? rest : shortest;
    }
    return shortest;
}

/* Only the length tells a national number from an international one that has lost its "+", as every
 * number in ATIS-1000082's own examples has. */
static bool is_national(const struct dial_plan *plan, struct view digits)
{
    bool fits = plan->national_lengths_count == 0 && digits.len == USUAL_NATIONAL_LENGTH;
    for (size_t i = 0; i < plan->national_lengths_count; i++) {
        fits |= (int64_t)digits.len == plan->national_lengths[i];
    }
    return plan->country_code && fits && view_only(digits, "0123456789");
}

/* A number that is whole as it stands has no technical prefix, though it may start like one. */
static struct view strip(const struct dial_plan *plan, struct view digits)
{
    bool is_whole = is_national(plan, without(digits, plan->trunk_prefix)) ||
                    is_national(plan, without(digits, plan->country_code));
    return is_whole ? digits
                    : without_any(digits, plan->strip_prefixes, plan->strip_prefixes_count);
}

void dial_plan_apply(const struct dial_plan *plan, bool is_dialled, size_t plus_at,
                     struct number *number)
{
    struct view received = view_of(number->text);
    struct view digits = is_dialled && plus_at > 0 ? strip(plan, received) : received;
    const char *country_code = "";
    if (plus_at == SIZE_MAX) {
        struct view abroad = without_any(digits, plan->international_prefixes,
                                         is_dialled ? plan->international_prefixes_count : 0);
        struct view national = without(digits, plan->trunk_prefix);
        bool is_home = abroad.len == digits.len && is_national(plan, national);
        country_code = is_home ? plan->country_code : "";
        digits = is_home ? national : abroad;
    }
    if (country_code[0] || digits.len != received.len) {
        struct number changed = {""};
        snprintf(changed.text, sizeof changed.text, "%s%.*s", country_code, VIEW_ARG(digits));
        memcpy(changed.received, number->text, sizeof changed.received);
        *number = changed;
    }
}

static bool spells(const struct dial_plan *plan, struct view digits, const char *code)
{
    const char *country_code = plan && plan->country_code ? plan->country_code : USUAL_COUNTRY_CODE;
    return view_is(digits, code) || view_is(without(digits, country_code), code) ||
           (plan && view_is(without(digits, plan->trunk_prefix), code));
}

/* As received too, since a prefix may have been dropped from a long code, or left on a short one.
 */
bool dial_plan_spells(const struct dial_plan *plan, const struct number *number, const char *code)
{
    struct view received = view_of(number->received[0] ? number->received : number->text);
    bool found = spells(plan, view_of(number->text), code) || spells(plan, received, code);
    for (size_t i = 0; plan && i < plan->strip_prefixes_count; i++) {
        found |= spells(plan, without(received, plan->strip_prefixes[i]), code);
    }
    return found;
}
