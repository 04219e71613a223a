"""The dialect of 3GPP TS 24.229, and the requests that Oracle documents for its SBC."""

import pytest

from harness import atis, extensions, sip
from harness.atis import ABSENT, CALLEE, CALLER
from harness.extensions import assert_error, div, forged, rph, signed, signing, verification
from harness.lab import Lab, X5U
from harness.passport import canonical, Passport
from harness.sip import FAILED, PASSED, UNVERIFIED
from harness.wait import now

OTHER = "16175550123"
ROOT = "/StirShakenWeb/resources"
ADDRESSES = {"3gpp": "127.0.0.1", "atis": "127.0.0.2"}


def clients(**dialects):
    """One for each dialect, with a `dialect` of its own where that is given."""
    return [{"name": f"sbc-{name}", "addresses": [address], "max-attest": "A",
             "types": ["shaken", "div"]} | dialects.get(f"of_{name}", {})
            for name, address in ADDRESSES.items()]


@pytest.fixture(scope="module")
def shared(shared_lab):
    """The API speaks 3GPP, and one client ATIS."""
    shared_lab.config["api"]["dialect"] = "3gpp"
    shared_lab.config["clients"] = clients(of_atis={"dialect": "atis"})
    return shared_lab.serve()


@pytest.fixture(scope="module")
def oracle(tmp_path_factory):
    """The API speaks ATIS under a base path, and one client 3GPP."""
    with Lab(tmp_path_factory.mktemp("oracle") / "lab") as lab:
        lab.config["api"]["base-path"] = ROOT
        lab.config["clients"] = clients(of_3gpp={"dialect": "3gpp"})
        server = lab.serve()

        def post(dialect, service, **members):
            with server.connect(source=ADDRESSES[dialect]) as connection:
                response = connection.post(f"{ROOT}/v1/{service}", {f"{service}Request": members},
                                           {"Accept": "application/json", "X-RequestID": "beat-1"})
            assert response.request_id == "beat-1"
            return response

        yield post


def answer_to(api, **changes):
    response = verification(api, **changes)
    assert response.status == 200, response
    return response.json["verificationResponse"]


@pytest.mark.parametrize("ppt", [ABSENT, None, "shaken"])
def test_signing_gives_identity_header(shared, shared_lab, ppt):
    claims = atis.claims()
    response = signing(shared, ppt, claims)
    token = Passport.parse(signed(response)).verified(shared_lab.public_key)
    assert token.payload_json == canonical(claims)
    assert response.json == {
        "signingResponse": {"identityHeader": f"{token};info=<{X5U}>;alg=ES256;ppt=shaken"}}


def test_signing_reads_numbers_in_uris_and_echoes_the_request_id(shared):
    response = signing(shared, "shaken", atis.claims(
        orig={"uri": sip.uri(CALLER)}, dest={"tn": f"+{CALLEE}"}, requestId="r-7", profileId="p"))
    claims = Passport.parse(signed(response)).payload
    assert claims == atis.claims(iat=claims["iat"])
    assert response.json["signingResponse"]["requestId"] == "r-7"


def test_pass_has_its_claims(shared, carrier):
    claims = atis.claims()
    assert answer_to(shared, identityHeader=carrier.identity(**claims), requestId="r-8") == {
        "verstatValue": PASSED, "requestId": "r-8",
        "verifyResults": [
            {"verifyResult": {"ppt": "shaken", "status": "pass", "validClaims": claims}}]}


@pytest.mark.parametrize("spoil, changes, verstat, code, cause", [
    (forged, {}, FAILED, 438, "bad-signature"),
    (str, {"time": 1}, UNVERIFIED, 403, "stale"),
    (str, {"from_": {"tn": OTHER}}, UNVERIFIED, 438, "orig-mismatch"),
    (str, {"from_": {"uri": "sip:anonymous@anonymous.invalid"}}, UNVERIFIED, 438, "orig-mismatch"),
    (str, {"to": {"tn": OTHER}}, UNVERIFIED, 438, "dest-mismatch"),
    (str, {"dest": {"tn": OTHER}}, UNVERIFIED, 438, "target-mismatch"),
    (lambda value: value.replace(";info", ";note"), {}, UNVERIFIED, 436, "missing-info"),
    (lambda value: "dummy", {}, UNVERIFIED, 438, "malformed")])
def test_failure_has_its_reason(shared, carrier, spoil, changes, verstat, code, cause):
    value = spoil(carrier.identity())
    answer = answer_to(shared, identityHeader=value, **changes)
    assert answer["verifyResults"][0]["verifyResult"].pop("reasonDescription")
    assert answer == {"verstatValue": verstat, "verifyResults": [{"verifyResult": {
        "ppt": "shaken", "status": "fail", "reasonCode": code, "cause": cause,
        "reasonText": atis.REASON_TEXTS[code], "passport": value}}]}


def test_results_of_a_stale_request_keep_their_types(shared, carrier):
    answer = answer_to(shared, time=1, identityHeader=carrier.identity(),
                       identityHeaders=[div(carrier, CALLEE, OTHER), rph(carrier, "ets.0")])
    assert [(each["verifyResult"]["ppt"], each["verifyResult"]["cause"])
            for each in answer["verifyResults"]] == [
        ("shaken", "stale"), ("div", "stale"), ("rph", "stale")]


@pytest.mark.parametrize("changes", [
    {"to": {"tn": [CALLEE]}}, {"to": {"uri": sip.uri(CALLEE)}}, {"dest": {"tn": [CALLEE]}},
    {"from_": {"uri": f"tel:+{CALLER}"}}, {"dest": {"uri": "sip:device@192.0.2.7"}},
    {"dest": None, "identityHeaders": None, "protectedHeaders": None, "displayName": "Ann"},
    {"identityHeaders": [""], "protectedHeaders": [f"Diversion: <{sip.uri(OTHER)}>"]}])
def test_members_are_taken_in_each_form(shared, carrier, changes):
    assert answer_to(shared, identityHeader=carrier.identity(), **changes)["verstatValue"] == PASSED


def test_one_string_stands_for_a_list(shared, carrier):
    answer = answer_to(shared, identityHeaders=f"{carrier.identity()}, {rph(carrier, 'ets.0')}",
                       protectedHeaders="Resource-Priority:ets.0")
    assert (answer["verstatValue"], answer["verstatPriority"]) == (PASSED, "RPH-Validation-Passed")


@pytest.mark.parametrize("changes, word", [
    ({"from_": ABSENT}, "'from'"), ({"to": ABSENT}, "'to'"), ({"time": "now"}, "'time'"),
    ({"dest": {"tn": [CALLEE, OTHER]}}, "'dest'"), ({"dest": CALLEE}, "'dest'"),
    ({"identityHeader": 7}, "'identityHeader'"), ({"identityHeaders": [{}]}, "'identityHeaders'"),
    ({"identityHeader": "x", "identityHeaders": ["x"] * 16}, "limit of 16"),
    ({"protectedHeaders": [7]}, "'protectedHeaders'")])
def test_bad_verification_request(shared, changes, word):
    assert_error(verification(shared, **changes), 400, word)


@pytest.mark.parametrize("ppt, changes, word", [
    ("shaken", {"attest": ABSENT}, "'attest'"), ("shaken", {"origid": "x"}, "'origid'"),
    (7, {}, "'ppt'"), (ABSENT, {"div": {"tn": OTHER}}, "'div'"),
    ("shaken", {"rph": {"auth": ["ets.0"]}}, "'rph'"), ("div", {"sph": "psap-callback"}, "'sph'")])
def test_bad_signing_request(shared, ppt, changes, word):
    assert_error(signing(shared, ppt, atis.claims(**changes)), 400, word)


@pytest.mark.parametrize("method, path, body, headers, status", [
    ("POST", atis.SIGNING, b"{", {}, 400),
    ("POST", atis.VERIFICATION, b"", {}, 400),
    ("POST", "/stir/v1/nothing", {}, {}, 404),
    ("GET", atis.SIGNING, None, {}, 405),
    ("POST", atis.SIGNING, {}, {"Accept": "text/xml"}, 406),
    ("POST", atis.SIGNING, b"", {"Content-Length": ABSENT}, 411),
    ("POST", atis.SIGNING, b"", {"Content-Length": 70000}, 413),
    ("POST", atis.SIGNING, {}, {"Content-Type": "text/plain"}, 415)])
def test_errors_of_http_take_the_same_shape(shared, method, path, body, headers, status):
    assert_error(shared.request(method, path, body, headers), status)


def test_unknown_client_is_answered_in_the_dialect_of_the_api(shared):
    with shared.connect(source="127.0.0.9") as connection:
        assert_error(connection.sign(), 401, "Unknown client")


def test_sip_routes_have_one_dialect(shared):
    atis.assert_exception(sip.post(shared, sip.VERIFICATION, b"junk"), "SVC4006")


def test_atis_client_sees_nothing_of_3gpp(shared, carrier):
    def ask(how, *arguments, **changes):
        with shared.connect(source=ADDRESSES["atis"]) as connection:
            return getattr(connection, how)(*arguments, **changes)

    response = ask("sign", requestId="r-9")
    assert response.json == {"signingResponse": {"identity": response.identity}}
    atis.assert_passed(ask("verify", response.identity, dest={"tn": OTHER}, identityHeaders=["x"]))
    atis.assert_failed(ask("verify", div(carrier, OTHER, CALLEE)), "E5", "unsupported-ppt")
    atis.assert_exception(ask("verify", ABSENT, identityHeader=response.identity),
                          "SVC4001", "identity")
    atis.assert_exception(ask("sign", ppt="div", div={"tn": OTHER}), "SVC4005", "ppt")


def dummy_claims(**changes):
    """A heartbeat's: ten digits, and an origid of no UUID version."""
    return atis.changed({"iat": now(), "attest": "B", "ppt": "shaken", "dest": {"tn": ["7" * 10]},
                         "orig": {"tn": "9" * 10},
                         "origid": "00000000-0000-0000-0000-00000000beef"}, changes)


def dummy_call(**more):
    return {"time": now(), "to": {"tn": ["7" * 10]}, "from": {"tn": "9" * 10}} | more


def test_oracle_in_atis_mode(oracle):
    value = oracle("atis", "signing", **dummy_claims()).identity
    atis.assert_passed(oracle("atis", "verification", **dummy_call(identity=value)))
    atis.assert_failed(oracle("atis", "verification", **dummy_call(identity="dummy")),
                       "E4", "malformed")
    atis.assert_exception(oracle("atis", "verification", **dummy_call()), "SVC4001", "identity")


def test_oracle_in_3gpp_mode(oracle):
    assert oracle("3gpp", "verification", **dummy_call()).json == {
        "verificationResponse": {"verstatValue": UNVERIFIED, "verifyResults": []}}
    value = signed(oracle("3gpp", "signing", **dummy_claims()))
    link = signed(oracle("3gpp", "signing", ppt="div",
                         **extensions.div_claims("7" * 10, "3" * 10, orig={"tn": "9" * 10})))
    answer = oracle("3gpp", "verification", **dummy_call(
        identityHeader=value, identityHeaders=[link], dest={"tn": "3" * 10})).json
    assert answer["verificationResponse"].items() >= {
        "verstatValue": PASSED,
        "divResult": [{"div": {"tn": "7" * 10}, "verstatValue": PASSED}]}.items()
