"""POST /stir/v1/verification: the steps of ATIS-1000082 section 8.2, and E1 to E19.

E8 is in test_fetch.py, and E17 in test_chains.py.
"""

from dataclasses import replace

import pytest

from harness import atis, pki
from harness.atis import ABSENT, CALLEE, CALLER, assert_exception, assert_failed, assert_passed
from harness.carrier import Carrier
from harness.passport import P256_ORDER, Passport, canonical, join_signature
from harness.wait import now

OTHER = "12125550142"


def test_own_call_passes_with_no_download(server):
    assert_passed(server.verify(server.sign().identity))


def test_tampered_copy_of_own_call_is_refused(server):
    token, _, parameters = server.sign(attest="C").identity.partition(";")
    passport = Passport.parse(token)
    raised = replace(passport, payload_json=canonical(passport.payload | {"attest": "A"}))
    assert_failed(server.verify(f"{raised};{parameters}"), "E18", "bad-signature")


def test_own_chain_is_validated_like_any_other(lab, authority):
    (lab.directory / "roots.pem").write_bytes(pki.pem(authority.root))
    server = lab.serve()
    assert_failed(server.verify(server.sign().identity), "E17", "untrusted")


def test_server_without_trust_only_signs(lab):
    del lab.config["trust"]
    server = lab.serve()
    assert_exception(server.verify(server.sign().identity), "SVC4003")
    assert server.get("/readyz").status == 200


@pytest.mark.parametrize("claims", [
    {"attest": "A"}, {"attest": "B"}, {"attest": "C"}, {"origid": "not a UUID"},
], ids=str)
def test_other_carriers_call_passes(shared, carrier, claims):
    assert_passed(shared.verify(carrier.identity(**claims)))


@pytest.mark.parametrize("parameters", ["", ";alg=ES256", ";ppt=shaken", ';ppt="shaken"'])
def test_only_the_info_parameter_is_mandatory(shared, carrier, parameters):
    assert_passed(shared.verify(f"{carrier.passport()};info=<{carrier.x5u}>{parameters}"))


def test_unknown_members_are_tolerated(server, carrier):
    request = atis.verification_request(carrier.identity(), vendor={"trunk": 7})
    assert_passed(server.post(atis.VERIFICATION, request | {"version": 2}))


def test_numbers_are_compared_in_canonical_form(server, carrier):
    response = server.verify(carrier.identity(), from_={"tn": "+1(215)555-0100"},
                             to={"tn": ["+1.235.555.0199"]})
    assert_passed(response)


@pytest.mark.parametrize("to", [[CALLEE, OTHER], [OTHER, CALLEE], [OTHER, CALLEE, "+" + OTHER]],
                         ids=str)
def test_to_and_dest_are_compared_as_sets(shared, carrier, to):
    assert_passed(shared.verify(carrier.identity(dest={"tn": [CALLEE, OTHER]}), to={"tn": to}))


@pytest.mark.parametrize("name", ["from", "to", "time", "identity"])
def test_e1_missing_parameter(shared, carrier, name):
    request = atis.verification_request(carrier.identity())
    del request["verificationRequest"][name]
    assert_exception(shared.post(atis.VERIFICATION, request), "SVC4001", name)


def test_e1_missing_request(server):
    response = server.post(atis.VERIFICATION, atis.signing_request())
    assert_exception(response, "SVC4001", "verificationRequest")


@pytest.mark.parametrize("name, value", [
    *[("from", each) for each in [CALLER, {"tn": ""}, {"tn": "anonymous"}, {"tn": [CALLER]},
                                  {"tn": 12155550100}, {"tn": "1" * 33}]],
    *[("to", each) for each in [[CALLEE], {"tn": []}, {"tn": [CALLEE, "x"]}, {"tn": [1]}]],
    pytest.param("to", {"tn": [str(each) for each in range(257)]}, id="to-past-the-limit"),
    *[("time", each) for each in ["today", 1.5, True, {}]],
    *[("identity", each) for each in [1, {}]],
], ids=str)
def test_e2_invalid_parameter(shared, carrier, name, value):
    request = atis.verification_request(carrier.identity())
    request["verificationRequest"][name] = value
    assert_exception(shared.post(atis.VERIFICATION, request), "SVC4005", name)


@pytest.mark.parametrize("offset", [-50, 50])
def test_fresh_time_passes(shared, carrier, offset):
    time = now() + offset
    assert_passed(shared.verify(carrier.identity(iat=time), time=time))


@pytest.mark.parametrize("offset", [-62, 70, 2**32])
def test_e3_stale_time(shared, carrier, offset):
    time = now() + offset
    assert_failed(shared.verify(carrier.identity(iat=time), time=time), "E3", "stale")


def test_freshness_is_a_setting(lab, carrier):
    lab.config["api"]["freshness"] = 600
    server = lab.serve()
    assert_passed(server.verify(carrier.identity(iat=now() - 590)))
    assert_passed(server.verify(carrier.identity(), time=now() - 590))
    assert_failed(server.verify(carrier.identity(), time=now() - 610), "E3", "stale")


@pytest.mark.parametrize("form, cause", [
    ("..{signature}", "compact-form"),
    ("", "malformed"),
    ("{signature}", "malformed"),
    ("{header}.{payload}", "malformed"),
    ("{header}{payload}.{signature}", "malformed"),
    ("{header}.{payload}.{signature}.{signature}", "malformed"),
    ("!{header}.{payload}.{signature}", "malformed"),
    ("{header}.{payload}é.{signature}", "malformed"),
])
def test_e4_not_the_full_form(shared, carrier, form, cause):
    header, payload, signature = str(carrier.passport()).split(".")
    token = form.format(header=header, payload=payload, signature=signature)
    assert_failed(shared.verify(carrier.wrap(token)), "E4", cause)


@pytest.mark.parametrize("part", ["header", "payload"])
@pytest.mark.parametrize("text", [b"{", b"[]", b"null", b"\xff\xfe"])
def test_e4_part_is_no_json_object(shared, carrier, part, text):
    assert_failed(shared.verify(carrier.wrap(carrier.passport(**{part: text}))), "E4", "malformed")


def test_e4_claim_given_twice(server, carrier):
    header = b'{"alg":"none",' + canonical(carrier.header())[1:]
    payload = b'{"attest":"C",' + canonical(atis.claims())[1:]
    for passport in (carrier.passport(header=header), carrier.passport(payload=payload)):
        assert_failed(server.verify(carrier.wrap(passport)), "E4", "malformed")


@pytest.mark.parametrize("ppt", ["div", '"div"', "shake", "shaken2"])
def test_e5_ppt_parameter_is_not_shaken(shared, carrier, ppt):
    identity = f"{carrier.passport()};info=<{carrier.x5u}>;ppt={ppt}"
    assert_failed(shared.verify(identity), "E5", "unsupported-ppt")


@pytest.mark.parametrize("parameters", ["", ";alg=ES256;ppt=shaken", ";information=x"])
def test_e6_no_info_parameter(shared, carrier, parameters):
    assert_failed(shared.verify(f"{carrier.passport()}{parameters}"), "E6", "missing-info")


@pytest.mark.parametrize("info", ["<>", "</1.pem>", "<{x5u}", "<{x5u} x>", "<{x5u}%zz>"])
def test_e7_info_is_no_uri(shared, carrier, info):
    identity = f"{carrier.passport()};info={info.format(x5u=carrier.x5u)}"
    assert_failed(shared.verify(identity), "E7", "bad-info")


@pytest.mark.parametrize("claim", ["ppt", "typ", "alg", "x5u"])
def test_e9_missing_header_claim(shared, carrier, claim):
    response = shared.verify(carrier.wrap(carrier.passport(carrier.header(**{claim: ABSENT}))))
    assert claim in assert_failed(response, "E9", "missing-header-claim")


@pytest.mark.parametrize("x5u", ["{x5u}x", "{x5u:.25}", ""])
def test_e10_x5u_is_not_info(shared, carrier, x5u):
    passport = carrier.passport(carrier.header(x5u=x5u.format(x5u=carrier.x5u)))
    assert_failed(shared.verify(carrier.wrap(passport)), "E10", "x5u-mismatch")


@pytest.mark.parametrize("case, cause, claim, value", [
    *[("E11", "bad-typ", "typ", each) for each in ["JWT", "passports", ""]],
    *[("E12", "bad-alg", "alg", each) for each in ["none", "HS256", "RS256", "ES384", "es256"]],
    *[("E13", "unsupported-ppt", "ppt", each) for each in ["div", "rcd", ""]],
])
def test_e11_to_e13_wrong_header_claim(shared, carrier, case, cause, claim, value):
    passport = carrier.passport(carrier.header(**{claim: value}))
    assert_failed(shared.verify(carrier.wrap(passport)), case, cause)


@pytest.mark.parametrize("claim", ["dest", "orig", "attest", "origid", "iat"])
def test_e14_missing_claim(shared, carrier, claim):
    response = shared.verify(carrier.identity(**{claim: ABSENT}))
    assert claim in assert_failed(response, "E14", "missing-claim")


@pytest.mark.parametrize("claim, value", [
    ("iat", "today"), ("iat", []), ("orig", CALLER), ("orig", {"tn": 12155550100}),
    ("dest", [CALLEE]), ("dest", {"tn": [12355550199]}), ("origid", 7),
], ids=str)
def test_e14_claim_of_the_wrong_type(shared, carrier, claim, value):
    response = shared.verify(carrier.identity(**{claim: value}))
    assert claim in assert_failed(response, "E14", "bad-claim")


@pytest.mark.parametrize("direction", [-1, 1], ids=["past", "future"])
def test_e15_iat_is_over_a_minute_from_time(shared, carrier, direction):
    time = now() - 30 * direction  # so that only `time`, not our clock, is far from iat
    assert_passed(shared.verify(carrier.identity(iat=time + 60 * direction), time=time))
    response = shared.verify(carrier.identity(iat=time + 61 * direction), time=time)
    assert_failed(response, "E15", "stale")


@pytest.mark.parametrize("iat", [0, 2**63 - 1])
def test_e15_extreme_iat(shared, carrier, iat):
    assert_failed(shared.verify(carrier.identity(iat=iat)), "E15", "stale")


@pytest.mark.parametrize("caller", [OTHER, CALLER[:-1], CALLER + "0", CALLER[1:]])
def test_e16_orig_is_not_from(shared, carrier, caller):
    response = shared.verify(carrier.identity(), from_={"tn": caller})
    assert "orig" in assert_failed(response, "E16", "orig-mismatch")


@pytest.mark.parametrize("dest, to", [
    ([CALLEE], [OTHER]),
    ([CALLEE], [CALLEE[:-1]]),
    ([CALLEE], [CALLEE, OTHER]),
    ([CALLEE, OTHER], [CALLEE]),
    ([CALLEE, OTHER], [CALLEE, CALLEE]),
], ids=str)
def test_e16_dest_is_not_to(shared, carrier, dest, to):
    response = shared.verify(carrier.identity(dest={"tn": dest}), to={"tn": to})
    assert "dest" in assert_failed(response, "E16", "dest-mismatch")


def test_e18_signed_by_another_certified_key(server, carrier, authority, repository):
    other = Carrier(authority, repository)
    assert_passed(server.verify(other.identity()))
    identity = carrier.wrap(other.passport(carrier.header()))
    assert_failed(server.verify(identity), "E18", "bad-signature")


@pytest.mark.parametrize("damage", [
    pytest.param(lambda good: bytes([good[0] ^ 1]) + good[1:], id="bit-of-r"),
    pytest.param(lambda good: good[:-1] + bytes([good[-1] ^ 1]), id="bit-of-s"),
    pytest.param(lambda good: good[32:] + good[:32], id="swapped"),
    pytest.param(lambda good: good[:-1], id="short"),
    pytest.param(lambda good: good + b"\0", id="long"),
    pytest.param(lambda good: join_signature(0, 0), id="zero"),
    pytest.param(lambda good: join_signature(P256_ORDER, P256_ORDER), id="order"),
])
def test_e18_damaged_signature(shared, carrier, damage):
    good = carrier.passport()
    assert_passed(shared.verify(carrier.wrap(good)))
    damaged = replace(good, signature=damage(good.signature))
    assert_failed(shared.verify(carrier.wrap(damaged)), "E18", "bad-signature")


@pytest.mark.parametrize("attest", ["D", "a", "", "AB"])
def test_e19_invalid_attest(shared, carrier, attest):
    assert_failed(shared.verify(carrier.identity(attest=attest)), "E19", "bad-attest")


def test_steps_run_in_the_order_of_the_standard(server, repository):
    """Starts from a call with every fault, and mends the one reported each time."""
    stranger = Carrier(pki.Authority(), repository)
    faults = {
        "request": {"time": now() - 100},
        "parameters": {"ppt": "div", "info": ABSENT},
        "header": {"typ": "JWT", "alg": "none", "x5u": stranger.x5u + "x", "ppt": "div"},
        "claims": {"origid": ABSENT, "iat": 1, "attest": "D", "orig": {"tn": OTHER}},
    }

    def verify():
        token = Passport.signed(pki.new_key(), stranger.header(**faults["header"]),
                                atis.claims(**faults["claims"]))
        parameters = atis.changed({"info": f"<{stranger.x5u}>"}, faults["parameters"])
        identity = ";".join([str(token), *map("=".join, parameters.items())])
        return server.verify(identity, **faults["request"])

    for case, cause, place, name in [
        ("E3", "stale", "request", "time"),
        ("E5", "unsupported-ppt", "parameters", "ppt"),
        ("E6", "missing-info", "parameters", "info"),
        ("E11", "bad-typ", "header", "typ"),
        ("E12", "bad-alg", "header", "alg"),
        ("E10", "x5u-mismatch", "header", "x5u"),
        ("E13", "unsupported-ppt", "header", "ppt"),
        ("E14", "missing-claim", "claims", "origid"),
        ("E15", "stale", "claims", "iat"),
        ("E19", "bad-attest", "claims", "attest"),
        ("E16", "orig-mismatch", "claims", "orig"),
    ]:
        assert_failed(verify(), case, cause)
        del faults[place][name]

    assert stranger.downloads == 0
    assert_failed(verify(), "E17", "untrusted")
