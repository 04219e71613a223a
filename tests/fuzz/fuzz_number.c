/* Telephone numbers, as claims and as the signalling gives them.
 * Brief runs: 100000 */
#include "support.h"

#include "stirvault/number.h"

#include <string.h>

static void check_claim(struct view input)
{
    struct number number;
    struct number again;
    struct error error;
    if (number_parse(input, NULL, &number, &error)) {
        CHECK(is_canonical_number(number.text) && !view_contains(input, ';'));
        CHECK(number_parse(view_of(number.text), NULL, &again, &error));
        CHECK(strcmp(number.text, again.text) == 0);
    }
}

/* Parameters change nothing, and a plan changes only a number without a "+". */
static void check_signalling(struct view input)
{
    int64_t lengths[] = {9, 10};
    struct dial_plan plan = {"44", "0", lengths, ARRAY_LEN(lengths)};
    struct number_rules rules = {.plan = &plan, .cuts_parameters = true};
    struct number number;
    struct number plain;
    struct error error;
    bool ok = number_parse(input, &rules, &number, &error);
    struct view digits = view_split(&input, ';');
    CHECK(ok == number_parse(digits, NULL, &plain, &error));
    if (ok && strcmp(number.text, plain.text) != 0) {
        CHECK(!view_contains(digits, '+') && strncmp(number.text, "44", 2) == 0);
        CHECK(strcmp(number.text + 2, plain.text + (plain.text[0] == '0')) == 0);
    }
}

void fuzz(struct view input)
{
    check_claim(input);
    check_signalling(input);
}
