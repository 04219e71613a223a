"""POST /stir/v1/sip/signing: the authentication service of RFC 8224 sections 4, 6.1 and 8."""

import uuid

import pytest
from cryptography import x509

from harness import atis, pki, sip
from harness.atis import CALLEE, CALLER, ORIGID, assert_exception
from harness.lab import X5U
from harness.passport import Passport, canonical, decode
from harness.wait import now

OTHER = "12125550142"
BASE_HEADER = {"alg": "ES256", "typ": "passport", "x5u": X5U}

# The example of RFC 8225 section 5.2.2.
FINGERPRINTS = [
    "sha-256 4A:AD:B9:B1:3F:82:18:3B:54:02:12:DF:3E:5D:49:6B:19:E5:7C:AB:3E:4B:65:2E:7D:46:3F:54:"
    "42:CD:54:F1",
    "sha-256 02:1A:CC:54:27:AB:EB:9C:53:3F:3E:4B:65:2E:7D:46:3F:54:42:CD:54:F1:7A:03:A2:7D:F9:B0:"
    "7F:46:19:B2"]
MKY = [
    {"alg": "sha-256", "dig": "021ACC5427ABEB9C533F3E4B652E7D463F5442CD54F17A03A27DF9B07F4619B2"},
    {"alg": "sha-256", "dig": "4AADB9B13F82183B540212DF3E5D496B19E57CAB3E4B652E7D463F5442CD54F1"}]


@pytest.fixture(scope="module")
def signed(shared, shared_lab):
    """The claims that the server signs for a message, once Python has checked the signature."""
    def signed(message, **options):
        identity = sip.sign(shared, message, **{"attest": "A"} | options)["Identity"]
        return Passport.parse(identity).verified(shared_lab.public_key).payload

    return signed


def test_shaken_passport_is_made_from_the_message(shared, shared_lab):
    then = now() - 20
    added = sip.sign(shared, sip.request(Date=sip.date(then)), attest="B", origid=ORIGID)
    passport = Passport.parse(added["Identity"]).verified(shared_lab.public_key)
    assert added == {"Identity": f"{passport};info=<{X5U}>;alg=ES256;ppt=shaken"}
    assert passport.header_json == canonical(BASE_HEADER | {"ppt": "shaken"})
    assert passport.payload_json == canonical(atis.claims(attest="B", iat=then))


def test_missing_date_is_added_and_equals_iat(shared):
    before = now()
    added = sip.sign(shared, sip.request(), attest="A")
    iat = Passport.parse(added["Identity"]).payload["iat"]
    assert list(added) == ["Date", "Identity"]
    assert added["Date"] == sip.date(iat) and before <= iat <= now()


@pytest.mark.parametrize("ages", [[100], [-100], [0, 0], [0, 0, 0], [None], [0, None]], ids=str)
def test_stale_unreadable_or_repeated_date_is_refused(shared, ages):
    lines = [f"Date: {'soon' if age is None else sip.date(now() - age)}" for age in ages]
    assert_exception(sip.post(shared, sip.SIGNING, sip.request(*lines), attest="A"),
                     "SVC4005", "Date")


def test_origid_is_new_for_each_call(signed):
    one, other = (uuid.UUID(signed(sip.request())["origid"]) for _ in range(2))
    assert one != other and one.version == 4


def test_base_passport_has_no_ppt_and_no_shaken_claims(shared, shared_lab):
    then = now()
    identity = sip.sign(shared, sip.request(Date=sip.date(then)), ppt="none")["Identity"]
    passport = Passport.parse(identity).verified(shared_lab.public_key)
    assert identity == f"{passport};info=<{X5U}>;alg=ES256"
    assert passport.header == BASE_HEADER
    assert passport.payload == {"dest": {"tn": [CALLEE]}, "iat": then, "orig": {"tn": CALLER}}


def test_compact_form_signs_the_example_of_rfc_8225(shared, shared_lab):
    then = now()
    message = sip.request(From="<tel:+12155551212>", To="<sip:alice@example.com>",
                          Date=sip.date(then), body=sip.sdp(*FINGERPRINTS))
    token, _, parameters = sip.sign(shared, message, ppt="none",
                                    form="compact")["Identity"].partition(";")
    assert token[:2] == ".." and parameters == f"info=<{X5U}>;alg=ES256"
    claims = {"dest": {"uri": ["sip:alice@example.com"]}, "iat": then, "mky": MKY,
              "orig": {"tn": "12155551212"}}
    Passport(canonical(BASE_HEADER), canonical(claims),
             decode(token[2:])).verified(shared_lab.public_key)


def multipart(boundary, *parts):
    lines = [f"--{boundary}\r\nContent-Type: {kind}\r\n\r\n".encode() + body + b"\r\n"
             for kind, body in parts]
    return b"".join(lines) + f"--{boundary}--\r\n".encode()


def test_mky_is_found_in_nested_parts_beside_binary_ones(signed):
    inner = multipart("in", ("Application/SDP", sip.sdp(FINGERPRINTS[1].lower())))
    body = multipart("a;b", ("application/isup", b"\x01\x00\xff\r\na=fingerprint:sha-1 00"),
                     ("application/sdp", sip.sdp(FINGERPRINTS[0])),
                     ("multipart/alternative;boundary=in", inner))
    message = sip.request(Content_Type='multipart/mixed; boundary="a;b"', body=body)
    assert signed(message, encoded=True)["mky"] == MKY


def test_fingerprint_that_streams_share_is_listed_once(signed):
    assert signed(sip.request(body=sip.sdp(*FINGERPRINTS * 20)))["mky"] == MKY


def test_only_fingerprints_within_the_sdp_give_mky(signed):
    assert "mky" not in signed(sip.request(body=sip.sdp()))
    assert "mky" not in signed(sip.request(Content_Type="text/plain", body=sip.sdp(*FINGERPRINTS)))
    assert "mky" not in signed(sip.request(body=sip.sdp()) + sip.sdp(*FINGERPRINTS))


@pytest.mark.parametrize("address", [
    f"<tel:+{CALLER}>", "<tel:+1-215-555-0100;cpc=ordinary>", f"sip:{CALLER}@example.test;tag=1",
    "<sips:+1(215)555.0100@[2001:db8::1]:5061;user=phone>", "<sip:%2B%312155550100@example.test>",
    f"<sip:+{CALLER};oli=62@example.test;user=phone>", f'"<tel:+{OTHER}>, \\"x;" <tel:+{CALLER}>',
    f'Bob <tel:+{CALLER}> ;x="<tel:+{OTHER}>"',
])
def test_numbers_are_found_and_made_canonical(signed, address):
    claims = signed(sip.request(From=address, To=address))
    assert (claims["orig"], claims["dest"]) == ({"tn": CALLER}, {"tn": [CALLER]})


def test_uri_is_normalised(signed):
    claims = signed(sip.request(To="<SIP:%41lice:secret@Example.COM:5060;transport=tcp?x=y>"))
    assert claims["dest"] == {"uri": ["sip:alice@example.com"]}


@pytest.mark.parametrize("values", [
    [f"<tel:+{OTHER}>"], [f'"Doe, J" <sip:doe@example.test>, tel:+{OTHER}'],
    [f"<tel:+{OTHER}>", "<sip:doe@example.test>"], [f"<{sip.uri(OTHER)}>", f"<tel:{OTHER}>"],
    [f"sip:+{OTHER};cpc=x@example.test;user=phone"], [f"<tel:+{OTHER}>;party=calling"],
], ids=str)
def test_asserted_identity_comes_before_from(signed, values):
    message = sip.request(*(f"P-Asserted-Identity: {each}" for each in values),
                          From='"Anonymous" <sip:anonymous@anonymous.invalid;user=phone>')
    assert signed(message)["orig"] == {"tn": OTHER}


def test_existing_identity_is_left_alone(shared):
    added = sip.sign(shared, sip.request(identities=["a.b.c;info=<https://a.test/>"]), attest="A")
    assert list(added) == ["Date", "Identity"] and "a.test" not in added["Identity"]


@pytest.mark.parametrize("query, changes, exception", [
    ({}, {}, ("SVC4001", "attest")),
    ({"attest": "D"}, {}, ("SVC4005", "attest")),
    ({"attest": "A", "origid": "x"}, {}, ("SVC4005", "origid")),
    ({"ppt": "div-o"}, {}, ("SVC4005", "ppt")),
    ({"ppt": "none", "form": "short"}, {}, ("SVC4005", "form")),
    ({"attest": "A", "form": "compact"}, {}, ("SVC4005", "form")),
    ({"attest": "A"}, {"method": "CANCEL"}, ("SVC4005", "method")),
    ({"attest": "A"}, {"From": "<sip:bob@example.test>"}, ("SVC4005", "orig")),
    ({"ppt": "none"}, {"From": "<sip:bob@example.test>"}, ("POL4030",)),
], ids=str)
def test_what_cannot_be_signed_is_named(shared, query, changes, exception):
    assert_exception(sip.post(shared, sip.SIGNING, sip.request(**changes), **query), *exception)


def test_client_policy_the_dial_plan_and_the_choice_of_from_apply(lab):
    lab.config |= {"sip": {"identity": "from"}, "numbers": {"country-code": "1"}, "clients": [
        {"name": "sbc", "addresses": ["127.0.0.1/32"], "max-attest": "B", "numbers": [CALLER]}]}
    server = lab.serve()
    message = sip.request(From=f"<tel:{CALLER[1:]}>", P_Asserted_Identity=f"<tel:+{OTHER}>")
    identity = sip.sign(server, message, attest="B")["Identity"]
    assert Passport.parse(identity).payload["orig"] == {"tn": CALLER}
    for refused, query in [(message, {"attest": "A"}), (message, {"ppt": "none"}),
                           (sip.request(From=f"<tel:+{OTHER}>"), {"attest": "B"})]:
        assert_exception(sip.post(server, sip.SIGNING, refused, **query), "POL4030")


def test_only_what_the_certificate_covers_is_signed(lab):
    lab.credential["types"] = ["base"]
    lab.certify(lab.public_key, tn_auth=pki.tn_auth_list(sip.range_entry(CALLER, 10)),
                alternative_names=[x509.DNSName("example.test")])
    server = lab.serve()
    for caller, orig in [("tel:+12155550109", {"tn": "12155550109"}),
                         ("sip:Bob@example.test", {"uri": "sip:bob@example.test"})]:
        identity = sip.sign(server, sip.request(From=f"<{caller}>"), ppt="none")["Identity"]
        assert Passport.parse(identity).verified(lab.public_key).payload["orig"] == orig
    for caller in ("tel:+12155550110", "sip:bob@sub.example.test", f"sip:{OTHER}@example.test"):
        response = sip.post(server, sip.SIGNING, sip.request(From=f"<{caller}>"), ppt="none")
        assert "no authority" in assert_exception(response, "POL4030")["variables"][0]
    assert_exception(sip.post(server, sip.SIGNING, sip.request(), attest="A"), "POL4030")
    own = sip.request(**sip.sign(server, sip.request(), ppt="none", form="compact"))
    assert sip.outcome(sip.verify(server, own)) == (sip.PASSED, None)
