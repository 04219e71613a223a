"""Claim constraints (RFC 8226 section 8 and RFC 9118), in verifying and before signing."""

import base64
import hashlib
import json

import pytest
from cryptography import x509
from pyasn1.codec.der import decoder, encoder
from pyasn1.type import namedtype, tag, univ
from pyasn1_modules import rfc8226

from harness import atis, extensions, pki, sip, wire
from harness.atis import CALLEE, ORIGID
from harness.carrier import Carrier, delegate
from harness.extensions import Call, div, rph
from harness.pki import CONSTRAINTS, ENHANCED_CONSTRAINTS, constraints
from harness.programs import stirvault
from harness.sip import FAILED, PASSED, base_identity
from harness.subversion import signing_input, subverted

TARGET = "12155550177"
BROKEN = "claim-constraint"


class EnhancedConstraints(univ.Sequence):
    """RFC 9118's appendix, which Debian's pyasn1-modules lacks, from the parts of RFC 8226."""

    componentType = namedtype.NamedTypes(*(
        namedtype.OptionalNamedType(name, kind.subtype(
            explicitTag=tag.Tag(tag.tagClassContext, tag.tagFormatSimple, number)))
        for number, (name, kind) in enumerate([
            ("mustInclude", rfc8226.JWTClaimNames()),
            ("permittedValues", rfc8226.JWTClaimPermittedValuesList()),
            ("mustExclude", rfc8226.JWTClaimNames())])))


def as_pyasn1_reads(extension):
    """In the form that `cert verify` reports."""
    spec = rfc8226.JWTClaimConstraints() if extension.oid == CONSTRAINTS else EnhancedConstraints()
    value, rest = decoder.decode(extension.value, spec)
    assert not rest and encoder.encode(value) == extension.value
    return {name: [{"claim": str(each[0]), "values": list(map(str, each[1]))}
                   if name == "permittedValues" else str(each) for each in items]
            for name, items in value.items() if items.isValue}


@pytest.fixture(scope="module")
def shared(shared_lab):
    shared_lab.config["api"]["dialect"] = "3gpp"
    return shared_lab.serve()


@pytest.fixture
def bound(authority, repository):
    return lambda *extra: Carrier(authority, repository, extra=extra)


def result(server, identity):
    return sip.verify(server, sip.request(identities=[identity]))["results"][0]


def test_payload_is_judged_as_it_was_received(shared, bound):
    pinned = {"permit": {"x": ['{ "b": [1, "é"], "a": true }', "7", "plain"]}}
    for rules, kept, broken, claim in [
            ({"include": ["x"]}, [{"x": None}], [{}], "x"),
            ({"include": ["x"], "oid": CONSTRAINTS}, [{"x": 1}], [{"X": 1}], "x"),
            ({"exclude": ["x", "rcd"]}, [{}], [{"rcd": "malformed, and so dropped"}], "rcd"),
            ({"permit": {"attest": ["B", "C"]}, "oid": CONSTRAINTS}, [{"attest": "C"}], [{}],
             "attest"),
            (pinned, [{}, {"x": {"a": True, "b": [1, "é"]}}, {"x": 7}, {"x": "7"}, {"x": "plain"}],
             [{"x": each} for each in ({"a": True}, {"a": True, "b": ["é", 1]}, "Plain", ["plain"],
                                       None, pinned["permit"]["x"][0])], "x"),
            ({"include": ["y"], "exclude": ["x", "iat"]}, [{"x": 1}], [], None)]:
        signer = bound(constraints(**rules))
        for changes in kept:
            assert result(shared, signer.identity(**changes))["cause"] is None, (rules, changes)
        for changes in broken:
            found = result(shared, signer.identity(**changes))
            assert (found["cause"], found["code"]) == (BROKEN, 438), (rules, changes)
            assert f"'{claim}'" in found["detail"]


def digest(data):
    return "sha256-" + base64.b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")


def test_pinned_rcdi_pins_the_values_that_it_lists(shared, bound):
    def card(number):
        return ["vcard", [["version", {}, "text", "4.0"], ["tel", {}, "uri", f"tel:{number}"]]]

    rcd = {"nam": "Acme", "icn": "https://cdn.invalid/acme.png", "jcd": card(1)}
    rcdi = {"/nam": digest(b'"Acme"'), "/icn": digest(b"image"), "/jcd/1/1/3": digest(b'"tel:1"')}
    bare = rcdi | {"/nam": digest(b"Acme")}
    signer = bound(constraints(include=["rcdi"], permit={"rcdi": map(json.dumps, [rcdi, bare])}))
    for changes, pins, cause in [({}, rcdi, None), ({"nam": "Your Bank"}, rcdi, BROKEN),
                                 ({"nam": '"Acme"'}, rcdi, BROKEN), ({}, bare, BROKEN),
                                 ({"jcd": card(2)}, rcdi, BROKEN),
                                 ({"icn": "data:image/png;base64,AAAA"}, rcdi, BROKEN),
                                 ({"nam": "Bank"}, rcdi | {"/nam": digest(b'"Bank"')}, BROKEN)]:
        rich = {"rcd": rcd | changes, "rcdi": pins}
        for value in (signer.identity(**rich),
                      extensions.identity(signer, "rcd", extensions.claims(**rich))):
            assert result(shared, value)["cause"] == cause, changes
    assert result(shared, signer.identity(rcd={"nam": 7}, rcdi=rcdi))["cause"] == BROKEN


def test_every_type_and_route_is_bound(shared, shared_lab, bound, authority, repository):
    rule = constraints(include=["x"])
    signer = bound(rule)
    values = [signer.identity(), base_identity(signer), rph(signer, "ets.0"),
              div(signer, CALLEE, TARGET),
              extensions.identity(signer, "rcd", extensions.claims(crn="Hello")),
              base_identity(delegate(authority, repository, extra=[rule]))]
    verdict = Call(values, TARGET, lines=["Resource-Priority: ets.0"]).judge(shared)
    assert verdict.outcome == (FAILED, *[BROKEN] * 6)
    assert shared_lab.run("inspect", "--json", values[0], status=1).json["cause"] == BROKEN
    assert Call([signer.identity(x=1)]).judge(shared).verstat == PASSED


def test_doubtful_constraints_refuse_the_certificate(shared, bound):
    good = constraints(include=["attest"])
    for extra in ([good, constraints(include=["attest"], oid=CONSTRAINTS)],
                  [constraints(exclude=["x"], oid=CONSTRAINTS)],
                  [x509.UnrecognizedExtension(ENHANCED_CONSTRAINTS, good.value[:-1])]):
        found = result(shared, bound(*extra).identity())
        assert found["cause"] == "bad-certificate" and "claim constraints" in found["detail"]


def assert_read_alike(directory, authority, extension):
    (directory / "root.pem").write_bytes(pki.pem(authority.root))
    chain = authority.chain(pki.new_key().public_key(), extra=[extension])
    (directory / "chain.pem").write_bytes(pki.pem(*chain))
    report = stirvault("cert", "verify", "--json", "--roots", directory / "root.pem",
                       directory / "chain.pem").json
    assert report["constraints"] == as_pyasn1_reads(extension)
    assert json.loads(report["text"].partition("constraints are ")[2]) == report["constraints"]


def test_pyasn1_reads_the_same_constraints(tmp_path, authority):
    rules = {"include": ["rcd", "rcdi"], "permit": {"crn": ["Café", "x" * 300], "attest": ["A"]}}
    for extension in (constraints(**rules, oid=CONSTRAINTS), constraints(**rules, exclude=["x"])):
        assert_read_alike(tmp_path, authority, extension)


def test_published_constraints(corpus, tmp_path, shared, authority, bound):
    pem = (corpus / "rich-calls/rfc9118-example.pem").read_bytes()
    example = x509.load_pem_x509_certificate(pem)
    enhanced = example.extensions.get_extension_for_oid(ENHANCED_CONSTRAINTS).value
    plain = (corpus / "rich-calls/rfc8226-claim-constraints.der").read_bytes()
    for extension in (enhanced, x509.UnrecognizedExtension(CONSTRAINTS, plain)):
        assert_read_alike(tmp_path, authority, extension)
    signer = bound(enhanced)
    causes = [result(shared, signer.identity(**changes))["cause"] for changes in (
        {"confidence": "high"}, {}, {"confidence": "low"}, {"confidence": "high", "priority": 1})]
    assert causes == [None, BROKEN, BROKEN, BROKEN]


OWN = constraints(include=["origid"], permit={"attest": ["B"], "origid": [ORIGID]})
OTHER_ORIGID = ORIGID.replace("d", "a")


def test_front_refuses_what_our_certificate_forbids(lab, bound):
    lab.certify(lab.public_key, extra=[OWN])
    server = lab.serve()
    atis.assert_passed(server.verify(server.sign(attest="B").identity))
    for claim, changes in [("attest", {}), ("origid", {"attest": "B", "origid": OTHER_ORIGID})]:
        refusal = atis.assert_exception(server.sign(**changes), "POL4030")
        assert f"claim '{claim}'" in refusal["variables"][0]
    answer = server.verify(bound(OWN).identity()).json["verificationResponse"]
    assert (answer["verstat"], answer["reasoncode"], answer["cause"]) == (FAILED, 438, BROKEN)
    lab.certify(lab.public_key, extra=[constraints()])
    server.stop()
    atis.assert_exception(lab.serve().sign(attest="B"), "POL4030")
    assert "claim constraints are malformed" in lab.run("check", status=1).stdout


def test_custodian_refuses_it_too(lab):
    lab.certify(lab.public_key, extra=[OWN])
    with subverted(lab) as front:
        link = front.next_link()
        with link.socket:
            assert link.ask(signing_input()).code == wire.DONE
            for claim, value in [("attest", "C"), ("origid", OTHER_ORIGID)]:
                answer = link.ask(signing_input(**{claim: value}))
                assert answer.code == wire.REFUSED and f"claim '{claim}'" in answer.body.decode()
