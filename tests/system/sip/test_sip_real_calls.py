"""Calls as real networks send them: each keeps its pass, and its forged twin is still rejected."""

import pytest

from harness import atis, extensions, pki, sip
from harness.atis import ABSENT, CALLEE, CALLER
from harness.carrier import Carrier
from harness.extensions import div, forged, rph
from harness.lab import Lab
from harness.passport import Passport
from harness.sip import FAILED, PASSED, UNVERIFIED
from harness.wait import now

OTHER = "12125550142"
PAI = "P-Asserted-Identity"
PLAN = {"country-code": 1, "international-prefixes": ["011"],
        "strip-prefixes": ["1234#", "21", "9"]}


@pytest.fixture(scope="module")
def strict(tmp_path_factory, authority, repository):
    with Lab(tmp_path_factory.mktemp("strict") / "lab") as lab:
        lab.trust(authority)
        lab.allow(repository)
        lab.config |= {"sip": {"on-failure": "reject"}, "numbers": PLAN,
                       "verify": {"div-freshness": 300}}
        yield lab.serve()


def judged(server, *identities, lines=(), **changes):
    answer = sip.verify(server, sip.request(*lines, identities=identities, **changes))
    return answer["verstat"], answer["action"]


def signed_claims(server, message, **query):
    return Passport.parse(sip.sign(server, message, attest="A", **query)["Identity"]).payload


ASSERTED = {PAI: f"<tel:+{CALLER}>"}
GOOD_CALLS = [
    *(ASSERTED | {"From": each} for each in (
        "<sip:Unknown@a;user=phone>", "<tel:anonymous>", "<sip:12x@a;user=phone>", "<sip:a%zz@b>",
        '"open <sip:a@b>', "<mailto:a@b>", "<sip:a@b>" + ";a" * 2100, ABSENT)),
    *({"body": sip.sdp(each)} for each in ("SHA-256", "", "sha-256 XY")),
    {"Content_Length": 9}, {"Content_Type": "multipart/mixed", "body": b"--"}, {"Date": "x" * 5000},
    {"Resource_Priority": "a," * 3000}, {"target": "sip:Voicemail@a;user=phone"},
    *({PAI: each, "From": "<sip:a@b>"} for each in (
        f"<sip:2001@pbx>, <tel:+{CALLER}>", f"<tel:+{CALLER}>, <sip:201@pbx;user=phone>",
        f"<sip:{CALLER[-7:]}@pbx>, tel:+{CALLER}", f"<sip:alice@pbx>, <tel:+{CALLER}>")),
    {PAI: "<sip:alice@pbx>"}, {PAI: "<sip:Unknown@pbx;user=phone>"}, {PAI: ""},
    {PAI: f"<tel:+{CALLER}>, <sip:alice@pbx>, <sips:alice@pbx>"},
    {"From": f'"Ann\1" <tel:+{CALLER}>'},
]


@pytest.mark.parametrize("changes", GOOD_CALLS)
def test_fault_that_the_verdict_does_not_rest_on_changes_nothing(shared, strict, carrier, changes):
    assert judged(shared, carrier.identity(), **changes) == (PASSED, "continue")
    assert judged(strict, forged(carrier.identity()), **changes) == (FAILED, "reject")


@pytest.mark.parametrize("changes, cause", [
    ({"From": f"<tel:{CALLER}x>"}, "orig-mismatch"),
    ({PAI: f"<tel:+{CALLER}>, <sip:{OTHER}@a>"}, "orig-mismatch"),
    ({PAI: f"<tel:+{CALLER}>, <sip:911@a>"}, "orig-mismatch"),
    ({"Subject": "a\0b"}, "orig-mismatch"), ({"f": f"<tel:{OTHER}>"}, "orig-mismatch"),
    ({"To": "<tel:1x>"}, "dest-mismatch"), ({"t": f"<tel:{OTHER}>"}, "dest-mismatch"),
], ids=ascii)
def test_policy_acts_on_a_party_in_doubt_but_lets_an_emergency_through(strict, carrier, changes,
                                                                       cause):
    answer = sip.verify(strict, sip.request(identities=[carrier.identity()], **changes))
    assert (sip.outcome(answer), answer["action"]) == ((UNVERIFIED, cause), "reject")
    assert "cannot be compared" in answer["results"][0]["detail"]
    assert judged(strict, carrier.identity(), target="tel:911", **changes)[1] == "continue"
    assert judged(strict, **changes) == (UNVERIFIED, "continue")


def test_media_in_doubt_fail_only_a_passport_that_rests_on_them(shared, carrier):
    message = sip.request(body=sip.sdp("sha-1 0A", "sha-1 XY"), Date=sip.date(now()), identities=[
        carrier.identity(mky=[{"alg": "sha-1", "dig": "0A"}]), sip.base_identity(carrier),
        sip.base_identity(carrier, compact=True), carrier.identity()])
    assert sip.outcome(sip.verify(shared, message)) == (PASSED, *["mky-mismatch"] * 3, None)


def test_asserted_uri_gives_way_to_from_unless_a_passport_names_it(shared, carrier):
    message = sip.request(**{PAI: "<sip:alice@pbx.test>"})
    assert signed_claims(shared, message)["orig"] == {"tn": CALLER}
    for identity, field in ((carrier.identity(), "From"),
                            (sip.base_identity(carrier, orig={"uri": "sip:alice@pbx.test"}), PAI)):
        message = sip.request(identities=[identity], **{PAI: "<sip:alice@pbx.test>"})
        assert sip.verify(shared, message)["callerHeader"] == field


def test_french_rule_takes_from_unless_it_is_anonymous(lab):
    lab.config["sip"] = {"identity": "from-unless-anonymous", "require-identity": True,
                         "emergency-numbers": ["15"]}
    lab.config["numbers"] = {"strip-prefixes": ["0"]}
    server = lab.serve()
    assert [judged(server, target=f"tel:{each}")[1] for each in ("015", "016")] == [
        "continue", "reject"]
    for shown, caller, field in ((f"<tel:+{OTHER}>", OTHER, "From"),
                                 ("<sip:anonymous@anonymous.invalid>", CALLER, PAI),
                                 ("<sip:unavailable@unknown.invalid>", CALLER, PAI)):
        added = sip.sign(server, sip.request(From=shown, **ASSERTED), attest="A")
        answer = sip.verify(server, sip.request(From=shown, **ASSERTED, **added))
        assert (answer["verstat"], answer["caller"], answer["callerHeader"]) == (
            PASSED, caller, field)


@pytest.mark.parametrize("number", ["2155550121", "6561234567", "011442079460000"])
def test_numbers_that_are_equal_as_received_match(strict, carrier, number):
    identity = carrier.identity(orig={"tn": number}, dest={"tn": [number]})
    address = f"<sip:{number}@a>"
    answer = sip.verify(strict, sip.request(identities=[identity], From=address, To=address,
                                            target=address[1:-1]))
    assert (answer["verstat"], answer["caller"]) == (PASSED, number)
    atis.assert_passed(strict.verify(identity, **{"from": {"tn": number}, "to": {"tn": [number]}}))
    assert judged(strict, carrier.identity(orig={"tn": number}), From=f"<tel:+1{number}>") == (
        UNVERIFIED, "reject")


def test_compact_form_is_rebuilt_in_the_spelling_that_was_signed(strict, authority, repository):
    national, second = "6561234567", now()
    signer = Carrier(authority, repository, tn_auth=pki.tn_auth_list(sip.range_entry(national, 2)))
    for orig, dest, outcome in ((national, CALLEE[1:], (PASSED, None)),
                                (national, CALLEE, (PASSED, None)),
                                (f"1{national}", CALLEE[1:], (FAILED, "no-authority")),
                                (national, OTHER, (FAILED, "no-authority"))):
        identity = sip.base_identity(signer, True, iat=second, orig={"tn": orig},
                                     dest={"tn": [dest]})
        answer = sip.verify(strict, sip.request(
            identities=[identity], Date=sip.date(second), From=f"<sip:{national}@a>",
            To=f"<sip:{CALLEE[1:]}@a>", target=f"sip:{CALLEE[1:]}@a"))
        assert sip.outcome(answer) == outcome
        assert (answer["caller"] == national) == (outcome[0] == PASSED)


@pytest.mark.parametrize("dialled, number", [
    ("011442079460000", "442079460000"), ("1234#011442079460000", "442079460000"),
    ("1234%232125550142", OTHER), (f"1234#+{OTHER}", OTHER), (f"21{OTHER}", OTHER),
    ("2125550142", OTHER), ("+21355550100", "21355550100"), ("911", "911"), ("9911", "911"),
    ("0112", "0112")])
def test_prefixes_are_not_signed(strict, dialled, number):
    call = {"To": f"<sip:{dialled}@a>", "target": f"sip:{dialled}@a"}
    added = sip.sign(strict, sip.request(**call), attest="A")
    assert Passport.parse(added["Identity"]).payload["dest"] == {"tn": [number]}
    assert judged(strict, added["Identity"], **call)[0] == PASSED
    assert judged(strict, added["Identity"], To=f"<tel:+{number}>", target=f"tel:+{number}") == (
        PASSED, "continue")


@pytest.mark.parametrize("plan, listed, caller, dialled, claims", [
    ({"country-code": 44, "trunk-prefix": "0", "international-prefixes": ["00"]},
     "02079460000", "02079460000", f"00{OTHER}", ("442079460000", OTHER)),
    ({"strip-prefixes": ["9*"]}, CALLER[1:], CALLER[1:], "9*011442079460000",
     (CALLER, "442079460000"))], ids=["its own", "added"])
def test_client_has_its_own_dial_plan(lab, plan, listed, caller, dialled, claims):
    lab.config |= {"numbers": PLAN, "clients": [{
        "name": "pbx", "addresses": ["127.0.0.1"], "max-attest": "A", "dial-plan": plan,
        "numbers": [listed]}]}
    server = lab.serve()
    for payload in (
            signed_claims(server, sip.request(From=f"<sip:{caller}@a>", To=f"<sip:{dialled}@a>")),
            Passport.parse(server.sign(orig={"tn": caller},
                                       dest={"tn": [dialled]}).identity).payload):
        assert (payload["orig"]["tn"], *payload["dest"]["tn"]) == claims


@pytest.mark.parametrize("target", [sip.uri(OTHER), f"sip:D123{CALLEE}@a;user=phone"])
def test_retargeted_call_is_treated_as_unsigned_only_if_it_is_sound(strict, carrier, target):
    assert judged(strict, carrier.identity(), target=target) == (UNVERIFIED, "continue")
    assert judged(strict, forged(carrier.identity()), target=target) == (FAILED, "reject")
    assert judged(strict, carrier.identity(iat=now() - 900), target=target)[1] == "reject"


def test_diversions_and_neighbours_do_not_change_what_counts_as_retargeted(strict, carrier):
    link, elsewhere = div(carrier, CALLEE, OTHER), sip.uri("12125550143")
    old = carrier.identity(iat=now() - 200)
    for identities, to, action in (([old, link], CALLEE, "continue"),
                                   ([old, link], OTHER, "continue"),
                                   ([forged(carrier.identity()), carrier.identity()], CALLEE,
                                    "continue"),
                                   ([old, forged(link)], CALLEE, "reject"),
                                   ([carrier.identity(), forged(link)], OTHER, "reject")):
        assert judged(strict, *identities, To=f"<tel:+{to}>", target=elsewhere) == (
            UNVERIFIED, action)


@pytest.mark.parametrize("ending, verstat", [
    (" sip/2.0", PASSED), ("\tSIP/2.0 ", PASSED), (" SIP/2.1", UNVERIFIED), ("", UNVERIFIED)])
def test_odd_first_line_does_not_escape_the_policy(strict, carrier, ending, verstat):
    def answer(identity, **changes):
        message = sip.request(identities=[identity], **changes)
        return sip.verify(strict, message.replace(b" SIP/2.0\r", f"{ending}\r".encode()))

    assert answer(carrier.identity())["verstat"] == verstat
    assert answer(forged(carrier.identity()))["action"] == "reject"
    assert answer(forged(carrier.identity()), target="tel:911")["action"] == "continue"


def test_who_owes_an_identity(lab, carrier):
    lab.config |= {"sip": {"require-identity": True}, "numbers": PLAN | {"trunk-prefix": "0"}}
    server = lab.serve()
    answer = sip.verify(server, sip.request(identities=[carrier.identity()], target=sip.uri(OTHER)))
    assert (answer["action"], answer["code"]) == ("reject", 428)
    for changes in ({"To": f"<tel:{CALLEE}>;tag=7"}, {"To": "<tel:1x>;tag=7"}, {"method": "CANCEL"},
                    *({"target": f"sip:{each}@a"}
                      for each in ("+1911", "1911", "+911", "0112", "1234#911", "0111911", "988",
                                   "933"))):
        assert judged(server, **changes)[1] == "continue", changes
    for changes in ({"To": f"<sip:{CALLEE}@a;tag=7>"}, {"target": "tel:+44911"},
                    {"From": "<tel:1x>"}, {"To": f"<tel:{CALLEE}> (;tag=7)"},
                    {"To": f"a;tag=7 <tel:{CALLEE}>"},
                    {"To": f"<tel:{CALLEE}>;tag=7", "t": f"<tel:{CALLEE}>"}):
        assert judged(server, **changes)[1] == "reject", changes


def test_iat_may_have_a_fraction(shared, carrier):
    second = now()
    assert judged(shared, carrier.identity(iat=second + 0.25))[0] == PASSED
    assert Passport.parse(shared.sign(iat=second + 0.5).identity).payload["iat"] == second


def test_absolute_form_target_is_accepted(shared):
    assert shared.post(f"HTTP://as.test:8080{atis.SIGNING}", atis.signing_request()).status == 200
    assert shared.get("http://as.example").status == 404


def test_3gpp_makes_an_origid_and_calls_valid_only_what_it_checked(lab, carrier):
    lab.config["api"]["dialect"] = "3gpp"
    server = lab.serve()
    made = extensions.signed(extensions.signing(server, "shaken", atis.claims(origid=ABSENT)))
    assert len(Passport.parse(made).payload["origid"]) == 36
    second = now()
    odd = {"orig": {"tn": f"+{CALLER};tgrp=x", "uri": "sip:bank@b"}, "dest": {"tn": CALLEE},
           "iat": str(second), "attest": "A", "mky": [{"alg": "sha-1", "dig": "0A"}], "x": 1}
    response = extensions.verification(server, identityHeader=sip.base_identity(carrier, **odd))
    [result] = response.json["verificationResponse"]["verifyResults"]
    assert result["verifyResult"]["validClaims"] == extensions.claims(iat=second)
    for dest in ({"tn": f"D123{CALLEE}"}, {"uri": [f"tel:D123{CALLEE}"]}):
        response = extensions.verification(server, identityHeader=made, dest=dest)
        [result] = response.json["verificationResponse"]["verifyResults"]
        assert result["verifyResult"]["cause"] == "target-mismatch"


def test_shaken_can_be_required(lab, carrier):
    lab.config["verify"] = {"require-shaken": True}
    server = lab.serve()
    assert judged(server, sip.base_identity(carrier))[0] == UNVERIFIED
    assert judged(server, sip.base_identity(carrier), carrier.identity())[0] == PASSED


def test_who_may_divert_a_call_and_its_priority(lab, authority, repository, carrier):
    plain, stranger = (
        Carrier(authority, repository, tn_auth=pki.tn_auth_list(pki.spc_entry(each)))
        for each in ("222B", "333C"))
    lab.config["verify"] = {"div-spcs": [pki.SPC, "222B"], "priority-spcs": [pki.SPC]}
    server = lab.serve()
    for diverter, outcome, priority in (
            (carrier, (PASSED, None, None, None), "RPH-Validation-Passed"),
            (plain, (PASSED, None, "no-authority", None), "RPH-Validation-Failed"),
            (stranger, (UNVERIFIED, "target-mismatch", "target-mismatch", "no-authority"),
             "RPH-Validation-Failed")):
        answer = sip.verify(server, sip.request(
            Resource_Priority="ets.0", target=sip.uri(OTHER),
            identities=[carrier.identity(), rph(carrier, "ets.0"), div(diverter, CALLEE, OTHER)]))
        assert (sip.outcome(answer), answer["verstatPriority"]) == (outcome, priority)
    device = "sip:device@b.test"
    for diverter, priority in ((carrier, "Passed"), (plain, "Failed")):
        link = div(diverter, CALLEE, OTHER, dest={"tn": [OTHER], "uri": [device]})
        answer = sip.verify(server, sip.request(
            Resource_Priority="ets.0", target=device, To=f"<tel:+{OTHER}>",
            identities=[rph(carrier, "ets.0"), link]))
        assert answer["verstatPriority"] == f"RPH-Validation-{priority}"


@pytest.mark.parametrize("make, values", [
    (lambda c: c.identity(orig={"tn": OTHER}), [OTHER, CALLER]),
    (lambda c: c.identity(dest={"tn": [OTHER]}), [OTHER, CALLEE]),
    (lambda c: c.identity(iat=1700000000), ["2023-11-14T22:13:20Z"]),
    (lambda c: c.identity(attest="D"), ["'D'"]),
    (lambda c: c.identity(iat="noon"), ["'iat'", "'noon'"]),
    (lambda c: c.identity(mky=[{"alg": "sha-1", "dig": "0A"}]), ["sha-1 0A", "SDP has none"]),
    (lambda c: c.wrap(c.passport(c.header(alg="RS256"))), ["RS256", "ES256"]),
    (lambda c: c.wrap(c.passport(c.header(x5u="https://u:secret@b.test/c?secret"))),
     ["b.test/c", "127.0.0.1"]),
])
def test_failure_gives_both_values(shared, shared_lab, carrier, tmp_path, make, values):
    message = sip.request(identities=[make(carrier)])
    detail = sip.verify(shared, message)["results"][0]["detail"]
    (tmp_path / "trace").write_bytes(message)
    shown = shared_lab.run("inspect", tmp_path / "trace", "--json", status=1).json
    for text in (detail, shown["results"][0]["detail"]):
        assert all(each in text for each in values) and "secret" not in text, text
