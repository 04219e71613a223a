#include "fetch/chain_entry.h"

#include "support.h"

#define DAY 86400
#define EXPIRY (20 * DAY)

static const struct config_fetch RULES = {.cache_seconds = DAY, .failure_cache_seconds = 10};
static struct chain good = {.verdict.cause = CAUSE_NONE, .validity.not_after = EXPIRY};
static struct chain missing = {.verdict.cause = CAUSE_UNREACHABLE};

static struct moment at(int64_t seconds)
{
    return (struct moment){1000 * seconds, seconds};
}

/* A proven chain, called for at the time 0, when its repository had failed ten times in a row. */
static struct chain_entry after_outage(bool timed_out, int64_t retry_after)
{
    struct chain_entry entry = {.chain = &good, .proven = true};
    struct chain_result result = {.chain = &missing, .retry_after = retry_after};
    for (int i = 0; i < 10; i++) {
        chain_entry_note(&entry, &result, timed_out, &RULES, at(0));
    }
    return entry;
}

TEST(back_off_does_not_hide_a_renewal)
{
    struct chain_entry entry = after_outage(false, 0);
    REQUIRE(entry.retry_ms == at(300).ms && entry.doubt_after_ms == at(10).ms);
}

TEST(retry_after_holds_for_doubts_too_until_it_is_forgiven)
{
    struct chain_entry entry = after_outage(false, 600);
    REQUIRE(entry.retry_ms == at(600).ms && entry.doubt_after_ms == at(600).ms);
    chain_entry_forgive(&entry);
    REQUIRE(entry.retry_ms == 0 && entry.doubt_after_ms == 0);
}

TEST(old_time_outs_do_not_stop_a_call_from_waiting)
{
    struct chain_entry entry = after_outage(true, 0);
    REQUIRE(chain_entry_is_stalled(&entry, at(300).ms));
    REQUIRE(!chain_entry_is_stalled(&entry, at(DAY).ms));
    REQUIRE(chain_entry_answers(&entry, at(EXPIRY - 1)));
    REQUIRE(!chain_entry_answers(&entry, at(EXPIRY)));
}

TEST(retired_url_does_not_count_as_failing)
{
    struct chain_entry entry = after_outage(false, 0);
    REQUIRE(chain_entry_is_failing(&entry, at(899)));
    REQUIRE(!chain_entry_is_failing(&entry, at(900)));
    entry.called_ms = at(EXPIRY).ms;
    REQUIRE(!chain_entry_is_failing(&entry, at(EXPIRY)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(back_off_does_not_hide_a_renewal),
        cmocka_unit_test(retry_after_holds_for_doubts_too_until_it_is_forgiven),
        cmocka_unit_test(old_time_outs_do_not_stop_a_call_from_waiting),
        cmocka_unit_test(retired_url_does_not_count_as_failing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
