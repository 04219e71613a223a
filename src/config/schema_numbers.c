/* `numbers`, and a client's `dial-plan`. */
#include "schema.h"

#define PREFIX_LEN_MAX 20

static bool value_prefix(struct reader *reader, const struct setting *setting, const char *text,
                         void *out)
{
    struct view prefix = view_of(text);
    return prefix.len > 0 && prefix.len <= PREFIX_LEN_MAX && view_only(prefix, "0123456789*#")
               ? value_text(reader, setting, text, out)
               : reader_fail(reader, "'%s' is not 1 to %d digits, * or #", text, PREFIX_LEN_MAX);
}

#define OWNER struct dial_plan
static const struct setting NUMBERS_SETTINGS[] = {
    {ONE("country-code", country_code), .read = value_digits, .max = 3},
    {ONE("trunk-prefix", trunk_prefix), .read = value_digits, .max = 3},
    {LIST("national-lengths", national_lengths), INTEGER(4, 15)},
    {LIST("international-prefixes", international_prefixes), .read = value_digits, .max = 6},
    {LIST("strip-prefixes", strip_prefixes), .read = value_prefix},
    {0},
};
#undef OWNER

static bool finish_numbers(struct reader *reader, void *object)
{
    const struct dial_plan *plan = object;
    bool has_only_prefixes = !plan->trunk_prefix && !plan->national_lengths &&
                             (plan->international_prefixes || plan->strip_prefixes);
    return plan->country_code || has_only_prefixes ||
           reader_fail_at(reader, "country-code", "is required");
}

/* One with no country of its own adds to the general plan. */
static bool finish_dial_plan(struct reader *reader, void *object)
{
    struct dial_plan *plan = object;
    struct dial_plan own = *plan;
    if (!finish_numbers(reader, plan)) {
        return false;
    }
    *plan = own.country_code ? own : reader->config->numbers;
    if (own.international_prefixes) {
        plan->international_prefixes = own.international_prefixes;
        plan->international_prefixes_count = own.international_prefixes_count;
    }
    if (own.strip_prefixes) {
        plan->strip_prefixes = own.strip_prefixes;
        plan->strip_prefixes_count = own.strip_prefixes_count;
    }
    reader->client_plan = plan;
    return true;
}

const struct section NUMBERS_SECTION = {NUMBERS_SETTINGS, finish_numbers};
const struct section DIAL_PLAN_SECTION = {NUMBERS_SETTINGS, finish_dial_plan};
