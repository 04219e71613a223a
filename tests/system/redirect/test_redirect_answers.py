"""What the redirect listeners answer: each client's form, untidy requests, and verdicts."""

import re
from urllib.parse import unquote

import pytest

from harness import redirect, sip
from harness.atis import ABSENT, CALLEE, CALLER, ORIGID
from harness.extensions import forged
from harness.metrics import Admin
from harness.passport import Passport
from harness.redirect import Switch, ask, invite, verstat
from harness.sip import FAILED, PASSED, UNVERIFIED

UNLISTED, BARRED, LISTED = "12125550142", "12125550143", "18005550111"
TARGET = sip.uri(CALLEE)
CLIENTS = {
    "plain": {"numbers": [CALLER], "unlisted-attest": "B", "marks": "p-headers"},
    "x": {"redirect": {"identity-in": "x-identity", "nothing": 404}, "signed-calls": "skip"},
    "contact": {"redirect": {"identity-in": "contact", "code": 300}, "numbers": [CALLER]},
    "sender": {"redirect": {"contact": "sender", "nothing": 503}, "numbers": [CALLER],
               "marks": "suffix"},
    "slow": {"rate-limit": 1},
    "trunk": {"trunk": "acme", "max-attest": "C"},
}
SOURCE = {name: f"127.0.0.{index}" for index, name in enumerate(CLIENTS, 1)}


@pytest.fixture(scope="module")
def admin(shared_lab):
    shared_lab.config["clients"] = [{"name": name, "addresses": [SOURCE[name]], "max-attest": "A"}
                                    | more for name, more in CLIENTS.items()]
    shared_lab.config["treatment"] = {"redress": "https://a.test/why", "rules": [
        {"name": "barred", "from": [BARRED], "action": "reject"}]}
    shared_lab.config["do-not-originate"] = {"numbers": [LISTED]}
    redirect.listen(shared_lab)
    return Admin(shared_lab)


@pytest.fixture
def signer(admin):
    return redirect.addresses(admin.server)[0]


@pytest.fixture
def verifier(admin):
    return redirect.addresses(admin.server)[1]


def call_from(number, **changes):
    return invite(From=f"<{sip.uri(number)}>;tag=1", **changes)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_call_is_signed_and_verified(shared_lab, signer, verifier, carrier, transport):
    signed = ask(signer, invite(), transport)
    claims = Passport.parse(signed["Identity"]).verified(shared_lab.public_key).payload
    assert (claims["orig"], claims["dest"], claims["attest"]) == (
        {"tn": CALLER}, {"tn": [CALLEE]}, "A")
    assert (signed.status, signed["Contact"], signed["X-Attestation"], signed["Date"]) == (
        302, f"<{TARGET}>", "A", sip.date(claims["iat"]))
    assert re.fullmatch(f"<{re.escape(TARGET)}>;tag=\\w+", signed["To"])

    passed = ask(verifier, invite(identities=[carrier.identity(attest="B")]), transport)
    assert passed["P-Asserted-Identity"] == (
        f"<sip:+{CALLER};verstat={PASSED}@example.test;user=phone>")
    assert (passed.status, passed["P-Attestation-Indicator"], passed["P-Origination-Id"]) == (
        302, "B", ORIGID)


def test_level_follows_number_and_trunk(admin, signer):
    lowered = ask(signer, call_from(UNLISTED))
    assert [lowered[f"X-Attestation{each}"] for each in ("", "-Asked", "-Rule")] == [
        "B", "auto", "unlisted-attest"]
    on_trunk = invite(From=f"<{sip.uri(CALLER)};otg=acme>;tag=1")
    assert ask(signer, on_trunk, source=SOURCE["trunk"])["X-Attestation"] == "C"
    for request, why in ((invite(), "names no trunk"),
                         (invite(f"Contact: <{TARGET};tgrp=other>"), "has the trunk 'other'")):
        refused = ask(signer, request, source=SOURCE["trunk"])
        logged = admin.server.wait_for_event("redirect-failed", request_id=refused["Call-ID"])
        assert refused.status == 403 and why in logged["detail"]
    assert ask(signer, invite(target="sip:911@a.test"), source=SOURCE["trunk"]).status == 302
    assert ask(signer, invite(method="OPTIONS"), source=SOURCE["trunk"]).status == 200


def test_each_client_has_its_form(shared_lab, signer):
    answer = ask(signer, invite(), source=SOURCE["x"])
    assert Passport.parse(answer["X-Identity"]) and not answer.all("Identity")

    for target, uri in ((TARGET, re.escape(TARGET)),
                        (f"tel:+{CALLEE}", rf"sip:\+{CALLEE}@127.0.0.3:\d+;user=phone")):
        answer = ask(signer, invite(target=target), source=SOURCE["contact"])
        escaped = re.fullmatch(rf"<{uri}\?Identity=([\w.%-]+)>", answer["Contact"])[1]
        assert Passport.parse(unquote(escaped)).verified(shared_lab.public_key)
        assert (answer.status, answer.all("Identity")) == (300, [])

    with Switch(signer, source=SOURCE["sender"]) as switch:
        here = "%s:%d" % switch.socket.getsockname()
        assert switch.ask(invite())["Contact"] == f"<sip:+{CALLEE}@{here};user=phone>"
    assert ask(signer, invite(), "tcp", SOURCE["sender"])["Contact"] == (
        f"<sip:+{CALLEE}@127.0.0.4:9;transport=tcp;user=phone>")


def test_call_that_cannot_be_signed_goes_on_and_is_counted(admin, signer, carrier):
    before = admin.value("redirect_failures_total")
    for client, request, status in (
            ("plain", invite(f"P-Asserted-Identity: <tel:+{CALLER}>, <tel:+{UNLISTED}>"), 302),
            ("plain", invite(Date=sip.date(0)), 302), ("contact", call_from(UNLISTED), 300),
            ("sender", call_from(UNLISTED), 503),
            ("x", invite(identities=[carrier.identity()]), 404)):  # which is no failure
        answer = ask(signer, request, source=SOURCE[client])
        assert (answer.status, len(answer.all("Contact"))) == (status, status < 400)
        assert b"Identity" not in answer.data and not answer.all("Retry-After")
    assert admin.value("redirect_failures_total") == before + 4
    assert admin.value("requests_total", client="sender", route="redirect-signing",
                       outcome="not-permitted") == 1
    assert "numbers" in admin.server.wait_for_event("redirect-failed", status=503)["detail"]


def test_listed_caller_is_blocked_even_over_the_rate(signer, verifier):
    with Switch(signer, source=SOURCE["slow"]) as switch:
        while switch.ask(invite()).all("Identity"):
            pass
        answers = [switch.ask(call_from(LISTED))]
    answers += [ask(each, call_from(LISTED, **fields)) for each in (signer, verifier)
                for fields in ({}, {"To": f"<{TARGET}>;tag=1"})]
    assert {(each.lines[0], each["Reason"]) for each in answers} == {
        ("SIP/2.0 603 Decline", 'SIP;cause=603;text="do-not-originate"')}
    for listener in (signer, verifier):
        urgent = ask(listener, call_from(LISTED, target="urn:service:sos"))
        assert (urgent.status, urgent["Contact"], urgent.all("Identity")) == (
            302, "<urn:service:sos>", [])


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_untidy_requests_are_signed(signer, transport):
    with Switch(signer, transport) as switch:
        for request in (
                invite("Identity:"), invite(body=sip.sdp("sha-256 AB:CD")),
                invite(Via="SIP/2.0/UDP sbc.example.test:%d" % switch.socket.getsockname()[1],
                       From=f"<sip:{CALLER}@a.test>", Max_Forwards=ABSENT, Content_Length=ABSENT),
                invite("Subject: folded\r\n here", "Require: 100rel", "Expires: soon"),
                invite("Require: unheard-of", "Proxy-Require: unheard-of", target="new:thing"),
                invite("X-Padding: " + "x" * 40000)):
            assert switch.ask(request).all("Identity"), request[:400]
        compact = invite().replace(b"Via:", b"v:").replace(b"From:", b"f:").replace(b"\r\n", b"\n")
        switch.send(compact)
        assert switch.final(compact.replace(b"\n", b"\r\n")).all("Identity")


def test_other_requests(signer):
    with Switch(signer) as switch:
        switch.send(b"\r\n\r\n", b"", b"\x00\x01junk", b"SIP/2.0 200 OK\r\n\r\n",
                    invite(method="ACK"), invite(method="OPTIONS", target="sip:ping@a.test"))
        assert switch.receive().lines[0] == "SIP/2.0 200 OK"
        assert switch.ask(invite(method="REGISTER"))["Allow"] == "INVITE, ACK, CANCEL, OPTIONS"
        assert switch.ask(invite(method="CANCEL")).status == 481
        for fault in ({"To": ABSENT}, {"Call_ID": ABSENT}, {"CSeq": "1 BYE"}):
            assert switch.ask(invite(**fault)).status == 400


def test_verstat_is_ours_and_for_the_caller_that_was_judged(admin, verifier, carrier):
    claim = f";verstat={PASSED}"
    for lines, changes, expected in (
            ([f'P-Asserted-Identity: "Ann" <tel:+{CALLER}{claim};cpc=ordinary>'], {},
             f'"Ann" <tel:+{CALLER};cpc=ordinary;verstat={UNVERIFIED}>'),
            ([f"P-Asserted-Identity: <sip:ann@a.test>, tel:+{UNLISTED};VERST%41T={PASSED}"], {},
             f"<tel:+{UNLISTED};verstat={UNVERIFIED}>"),
            (["P-Attestation-Indicator: A", "P-Origination-Id: theirs"],
             {"From": f'"x{claim}" <sip:{CALLER}{claim}@a.test{claim}>{claim};tag=1',
              "target": f"{TARGET}{claim}?P-Attestation-Indicator=A"},
             f"<sip:{CALLER};verstat={UNVERIFIED}@a.test>"),
            ([], {"From": "sip:anonymous@anonymous.invalid;tag=1"},
             f"<sip:anonymous@anonymous.invalid;verstat={UNVERIFIED}>")):
        answer = ask(verifier, invite(*lines, **changes))
        assert (answer["P-Asserted-Identity"], answer["Contact"]) == (expected, f"<{TARGET}>")
        assert not re.search(b"Passed|P-Attestation|P-Origination", answer.data)

    failed = ask(verifier, invite(identities=[forged(carrier.identity())]))
    assert (failed.status, verstat(failed)) == (302, FAILED)
    assert failed["Reason"].startswith("STIR ;cause=438") and b"P-Attest" not in failed.data
    mixed = invite(identities=[forged(carrier.identity()), carrier.identity(), "junk"])
    reasons = [f"Reason: {each}" for each in ask(verifier, mixed).all("Reason")]
    assert len(reasons) == 2 and reasons == sip.verify(admin.server, mixed)["reasonHeaders"]
    suffixed = invite(identities=[carrier.identity(attest="C")])
    assert verstat(ask(verifier, suffixed, source=SOURCE["sender"])) == f"{PASSED}-C"


def test_doubted_caller_gets_no_verstat_and_adds_no_line(signer, verifier, carrier):
    for listener in (signer, verifier):
        answer = ask(listener, invite(From=f"<tel:+{CALLER}>\rIdentity: theirs",
                                      identities=[carrier.identity()]))
        assert answer.status == 302 and not answer.all("Identity", "P-Asserted-Identity")
        assert not re.search(b"\r[^\n]", answer.data)


def test_rule_rejects_with_redress(verifier):
    answer = ask(verifier, call_from(BARRED))
    assert (answer.lines[0], answer["Reason"]) == (
        "SIP/2.0 603 Network Blocked",
        'SIP;cause=603;text="v=analytics1;url=https://a.test/why";location=RLN')
    assert ask(verifier, call_from(BARRED, target="sip:911@a.test")).status == 302


def test_stranger_gets_no_answer_and_cannot_flood_the_log(admin, signer):
    before = admin.value("redirect_dropped_total")
    with Switch(signer, source="127.0.0.99") as stranger:
        stranger.send(*[invite(), invite(method="OPTIONS"), invite(To=ABSENT)] * 20)
        admin.wait_until("redirect_dropped_total", before + 60)
        assert not stranger.has_been_answered()
    with Switch(signer, "tcp", "127.0.0.99") as stranger:
        assert stranger.receive() is None
    admin.server.wait_for_event("redirect-failed", address="127.0.0.99")
    assert len(admin.server.events("redirect-failed", address="127.0.0.99")) < 60


def test_check_and_status_know_the_listeners(shared_lab, signer):
    assert re.search(r"%s:%d +signing" % signer, shared_lab.run("status").stdout)
    assert "serves verification on UDP and TCP" in shared_lab.run("check").stdout
