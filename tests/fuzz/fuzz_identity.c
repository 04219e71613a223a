/* An Identity value and its PASSporT, through every step of a verification.
 * Brief runs: 50000 */
#include "support.h"

#include "stirvault/verification.h"

#include <string.h>

static const struct config *config;
static struct chain *chain;

static void set_up(void)
{
    struct error error;
    config = config_defaults(&error);
    CHECK(config);
    chain = fixture_chain();
}

static void check_begun(const struct verification *v)
{
    CHECK(lies_within(v->identity.info, v->text) && lies_within(v->jws.signing_input, v->text));
    CHECK(view_equal(json_view(json_object_get(v->header, "x5u")), v->identity.info));
    CHECK(view_is(json_view(json_object_get(v->header, "alg")), "ES256"));
    CHECK(v->claims.attest >= 'A' && v->claims.attest <= 'C');
    CHECK(v->claims.iat >= NOW - 60 && v->claims.iat <= NOW + 60);
    CHECK(strcmp(v->claims.orig.tn.text, v->call->from.tn.text) == 0);
    CHECK(v->claims.dest.tns.count == 1);
    CHECK(strcmp(v->claims.dest.tns.numbers[0].text, v->call->to.tns.numbers[0].text) == 0);
}

void fuzz(struct view input)
{
    if (!chain) {
        set_up();
    }
    struct number to = {"12155550199"};
    struct call call = {.from.tn = {"12155550100"}, .to.tns = {&to, 1}, .time = NOW};
    struct buffer text = encode_backticks(input);
    struct verification v = {config, &call, buffer_view(&text), NOW};

    bool begun = verification_begin(&v);
    CHECK(v.verdict.cause != CAUSE_NONE);
    if (begun) {
        check_begun(&v);
        bool passed = verification_finish(&v, chain_hold(chain));
        CHECK(passed == (v.verdict.cause == CAUSE_NONE));
        CHECK(!passed || was_signed(v.jws.signing_input));
    }
    verification_free(&v);
    buffer_free(&text);
}
