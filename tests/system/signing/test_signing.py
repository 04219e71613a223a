"""POST /stir/v1/signing: the steps of ATIS-1000082 section 8.1."""

import pytest

from harness import atis
from harness.atis import ABSENT, CALLEE, CALLER, ORIGID, assert_exception, assert_passed
from harness.lab import X5U
from harness.passport import Passport
from harness.wait import now

BAD_NUMBERS = ["", "+", "-.()", "1215555CALL", "tel:+12155550100", "1215;ext=1", '1215"', "1215\n",
               "١٢١٥", "1" * 33, 12155550100, True, {}]


def numbers(count):
    return [str(12355550000 + each) for each in range(count)]


def test_passport_is_canonical_json_signed_by_the_certified_key(lab, server):
    iat = now()
    scrambled = f"""{{ "signingRequest" : {{
        "origid": "{ORIGID}", "orig": {{"tn": "{CALLER}"}}, "iat": {iat},
        "dest": {{"tn": [ "{CALLEE}" ]}}, "attest": "\\u0041" }} }}"""

    response = server.post(atis.SIGNING, scrambled.encode())

    passport = Passport.parse(response.identity).verified(lab.public_key)
    assert passport.header_json.decode() == (
        f'{{"alg":"ES256","ppt":"shaken","typ":"passport","x5u":"{X5U}"}}')
    assert passport.payload_json.decode() == (
        f'{{"attest":"A","dest":{{"tn":["{CALLEE}"]}},"iat":{iat},'
        f'"orig":{{"tn":"{CALLER}"}},"origid":"{ORIGID}"}}')
    assert response.json == {
        "signingResponse": {"identity": f"{passport};info=<{X5U}>;alg=ES256;ppt=shaken"}}


def test_a_setting_quotes_ppt(lab):
    lab.config["api"]["quote-ppt"] = True
    server = lab.serve()
    identity = server.sign().identity
    assert identity.endswith(f';info=<{X5U}>;alg=ES256;ppt="shaken"')
    assert_passed(server.verify(identity))


def test_unknown_members_are_tolerated_and_never_signed(server):
    claims = atis.claims()
    request = claims | {"rcd": {"nam": "Bank"}, "x5u": "https://127.0.0.1/other.pem",
                        "orig": {"tn": CALLER, "note": 1}, "dest": {"tn": [CALLEE], "note": None}}
    response = server.post(atis.SIGNING, {"signingRequest": request, "vendor": []})
    passport = Passport.parse(response.identity)
    assert passport.payload == claims
    assert passport.header["x5u"] == X5U


@pytest.mark.parametrize("claim, value", [
    ("attest", "A"),
    ("attest", "B"),
    ("attest", "C"),
    ("origid", ORIGID.upper()),
    ("origid", "00000000-0000-0000-0000-000000000000"),
    ("origid", "01890a5d-ac96-774b-bcce-b302099a8057"),
    pytest.param("dest", {"tn": numbers(256)}, id="dest-at-the-limit"),
    pytest.param("dest", {"tn": [each.zfill(32) for each in numbers(256)]}, id="largest-passport"),
])
def test_claim_is_signed_as_given(shared_lab, shared, claim, value):
    passport = Passport.parse(shared.sign(**{claim: value}).identity)
    assert passport.verified(shared_lab.public_key).payload[claim] == value


@pytest.mark.parametrize("given, canonical", [
    ("+12155550100", "12155550100"),
    ("+1-215-555-0100", "12155550100"),
    ("1.215.555.0100", "12155550100"),
    ("(+1) 235-555-1212", "12355551212"),  # the example of section 6.2
    ("*67#", "*67#"),
    ("0044207946", "0044207946"),
    ("9", "9"),
    ("+" + "1-" * 32, "1" * 32),
])
def test_numbers_are_made_canonical(shared, given, canonical):
    payload = Passport.parse(shared.sign(orig={"tn": given}, dest={"tn": [given]}).identity).payload
    assert payload["orig"] == {"tn": canonical}
    assert payload["dest"] == {"tn": [canonical]}


def test_dest_is_sorted_as_text_once_canonical(server):
    identity = server.sign(dest={"tn": ["+3", "(20)", "100", "1-0"]}).identity
    assert Passport.parse(identity).payload["dest"] == {"tn": ["10", "100", "20", "3"]}


@pytest.mark.parametrize("offset", [-50, 50])
def test_fresh_iat_is_signed_unchanged(shared, offset):
    iat = now() + offset
    assert Passport.parse(shared.sign(iat=iat).identity).payload["iat"] == iat


@pytest.mark.parametrize("offset", [-62, 70, 2**32, -2**32])
def test_stale_iat_is_refused(shared, offset):
    assert_exception(shared.sign(iat=now() + offset), "SVC4005", "iat")


@pytest.mark.parametrize("freshness, accepted, refused", [(20, 10, 30), (600, 590, 610)])
def test_freshness_is_a_setting(lab, freshness, accepted, refused):
    lab.config["api"]["freshness"] = freshness
    server = lab.serve()
    for direction in (-1, 1):
        assert server.sign(iat=now() + direction * accepted).status == 200
        assert_exception(server.sign(iat=now() + direction * refused), "SVC4005", "iat")


@pytest.mark.parametrize("name", ["attest", "dest", "iat", "orig", "origid"])
def test_missing_parameter_is_named(shared, name):
    assert_exception(shared.sign(**{name: ABSENT}), "SVC4001", name)


@pytest.mark.parametrize("body", [{}, {"SigningRequest": {}}, {"verificationRequest": {}}], ids=str)
def test_missing_request_is_named(shared, body):
    assert_exception(shared.post(atis.SIGNING, body), "SVC4001", "signingRequest")


@pytest.mark.parametrize("value", [[], "text", 1], ids=repr)
def test_request_must_be_an_object(shared, value):
    response = shared.post(atis.SIGNING, {"signingRequest": value})
    assert_exception(response, "SVC4005", "signingRequest")


@pytest.mark.parametrize("name, value", [
    *[("attest", each) for each in ["a", "D", "", "AA", " A", 65, ["A"]]],
    *[("iat", each) for each in ["now", 1.5, True, [], 0, -1, 2**63 - 1, -2**63]],
    *[("origid", each) for each in ["", "call-1", ORIGID[:-1], ORIGID + "0", ORIGID[:-1] + "g",
                                    ORIGID.replace("-", ""), ORIGID.replace("-", "0"), 7]],
    *[("orig", each) for each in [CALLER, [CALLER], {"tn": [CALLER]}]],
    *[("orig", {"tn": each}) for each in BAD_NUMBERS],
    *[("dest", each) for each in [CALLEE, [CALLEE], {"tn": []}, {"tn": [[CALLEE]]}]],
    *[("dest", {"tn": [CALLEE, each]}) for each in BAD_NUMBERS],
    ("ppt", "div"),
], ids=ascii)
def test_invalid_parameter_is_named(shared, name, value):
    assert_exception(shared.sign(**{name: value}), "SVC4005", name)


@pytest.mark.parametrize("changes, limit", [
    ({"dest": {"tn": numbers(257)}}, "256"),
    ({"orig": {"tn": "1" * 33}}, "32"),
], ids=["destinations", "digits"])
def test_refusal_names_the_limit(shared, changes, limit):
    response = shared.sign(**changes)
    assert_exception(response, "SVC4005", *changes)
    assert limit in response.body.decode()


@pytest.mark.parametrize("sessions", [1, 8])
def test_concurrent_callers_each_get_their_own_signature(lab, sessions):
    lab.config["tokens"][0]["sessions"] = sessions

    def call(connection, client):
        for serial in range(15):
            claims = atis.claims(orig={"tn": f"1{client:03}{serial:03}"})
            passport = Passport.parse(connection.sign(**claims).identity)
            assert passport.verified(lab.public_key).payload == claims

    lab.serve().in_parallel(16, call)


def test_server_without_credentials_only_verifies(lab, carrier):
    del lab.config["credentials"], lab.config["tokens"]
    server = lab.serve()
    assert_exception(server.sign(), "SVC4003")
    assert_passed(server.verify(carrier.identity()))
    assert server.get("/readyz").status == 200
    assert not server.events("child-started", child="custodian")
