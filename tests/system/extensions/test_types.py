"""Who may sign each type of PASSporT, what the log says of it, and the types that we lack."""

import csv
import io
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import atis, audit, extensions, pki, sip, wire
from harness.atis import ABSENT, CALLEE, CALLER
from harness.extensions import assert_error, Call, div, div_claims, rph, rph_claims, signed, signing
from harness.lab import X5U
from harness.passport import canonical, Passport
from harness.programs import BUILD
from harness.sip import PASSED, UNVERIFIED
from harness.wait import now, TIMEOUT

TARGET, OTHER = "14155550100", "16175550123"
CLAIMS = {
    "shaken": atis.claims,
    "none": extensions.claims,
    "div": lambda **changes: div_claims(CALLEE, TARGET, **changes),
    "rph": lambda **changes: rph_claims("ets.0", **changes),
}
EVERY = {"max-attest": "A", "types": ["shaken", "base", "div", "rph"]}
CLIENTS = {
    "any": EVERY,
    "usual": {"max-attest": "A"},
    "verifier": {},
    "diverter": {"max-attest": "C", "types": ["div"]},
    "callers": EVERY | {"numbers": [CALLER]},
    "callees": EVERY | {"numbers": [CALLEE]},
}
ADDRESSES = {name: f"127.0.0.{host}" for host, name in enumerate(CLIENTS, 1)}
RICH = {"rcd": {"nam": "Your Bank"}, "rcdi": {"/nam": "sha256-AAAA"}, "crn": "Urgent"}


@pytest.fixture(scope="module")
def shared(shared_lab):
    shared_lab.config["api"]["dialect"] = "3gpp"
    shared_lab.config["clients"] = [{"name": name, "addresses": [ADDRESSES[name]]} | policy
                                    for name, policy in CLIENTS.items()]
    return shared_lab.serve()


@pytest.mark.parametrize("ppt", CLAIMS)
@pytest.mark.parametrize("client, allowed, rule", [
    ("any", CLAIMS, None), ("usual", ["shaken"], "types"), ("verifier", [], "max-attest"),
    ("diverter", ["div"], "types"), ("callers", ["shaken", "none", "rph"], "diverting number"),
    ("callees", ["div"], "calling number")])
def test_client_signs_only_its_types_and_numbers(shared, carrier, client, allowed, rule, ppt):
    message = Call([carrier.identity()], TARGET, lines=["Resource-Priority: ets.0"]).as_sip()
    with shared.connect(source=ADDRESSES[client]) as connection:
        response = signing(connection, ppt, CLAIMS[ppt]())
    with shared.connect(source=ADDRESSES[client]) as connection:
        other = sip.post(connection, sip.SIGNING, message, ppt=ppt, attest="A")
    if ppt in allowed:
        assert Passport.parse(signed(response)).header.get("ppt", "none") == ppt
        assert other.status == 200
    else:
        assert_error(response, 403, rule)
        assert rule in atis.assert_exception(other, "POL4030")["variables"][0]


def test_verifying_needs_no_type(shared, carrier):
    values = [carrier.identity(), sip.base_identity(carrier), rph(carrier, "ets.0"),
              div(carrier, CALLEE, TARGET)]
    with shared.connect(source=ADDRESSES["verifier"]) as connection:
        verdict = Call(values, TARGET, lines=["Resource-Priority: ets.0"]).judge(connection)
    assert verdict.outcome == (PASSED, *[None] * 4)


@pytest.mark.parametrize("ppt, changes, cells", [
    ("shaken", {}, {"ppt": "shaken", "attest": "A", "div": "", "rph": ""}),
    ("none", {}, {"ppt": "", "attest": "", "dest": CALLEE}),
    ("div", {"div": {"hi": "1.2", "tn": OTHER}}, {"ppt": "div", "div": OTHER, "dest": TARGET}),
    ("rph", {"rph": {"auth": ["esnet.0", "ets.1"]}, "sph": "psap-callback"},
     {"ppt": "rph", "rph": "esnet.0 ets.1", "sph": "psap-callback"}),
    ("rph", {"dest": {"uri": ["urn:service:sos"]}}, {"dest": "urn:service:sos"})])
def test_log_holds_every_type(shared, shared_lab, request, ppt, changes, cells):
    caller = f"1303555000{request.node.callspec.indices['cells']}"
    claims = CLAIMS[ppt](orig={"tn": caller}, **changes)
    value = signed(signing(shared, ppt, claims))
    record = shared_lab.run("audit", "find", "--tn", caller, "--json").json
    assert (record["claims"], record["header"]) == (claims, Passport.parse(value).header)
    assert record["client"] == "any" and f".{record['signature']};" in value
    table = shared_lab.run("audit", "find", "--tn", caller, "--csv").stdout
    [row] = csv.DictReader(io.StringIO(table))
    assert row.items() >= (cells | {"orig": caller}).items()


def test_traceback_finds_the_diverting_number(shared, shared_lab):
    claims = div_claims("17205550100", TARGET)
    signed(signing(shared, "div", claims))
    assert shared_lab.run("audit", "find", "--tn", "17205550100", "--json").json["claims"] == claims
    audit.assert_whole(shared_lab)


def signing_input(ppt, claims):
    header = atis.changed({"alg": "ES256", "typ": "passport", "x5u": X5U},
                          {"ppt": ABSENT if ppt == "none" else ppt})
    return Passport(canonical(header), canonical(claims)).signing_input.encode()


def ask_custodian(lab, requests):
    """Sends each (ppt, claims) as a subverted front would, and requires its refusal to have that
    word, or with None requires a signature."""
    with tempfile.TemporaryDirectory() as name:
        for program in ("stirvault", "stirvault-supervisor", "stirvault-custodian"):
            shutil.copy(BUILD / program, name)
        front = wire.StandIn(Path(name), TIMEOUT)
        with front.socket:
            server = lab.serve(program=Path(name) / "stirvault")
            link = front.next_link()
            with link.socket:
                answers = [link.ask(signing_input(ppt, claims)) for ppt, claims, _ in requests]
        server.stop()
    records = [each for each in audit.records(audit.directory_of(lab))
               if each["event"] in ("sign", "sign-refused")]
    for (ppt, claims, word), answer, record in zip(requests, answers, records, strict=True):
        if word:
            assert answer.code == wire.REFUSED and word in answer.body.decode(), (ppt, claims)
            assert record["reason"] == answer.body.decode()
        else:
            assert answer.code == wire.DONE, answer
            token = Passport.parse(f"{signing_input(ppt, claims).decode()}.{record['signature']}")
            assert token.verified(lab.public_key).signature == answer.body


def test_custodian_holds_the_credential_to_its_types_and_numbers(lab):
    lab.credential |= {"types": ["div", "rph"], "numbers": [CALLEE]}
    own = {"orig": {"tn": CALLEE}}
    ask_custodian(lab, [
        ("div", div_claims(CALLEE, TARGET), None),
        ("rph", rph_claims("ets.0", **own), None),
        ("shaken", atis.claims(**own), "types"),
        ("none", extensions.claims(**own), "types"),
        ("div", div_claims(OTHER, TARGET, **own), "diverting number"),
        ("div", div_claims(CALLEE, TARGET, iat=now() - 600), "iat"),
        ("div", div_claims(CALLEE, TARGET, attest="A"), "canonical"),
        ("div", div_claims(CALLEE, TARGET, div={"tn": CALLEE, "note": "x"}), "canonical"),
        ("div", div_claims(CALLEE, TARGET, opt="a.b.c"), "opt"),
        ("div", extensions.claims(**own), "'div'"),
        ("div-o", div_claims(CALLEE, TARGET), "header"),
        ("rph", rph_claims("ets.0"), "calling number"),
        ("rph", rph_claims("ets.0", iat=now() + 600, **own), "iat"),
        ("rph", rph_claims("ets.0", sph="psap-callback", **own), "sph"),
        ("rph", rph_claims("ets.0", **RICH, **own), "canonical"),
    ])


def test_custodian_holds_a_certificate_for_numbers_to_them(lab):
    lab.certify(lab.public_key, tn_auth=pki.tn_auth_list(pki.number_entry(CALLEE)))
    lab.credential["types"] = ["base", "div"]
    ask_custodian(lab, [
        ("div", div_claims(CALLEE, TARGET), None),
        ("none", extensions.claims(orig={"tn": CALLEE}), None),
        ("div", div_claims(OTHER, TARGET, orig={"tn": CALLEE}), "authority"),
        ("none", extensions.claims(), "authority"),
        ("rph", rph_claims("ets.0", orig={"tn": CALLEE}), "types"),
    ])


@pytest.mark.parametrize("ppt", ["div-o", "msg"])
def test_other_types_are_neither_signed_nor_passed(shared, carrier, ppt):
    assert_error(signing(shared, ppt, extensions.claims(**RICH)), 400, "not supported")
    atis.assert_exception(sip.post(shared, sip.SIGNING, sip.request(), ppt=ppt), "SVC4005", "ppt")
    value = extensions.identity(carrier, ppt, atis.claims(**RICH))
    for form in (value, value.rpartition(";")[0]):
        verdict = Call([form]).judge(shared)
        assert verdict.outcome == (UNVERIFIED, "unsupported-ppt")
        [result] = verdict.results
        assert (result["ppt"], result["status"]) == (ppt, "none")
        assert "not supported" in result["reasonDescription"]
    assert carrier.downloads == 0
    beside = Call([value, carrier.identity()])
    assert beside.judge(shared).outcome == (PASSED, "unsupported-ppt", None)
    assert sip.verify(shared, beside.as_sip())["reasonHeaders"] == []


@pytest.mark.parametrize("real, told", [("rcd", "shaken"), ("div", "shaken"), ("shaken", "rph")])
def test_parameter_cannot_change_the_type(shared, carrier, real, told):
    value = extensions.identity(carrier, real, atis.claims(rph={"auth": ["ets.0"]}))
    call = Call([value.replace(f'"{real}"', told)], lines=["Resource-Priority: ets.0"])
    assert call.judge(shared).outcome == (UNVERIFIED, "unsupported-ppt")


def test_foreign_claims_leave_shaken_passing_but_are_not_called_valid(shared, carrier):
    claims = atis.claims()
    value = carrier.identity(**claims, iss="Your Bank", rph={"auth": ["ets.0"]}, div={"tn": OTHER})
    verdict = Call([value]).judge(shared)
    assert verdict.outcome == (PASSED, None) and verdict.results[0]["validClaims"] == claims
