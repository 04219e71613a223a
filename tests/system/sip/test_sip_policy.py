"""Continuing or rejecting (RFC 8224 section 6.2.2), and the Reason header fields of RFC 9410."""

import re

import pytest

from harness import atis, pki, sip
from harness.atis import assert_exception
from harness.carrier import Carrier
from harness.lab import Lab
from harness.pki import DAY
from harness.sti_pa import StiPa
from harness.wait import now

TEXTS = atis.REASON_TEXTS | {428: "Use Identity Header"}
IGNORED = "a.b.c;info=<https://a.test/>;ppt=unknown"


@pytest.fixture(scope="module")
def strict(tmp_path_factory, authority, repository):
    """A server that rejects whatever it can."""
    with Lab(tmp_path_factory.mktemp("strict") / "lab") as lab:
        lab.trust(authority)
        lab.allow(repository)
        lab.config["sip"] = {"on-failure": "reject", "require-identity": True, "ppi": "full"}
        yield lab.serve()


@pytest.fixture
def failing(carrier, repository):
    """An Identity value for each response code."""
    lost = Carrier(pki.Authority(), repository)
    lost.publish(b"gone")
    return {403: carrier.identity(iat=now() - 100), 436: lost.identity(),
            437: Carrier(pki.Authority(), repository).identity(),
            438: carrier.identity(orig={"tn": "1"})}


def decision(server, *identities, **changes):
    answer = sip.verify(server, sip.request(identities=identities, **changes))
    assert answer["text"] == TEXTS.get(answer["code"])
    return answer["action"], answer["code"]


def token(identity):
    return identity.partition(";")[0]


def compact(identity):
    return ".." + token(identity).rpartition(".")[2]


def reason(code, ppi):
    return f'Reason: STIR ;cause={code} ;text="{TEXTS[code]}" ;ppi="{ppi}"'


def test_failure_continues_by_default_and_is_rejected_on_request(shared, strict, failing):
    for code, identity in failing.items():
        assert decision(shared, identity) == ("continue", code)
        assert decision(strict, identity) == ("reject", code)


def test_several_failures_give_436_only_if_no_credential_was_had(strict, failing, carrier):
    assert decision(strict, failing[436], failing[436]) == ("reject", 436)
    assert decision(strict, failing[436], failing[437]) == ("reject", 437)
    assert decision(strict, failing[438], failing[436]) == ("reject", 438)
    assert decision(strict, *failing.values(), carrier.identity()) == ("continue", None)


def test_required_identity_gives_428(strict):
    assert decision(strict) == decision(strict, IGNORED) == ("reject", 428)


@pytest.mark.parametrize("target", ["tel:911", "sip:112@example.test", "urn:service:sos",
                                    "URN:Service:SOS.fire", "tel:911;phone-context=+1"])
def test_emergency_call_is_never_rejected(strict, target):
    assert decision(strict, target=target) == ("continue", 428)
    assert decision(strict, "junk", target=target) == ("continue", 438)


@pytest.mark.parametrize("changes", [
    {"To": "<urn:service:sos>"}, {"To": "<tel:911>"}, {"target": "tel:9110"},
    {"target": "urn:service:sosa"}, {"Priority": "emergency"},
], ids=str)
def test_only_the_request_uri_makes_an_emergency(strict, changes):
    assert decision(strict, **changes) == ("reject", 428)


def test_identity_can_be_required_alone_and_emergency_numbers_listed(lab):
    lab.config["sip"] = {"require-identity": True, "emergency-numbers": ["000"]}
    server = lab.serve()
    assert decision(server, "junk") == ("continue", 438)
    assert decision(server, target="tel:000") == ("continue", 428)
    assert decision(server, target="tel:911") == ("reject", 428)


def test_our_own_stale_trust_rejects_nobody(lab, tmp_path, authority, carrier):
    lab.config["sip"] = {"on-failure": "reject"}
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        pa.publish_list(authority.root, expires=now() - 30 * DAY)
        server = lab.serve()
        answer = sip.verify(server, sip.request(Identity=carrier.identity()))
        assert sip.outcome(answer) == (sip.UNVERIFIED, "stale-trust")
        assert answer["action"] == decision(server)[0] == "continue"
        assert decision(server, carrier.identity(), "junk")[0] == "continue"


def test_each_failed_identity_gets_a_reason_even_beside_a_pass(shared, failing, carrier):
    message = sip.request(identities=[*failing.values(), IGNORED, carrier.identity()])
    answer = sip.verify(shared, message)
    assert answer["verstat"] == sip.PASSED
    assert answer["reasonHeaders"] == [reason(code, compact(each))
                                       for code, each in failing.items()]


def test_a_setting_puts_the_full_form_in_ppi(strict, carrier):
    stale = carrier.identity(iat=now() - 100)
    answer = sip.verify(strict, sip.request(Identity=stale))
    assert answer["reasonHeaders"] == [reason(403, token(stale))]


@pytest.mark.parametrize("text", ['x" ;cause=200 ;text="', "x\\", "x\r\n Via: evil", "x, SIP", "é",
                                  "x%0d%0aVia:evil", "x\ty", "$(x)", "<x>"], ids=ascii)
def test_text_from_the_message_never_breaks_out_of_a_reason(shared, strict, text):
    values = [f"a.b.{text}", f"{text}.b.c", f"a.b.c;info=<{text}>", f"a.b.c;alg={text}"]
    for server in (shared, strict):
        lines = sip.verify(server, sip.request(identities=values))["reasonHeaders"]
        assert len(lines) >= len(values)
        for line in lines:
            assert re.fullmatch(r'Reason: STIR ;cause=43[68] ;text="[A-Za-z ]+"( ;ppi="[\w.]+")?',
                                line, re.ASCII)


def test_reasons_that_name_our_passports_are_removed_and_logged(shared, carrier):
    ours, theirs = sip.sign(shared, sip.request(), attest="A")["Identity"], carrier.identity()
    remove = [reason(436, compact(ours)), reason(438, token(ours)).removeprefix("Reason: "),
              f"stir;PPI = {compact(ours)};cause=437"]
    keep = ['Q.850;cause=16;text="a, b"', reason(436, compact(theirs)), "STIR;cause=436",
            f'SIP;cause=436;ppi="{compact(ours)}"', f'STIR;text=";ppi={compact(ours)};"',
            reason(436, compact(ours)[:-1]), 'STIR;ppi=".."']
    response = shared.post(sip.REASONS, {
        "identities": ["..", f"Identity: {ours}"],
        "reasons": [*remove[:2], f"Reason: {keep[0]} , {remove[2]}", *keep[1:]]})
    assert response.json == {"keep": keep, "remove": remove}
    logged = shared.wait_for_event("signature-rejected-downstream", code=437)
    events = shared.events(logged["event"], request_id=response.request_id)
    assert [each["code"] for each in events] == [436, 438, 437]


def test_reason_in_full_form_names_our_compact_passport(shared, carrier):
    full = sip.base_identity(carrier)
    reasons = [reason(438, token(full))]
    response = shared.post(sip.REASONS, {"identities": [compact(full)], "reasons": reasons})
    assert response.json == {"keep": [], "remove": reasons}


@pytest.mark.parametrize("body, exception", [
    ({"reasons": []}, ("SVC4001", "identities")),
    ({"identities": []}, ("SVC4001", "reasons")),
    ({"identities": "a", "reasons": []}, ("SVC4005", "identities")),
    ({"identities": [], "reasons": [1]}, ("SVC4005", "reasons")),
    ({"identities": ["a"] * 17, "reasons": []}, ("SVC4005", "identities")),
    ({"identities": [], "reasons": ["a," * 65]}, ("SVC4005", "reasons")),
])
def test_bad_request_for_reasons_is_named(shared, body, exception):
    assert_exception(shared.post(sip.REASONS, body), *exception)
