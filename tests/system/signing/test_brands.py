"""Brands: the only rich call data that is signed, and only for its own numbers at A."""

import base64
import csv
import hashlib
import io
import json

import pytest

from harness import atis, audit, extensions, redirect, sip
from harness.atis import CALLER
from harness.client import Connection
from harness.passport import Passport, decode
from harness.repository import reply

ICON = b"\x89PNG not really"
NAM, REASON = 'Acme "Банк" \\ 銀行', '=Fraud "alert", 詐欺'
PLAIN, UNBRANDED = "12155550300", "12155550400"
RICH = ("rcd", "rcdi", "crn")


def digest_of(content):
    return "sha256-" + base64.b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")


def add_brands(lab, repository):
    (lab.directory / "acme.png").write_bytes(ICON)
    lab.credential["brands"] = [
        {"name": "plain", "numbers": [f"{PLAIN}-12155550399"], "nam": "Plain"},
        {"name": "acme", "numbers": [CALLER], "nam": NAM, "icn": repository.publish(ICON),
         "icn-file": "acme.png", "reasons": [REASON, "Other"]}]
    return lab.credential["brands"][1]


def acme_claims(brand, icon=ICON):
    return {"rcd": {"nam": NAM, "icn": brand["icn"]}, "rcdi": {"/icn": digest_of(icon)}}


def rich_data(lab, identity):
    token = Passport.parse(identity).verified(lab.public_key)
    assert decode(identity.split(".")[1]).decode() == json.dumps(
        token.payload, ensure_ascii=False, sort_keys=True, separators=(",", ":"))
    return {name: value for name, value in token.payload.items() if name in RICH}


def call_from(number, *lines):
    return sip.request(*lines, From=f"<{sip.uri(number)}>;tag=1")


@pytest.fixture(scope="module")
def acme(shared_lab, repository):
    return add_brands(shared_lab, repository)


@pytest.fixture(scope="module")
def api(shared_lab, acme):
    own = {"max-attest": "A", "types": ["shaken", "rcd", "base"]}
    shared_lab.config["clients"] = [
        {"name": name, "addresses": [f"127.0.0.{index}"]} | own | more
        for index, (name, more) in enumerate({
            "own": {}, "3gpp": {"dialect": "3gpp"}, "gateway": {"max-attest": "B"},
            "other": {"numbers": [UNBRANDED], "unlisted-attest": "B"}}.items(), 1)]
    redirect.listen(shared_lab)
    return shared_lab.serve()


def test_every_route_and_the_listener_sign_the_brand(shared_lab, api, acme, repository):
    wanted = acme_claims(acme) | {"crn": REASON}
    invented = {"rcd": {"nam": "Your Bank"}, "rcdi": {}, "iss": "me", "crn": REASON}
    escaped = REASON.replace('"', '\\"')
    call_info = f'Call-Info: <https://a.test/>, <data:>;purpose=jcard;call-reason="{escaped}"'
    with Connection(api.address, "127.0.0.2") as sbc:
        identities = [
            api.sign(**invented).identity,
            extensions.signed(extensions.signing(sbc, "shaken", atis.claims(**invented))),
            extensions.signed(extensions.signing(sbc, "rcd", extensions.claims(**invented))),
            sip.sign(api, sip.request(), attest="auto", crn=REASON)["Identity"],
            sip.sign(api, sip.request(call_info), ppt="rcd")["Identity"],
            redirect.ask(redirect.addresses(api)[0], redirect.invite(call_info))["Identity"]]
    assert [rich_data(shared_lab, each) for each in identities] == [wanted] * 6
    assert Passport.parse(identities[2]).header["ppt"] == "rcd"
    assert set(Passport.parse(identities[2]).payload) == {"dest", "iat", "orig", *RICH}
    assert repository.downloads(acme["icn"]) == 0


def test_only_a_call_at_a_from_its_number_has_a_brand(shared_lab, api, acme):
    unknown = 'Call-Info: <data:>;purpose=jcard;call-reason="Prize"'
    for wanted, message, query in [
            (acme_claims(acme), call_from(CALLER, unknown), {"attest": "A"}),
            ({"rcd": {"nam": "Plain"}}, call_from("12155550399"), {"attest": "A"}),
            ({}, call_from(UNBRANDED), {"attest": "A"}), ({}, call_from(CALLER), {"attest": "B"}),
            ({}, call_from(CALLER), {"ppt": "none"})]:
        assert rich_data(shared_lab, sip.sign(api, message, **query)["Identity"]) == wanted
    for source in ("127.0.0.3", "127.0.0.4"):
        with Connection(api.address, source) as lowered:
            assert not rich_data(
                shared_lab, sip.sign(lowered, sip.request(), attest="auto")["Identity"])
            assert sip.post(lowered, sip.SIGNING, sip.request(), ppt="rcd").status == 403


def test_reason_or_type_that_cannot_be_had_is_refused(api):
    for caller, query, why in [
            (CALLER, {"attest": "A", "crn": "other"}, "not among those of brand 'acme'"),
            (CALLER, {"attest": "A", "crn": ""}, "not among"),
            (CALLER, {"attest": "B", "crn": "Other"}, "only at A"),
            (PLAIN, {"attest": "A", "crn": "Other"}, "brand 'plain'"),
            (UNBRANDED, {"attest": "A", "crn": "Other"}, "no brand"),
            (UNBRANDED, {"ppt": "rcd"}, "no brand")]:
        response = sip.post(api, sip.SIGNING, call_from(caller), **query)
        assert response.status == 403 and why in api.why_refused(response)["detail"]
    assert (api.sign(crn="Prize").status, api.sign(crn=1).status) == (403, 400)


def test_audit_shows_the_brand(shared_lab, api, acme):
    origid = "11111111-2222-4333-8444-555555555555"
    assert api.sign(crn=REASON, origid=origid).status == 200
    record = audit.records(audit.directory_of(shared_lab), "sign")[-1]
    assert record["brand"] == "acme" and record["claims"].items() >= acme_claims(acme).items()
    find = ("audit", "find", "--origid", origid)
    assert shared_lab.run(*find).stdout.endswith(f"  nam: {NAM}  crn: {REASON}\n")
    [row] = csv.DictReader(io.StringIO(shared_lab.run(*find, "--csv").stdout))
    assert [row[each] for each in ("brand", "nam", "icn", "crn")] == [
        "acme", NAM, acme["icn"], "'" + REASON]


def test_brand_fails_alone_and_what_is_taken_away_applies(lab, repository):
    acme = add_brands(lab, repository)
    icon = lab.directory / "acme.png"
    icon.unlink()
    server = lab.serve()

    def signed(caller=CALLER):
        return rich_data(lab, server.sign(orig={"tn": caller}).identity)

    assert (signed(), signed(PLAIN)) == ({}, {"rcd": {"nam": "Plain"}})
    assert "'acme' is on no call" in server.wait_for_event("credential-refused")["detail"]
    icon.write_bytes(b"new")
    lab.run("reload")
    assert signed() == acme_claims(acme, b"new")
    icon.write_bytes(b"")
    assert "keeps the icon" in lab.run("reload", status=1).stderr
    assert signed() == acme_claims(acme, b"new")

    (lab.directory / "chain.pem").write_text("damaged")
    acme["reasons"] = ["Other", "New"]
    lab.credential["brands"][0]["numbers"] = ["12155550301", UNBRANDED]
    lab.run("reload", status=1)
    assert [bool(signed(each)) for each in (PLAIN, "12155550301", UNBRANDED)] == [0, 1, 0]
    assert [server.sign(crn=each).status for each in (REASON, "Other", "New")] == [403, 200, 403]
    acme["name"] = "acme-bank"
    lab.run("reload", status=1)
    assert signed() == acme_claims(acme, b"new")
    acme["nam"] = "Renamed"
    lab.run("reload", status=1)
    assert signed() == {}


def test_check_compares_what_is_served_with_the_file(lab, repository):
    acme = add_brands(lab, repository)
    assert f"{acme['icn']} serves the bytes" in lab.run("check").stdout
    served = {"changed": repository.publish(ICON + b"\n"),
              "gone": repository.publish(reply(status=404)),
              "example": "https://cdn.example.invalid/a.png"}
    lab.credential["brands"] = [acme | {"name": name, "icn": url, "numbers": [f"1215555000{index}"]}
                                for index, (name, url) in enumerate(served.items())]
    report = lab.run("check", status=1).stdout
    assert f"{served['changed']} does not serve" in report and "HTTP 404" in report
    assert f"{served['example']} was not fetched" in report


def test_faulty_brands_are_refused_with_their_place(lab, repository):
    acme = add_brands(lab, repository)
    for changes, why in [
            ({"numbers": ["12155550399-12155550500"]}, "both have the number 12155550399"),
            ({"name": "plain"}, "'plain' is repeated"), ({"numbers": []}, "must not be empty"),
            ({"icn-file": atis.ABSENT}, "go together"), ({"icn": "http://a.test/i"}, "https"),
            ({"icn": "https://a.test/>;x"}, "https"), ({"nam": "x" * 257}, "256 bytes"),
            ({"nam": "Acme\r\nVia: x"}, "control"), ({"reasons": ["a\u202eb"]}, "control")]:
        lab.credential["brands"][1] = atis.changed(acme, changes)
        said = lab.refusal()
        assert "credentials[0].brands" in said and why in said
