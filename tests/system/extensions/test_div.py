"""Forwarded calls: div PASSporTs and their chains (RFC 8946)."""

import random

import pytest

from harness import atis, extensions, pki, sip
from harness.atis import ABSENT, CALLEE, CALLER
from harness.carrier import Carrier
from harness.extensions import assert_error, Call, div, div_claims, forged, signed, signing
from harness.lab import X5U
from harness.passport import canonical, Passport
from harness.repository import reply
from harness.sip import FAILED, PASSED, UNVERIFIED
from harness.wait import now

B, C, D, E, F, G = STOPS = [CALLEE, *(f"1415555010{each}" for each in range(5))]
OTHER = "16175550123"
DIV_FRESHNESS = 3600


@pytest.fixture(scope="module")
def shared(shared_lab):
    shared_lab.config["api"]["dialect"] = "3gpp"
    shared_lab.config["verify"] = {"div-freshness": DIV_FRESHNESS}
    return shared_lab.serve()


@pytest.fixture(scope="module")
def first(authority, repository):
    """The caller's carrier."""
    return Carrier(authority, repository)


@pytest.fixture(scope="module")
def next_(authority, repository):
    """The carrier that forwards."""
    return Carrier(authority, repository)


def old():
    return now() - DIV_FRESHNESS // 2


def test_five_hops_by_five_carriers_pass_in_any_order(shared, first, authority, repository):
    values = [first.identity()]
    values += [div(Carrier(authority, repository), *hop) for hop in zip(STOPS, STOPS[1:])]
    shuffler = random.Random(8946)
    for order in [values, values[::-1], *(shuffler.sample(values, 6) for _ in range(20))]:
        verdict = Call(order, G).judge(shared)
        assert (verdict.outcome, verdict.links) == ((PASSED, *[None] * 6), [PASSED] * 5)
        assert [each["validClaims"] for each in verdict.results] == [
            Passport.parse(each).payload for each in order]
    assert Call(values, G).ask_3gpp(shared)["divResult"] == [
        {"div": {"tn": each}, "verstatValue": PASSED} for each in STOPS[:5]]


def test_longest_chain_passes(shared, first):
    stops = [B, *(f"141555502{each:02}" for each in range(15))]
    values = [first.identity(), *(div(first, *hop) for hop in zip(stops, stops[1:]))]
    assert Call(values[::-1], stops[-1]).judge(shared).outcome == (PASSED, *[None] * 16)


# Each makes the call from the two carriers. Then come the verstat and each value's cause.
CHAINS = {
    "no div": (lambda a, b: Call([a.identity()], C), UNVERIFIED, "target-mismatch"),
    "one hop": (lambda a, b: Call([a.identity(), div(b, B, C)], C), PASSED, None, None),
    "base original": (lambda a, b: Call([sip.base_identity(a), div(b, B, C)], C),
                      PASSED, None, None),
    "To rewritten": (lambda a, b: Call([a.identity(), div(b, B, C), div(b, C, D)], D, to=C),
                     PASSED, None, None, None),
    "one of two callees": (lambda a, b: Call([a.identity(dest={"tn": [B, OTHER]}),
                                              div(b, OTHER, C)], C), PASSED, None, None),
    "to a URI": (lambda a, b: Call([a.identity(), div(b, B, C, dest={"uri": ["sip:vm@b.test"]})],
                                   "sip:vm@b.test"), PASSED, None, None),
    "more in div": (lambda a, b: Call([a.identity(), div(b, B, C, div={"tn": B, "hi": "1.2"})], C),
                    PASSED, None, None),
    "other branch of a fork": (lambda a, b: Call([a.identity(), div(b, B, C), div(b, B, D)], D),
                               PASSED, None, "target-mismatch", None),

    "no original": (lambda a, b: Call([div(b, B, C)], C), UNVERIFIED, "div-broken"),
    "link missing": (lambda a, b: Call([a.identity(), div(b, B, C), div(b, D, E)], E),
                     UNVERIFIED, "target-mismatch", "target-mismatch", "div-broken"),
    "ends elsewhere": (lambda a, b: Call([a.identity(), div(b, B, C)], D),
                       UNVERIFIED, "target-mismatch", "target-mismatch"),
    "link forged": (lambda a, b: Call([a.identity(), forged(div(b, B, C)), div(b, C, D)], D),
                    UNVERIFIED, "target-mismatch", "bad-signature", "div-broken"),
    "original forged": (lambda a, b: Call([forged(a.identity()), div(b, B, C)], C),
                        FAILED, "bad-signature", "div-broken"),
    "orig changed": (lambda a, b: Call([a.identity(), div(b, B, C, orig={"tn": OTHER}),
                                        div(b, C, D)], D),
                     UNVERIFIED, "target-mismatch", "orig-mismatch", "div-broken"),
    "another caller's original": (lambda a, b: Call([a.identity(orig={"tn": OTHER}),
                                                     div(b, B, C)], C),
                                  UNVERIFIED, "orig-mismatch", "div-broken"),
    "To outside the chain": (lambda a, b: Call([a.identity(), div(b, B, C)], C, to=OTHER),
                             UNVERIFIED, "dest-mismatch", "div-broken"),
    "opt": (lambda a, b: Call([a.identity(), div(b, B, C, opt="a.b.c")], C),
            UNVERIFIED, "target-mismatch", "bad-claim"),
    "no div claim": (lambda a, b: Call([a.identity(), div(b, B, C, div=ABSENT)], C),
                     UNVERIFIED, "target-mismatch", "missing-claim"),
    "div claim in SHAKEN": (lambda a, b: Call([a.identity(),
                                               b.identity(div={"tn": B}, dest={"tn": [C]})], C),
                            UNVERIFIED, "target-mismatch", "dest-mismatch"),
    "unsupported original": (lambda a, b: Call([extensions.identity(a, "msg", extensions.claims()),
                                                div(b, B, C)], C),
                             UNVERIFIED, "unsupported-ppt", "unsupported-ppt"),

    "loop of one": (lambda a, b: Call([a.identity(), div(b, B, B)]), PASSED, None, "div-loop"),
    "loop on the way": (lambda a, b: Call([a.identity(), div(b, B, C), div(b, C, D), div(b, D, C),
                                           div(b, D, E)], E),
                        UNVERIFIED, "target-mismatch", "target-mismatch", "div-loop", "div-loop",
                        "div-broken"),
    "loop alone": (lambda a, b: Call([div(b, B, C), div(b, C, B)], C),
                   UNVERIFIED, "div-loop", "div-loop"),

    "old inner tokens": (lambda a, b: Call([a.identity(iat=old()), div(b, B, C, iat=old()),
                                            div(b, C, D)], D), PASSED, None, None, None),
    "too old an original": (lambda a, b: Call([a.identity(iat=now() - 2 * DIV_FRESHNESS),
                                               div(b, B, C)], C),
                            UNVERIFIED, "stale", "div-broken"),
    "future original": (lambda a, b: Call([a.identity(iat=now() + 600), div(b, B, C)], C),
                        UNVERIFIED, "stale", "div-broken"),
    "old outer token": (lambda a, b: Call([a.identity(), div(b, B, C, iat=old())], C),
                        UNVERIFIED, "target-mismatch", "stale"),
}


@pytest.mark.parametrize("case", CHAINS)
def test_chain(shared, first, next_, case):
    make, verstat, *causes = CHAINS[case]
    call = make(first, next_)
    assert call.judge(shared).outcome == (verstat, *causes)
    call.identities.reverse()
    assert call.judge(shared).outcome == (verstat, *causes[::-1])


USELESS_LINKS = {
    "forged": lambda b: forged(div(b, B, C)),
    "from elsewhere": lambda b: div(b, OTHER, C),
    "old": lambda b: div(b, B, C, iat=old()),
    "another caller's": lambda b: div(b, B, C, orig={"tn": OTHER}),
    "loop": lambda b: div(b, B, C, dest={"tn": [B, C]}),
    "to elsewhere": lambda b: div(b, B, OTHER),
    "nested": lambda b: extensions.identity(b, "div-o", div_claims(B, C)),
}


@pytest.mark.parametrize("link", USELESS_LINKS)
@pytest.mark.parametrize("age, target, to, cause", [
    (600, B, B, "stale"), (600, C, B, "stale"), (0, C, B, "target-mismatch"),
    (0, B, C, "dest-mismatch"), (0, "sip:device@192.0.2.7", C, "dest-mismatch")])
def test_link_that_fails_excuses_nothing(shared, first, next_, link, age, target, to, cause):
    values = [first.identity(iat=now() - age), USELESS_LINKS[link](next_)]
    verdict = Call(values, target, to).judge(shared)
    if (link, target) == ("to elsewhere", C):  # diverted soundly, and then retargeted
        cause = "target-mismatch"
    assert verdict.outcome[:2] == (UNVERIFIED, cause) and verdict.causes[1]


def test_sound_link_to_another_target_does_not_vouch_for_to(shared, first, next_):
    verdict = Call([first.identity(), div(next_, B, C)], B, to=C).judge(shared)
    assert verdict.outcome == (UNVERIFIED, "dest-mismatch", "target-mismatch")


def test_original_must_be_fresh_by_default(lab, first, next_):
    lab.config["api"]["dialect"] = "3gpp"
    verdict = Call([first.identity(iat=now() - 600), div(next_, B, C)], C).judge(lab.serve())
    assert verdict.outcome == (UNVERIFIED, "stale", "div-broken")


@pytest.mark.parametrize("hop, cause", [((D, E), "div-broken"), ((B, B), "div-loop")])
def test_failed_link_is_named(shared, first, next_, hop, cause):
    link = div(next_, *hop)
    call = Call([first.identity(), link], hop[1])
    verdict = call.judge(shared)
    result = verdict.results[1]
    assert "from {} to {}".format(*hop) in result.pop("reasonDescription")
    assert result == {"ppt": "div", "status": "fail", "cause": cause, "passport": link,
                      "reasonCode": 438, "reasonText": "Invalid Identity Header"}
    assert verdict.links == [FAILED]
    signature = link.partition(";")[0].rpartition(".")[2]
    assert signature in sip.verify(shared, call.as_sip())["reasonHeaders"][-1]


def test_repository_that_is_down_proves_nothing_against_the_links(shared, carrier, next_):
    carrier.publish(reply(status=503))
    links = [div(next_, C, D), div(next_, B, C)]
    verdict = Call([carrier.identity(), *links], D).judge(shared)
    assert verdict.outcome == (UNVERIFIED, "unreachable", "div-broken", "div-broken")
    assert verdict.links == [UNVERIFIED] * 2
    assert Call([forged(next_.identity()), *links], D).judge(shared).links == [FAILED] * 2


@pytest.mark.parametrize("number, outcome", [
    (B, (PASSED, None, None)),
    (CALLER, (UNVERIFIED, "target-mismatch", "no-authority")),
    (C, (UNVERIFIED, "target-mismatch", "no-authority"))])
def test_signer_needs_authority_over_div(shared, first, authority, repository, number, outcome):
    holder = Carrier(authority, repository, tn_auth=pki.tn_auth_list(pki.number_entry(number)))
    assert Call([first.identity(), div(holder, B, C)], C).judge(shared).outcome == outcome


def test_untrusted_carrier_cannot_divert(shared, first, repository):
    stranger = Carrier(pki.Authority(pki.Authority()), repository)
    verdict = Call([first.identity(), div(stranger, B, C)], C).judge(shared)
    assert verdict.outcome == (UNVERIFIED, "target-mismatch", "untrusted")
    assert verdict.links == [FAILED]


def test_without_a_request_uri_the_chain_may_end_anywhere(shared, first, next_):
    answer = extensions.verification(shared, identityHeader=first.identity(),
                                     identityHeaders=[div(next_, B, C)]).json
    assert answer["verificationResponse"].items() >= {
        "verstatValue": PASSED, "divResult": [{"div": {"tn": B}, "verstatValue": PASSED}]}.items()


@pytest.mark.parametrize("diverter", [{"tn": B}, {"tn": B, "hi": "1.2"}])
def test_3gpp_signing_makes_a_link(shared, shared_lab, first, diverter):
    claims = div_claims(B, C, div=diverter)
    value = signed(signing(shared, "div", claims | {"attest": "A", "origid": atis.ORIGID}))
    token = Passport.parse(value).verified(shared_lab.public_key)
    assert value == f"{token};info=<{X5U}>;alg=ES256;ppt=div"
    assert token.header == {"alg": "ES256", "ppt": "div", "typ": "passport", "x5u": X5U}
    assert token.payload_json == canonical(claims)
    assert Call([first.identity(), value], C).judge(shared).outcome == (PASSED, None, None)


@pytest.mark.parametrize("changes, word", [
    ({"div": ABSENT}, "'div'"), ({"div": B}, "'div'"), ({"div": {"tn": C}}, "not diverted"),
    ({"div": {"tn": B, "hi": "one"}}, "'hi'"), ({"opt": "a.b.c"}, "'opt'"), ({"iat": 1}, "stale")])
def test_3gpp_signing_refuses_a_bad_link(shared, changes, word):
    assert_error(signing(shared, "div", div_claims(B, C, **changes)), 400, word)


def test_sip_signing_extends_the_chain_hop_by_hop(shared, shared_lab, first):
    values = [first.identity()]
    for hop in zip(STOPS, STOPS[1:]):
        value = sip.sign(shared, Call(values, hop[1]).as_sip(), ppt="div")["Identity"]
        claims = Passport.parse(value).verified(shared_lab.public_key).payload
        assert claims == div_claims(*hop, iat=pytest.approx(now(), abs=60))
        values.insert(len(values) // 2, value)
    assert Call(values, G).judge(shared).outcome == (PASSED, *[None] * 6)


def test_sip_signing_of_a_late_transfer_is_fresh(shared, first):
    call = Call([first.identity(iat=old())], C, to=C, lines=[f"Date: {sip.date(old())}"])
    [value] = sip.sign(shared, call.as_sip(), ppt="div").values()
    call.identities.append(value)
    assert call.judge(shared).outcome == (PASSED, None, None)


def test_sip_signing_copies_orig_from_the_original(shared, first):
    message = sip.request(identities=[first.identity()], target=sip.uri(C),
                          From="<sip:anonymous@anonymous.invalid>;tag=1")
    value = sip.sign(shared, message, ppt="div")["Identity"]
    assert Passport.parse(value).payload["orig"] == {"tn": CALLER}


def test_sip_signing_can_be_told_who_diverts(shared, first):
    message = Call([first.identity(dest={"tn": [B, OTHER]})], C).as_sip()
    for query, number in [({}, B), ({"div": OTHER}, OTHER), ({"div": sip.uri(OTHER)}, OTHER)]:
        value = sip.sign(shared, message, ppt="div", **query)["Identity"]
        assert Passport.parse(value).payload["div"] == {"tn": number}


def test_sip_signing_needs_an_identity_and_a_new_target(shared, first):
    for call, query, *refusal in [
            (Call([], C), {}, "SVC4001", "Identity"),
            (Call([first.identity()], B), {}, "SVC4005", "div"),
            (Call([first.identity()], C), {"form": "compact"}, "SVC4005", "form")]:
        response = sip.post(shared, sip.SIGNING, call.as_sip(), ppt="div", **query)
        atis.assert_exception(response, *refusal)


def test_inspect_follows_the_chain(shared, shared_lab, first, next_):
    values = [div(next_, C, D), first.identity(), div(next_, B, C)]
    assert sip.outcome(Call(values, D).inspect(shared_lab, 0)) == (PASSED, None, None, None)
    report = Call(values[:2], D).inspect(shared_lab, 1)
    assert sip.outcome(report) == (UNVERIFIED, "div-broken", "target-mismatch")
    step = report["identities"][0]["steps"][-1]
    assert (step["step"], step["result"]) == ("diversion", "fail") and f"{C} to {D}" in step["text"]


def test_inspect_gives_a_lone_link_no_verstat(shared_lab, next_):
    report = shared_lab.run("inspect", "--json", div(next_, B, C)).json
    assert (report["ppt"], report["status"], report["verstat"]) == ("div", "pass", UNVERIFIED)
