"""Messages that are malformed or could be read in two ways, and traces given to `inspect`."""

import pytest

from harness import sip
from harness.atis import ABSENT, CALLER, assert_exception
from harness.wait import now

OTHER = "12125550142"
GOOD = sip.request()


def refusal(server, message, **query):
    """Requires the same 400 from both routes, and returns its detail."""
    one, other = (assert_exception(sip.post(server, path, message, attest="A", **query), "SVC4006")
                  for path in (sip.SIGNING, sip.VERIFICATION))
    assert one == other
    return one["detail"]


BAD_URIS = [
    f"sip:{CALLER}%00@a.test", f"sip:{CALLER}%0A9@a.test", f"sip:{CALLER}%zz9@a.test",
    f"sip:{CALLER}%3@a.test", f"tel:{CALLER}%", f"sip:{CALLER}%3B9@a.test", f"tel:{CALLER}%3B9",
    "tel:1215/5550100", f"tel:{CALLER}x", f"sip:{CALLER}x@a.test;user=phone",
    f"sip:{CALLER}@{OTHER}@a.test", "sip:bob@example.te/st", f"sip:{CALLER}é@a.test",
    f"sip:{CALLER} 9@a.test", "sip:@a.test", "tel:", "tel:" + "1" * 33, "mailto:bob@a.test", "*",
]
BAD_ADDRESSES = [
    f"<tel:{CALLER}> 9", f"<tel:{CALLER}><tel:{OTHER}>", f"<tel:{CALLER}>, <tel:{OTHER}>",
    f"<tel:{CALLER}>;tag=1 <tel:{OTHER}>", f"<tel:{CALLER}> (<tel:{OTHER}>)",
    f"<tel:{CALLER}>;tag=1 (<tel:{OTHER}>)", f"tel:{CALLER} <tel:{OTHER}>", f"<tel:{CALLER}",
    f"<tel:{OTHER};x=<tel:{CALLER}>", f'"open <tel:{CALLER}>', f"<tel:{CALLER}>,", "<>",
    f'<tel:{CALLER}>;x="" (<tel:{OTHER}>"")',
]


@pytest.mark.parametrize("field", ["From", "To", "P-Asserted-Identity"])
def test_doubtful_address_is_refused(shared, field):
    for address in BAD_ADDRESSES + [f"<{each}>" for each in BAD_URIS]:
        message = sip.request(**{field: address})
        assert sip.post(shared, sip.VERIFICATION, message).status == 400, address
        assert field in refusal(shared, message), address


def test_doubtful_request_uri_stops_only_a_diversion_from_being_signed(shared):
    for uri in BAD_URIS:
        message = sip.request(target=uri)
        assert "Request-URI" in refusal(shared, message, ppt="div"), uri
        assert sip.sign(shared, message, attest="A"), uri


@pytest.mark.parametrize("line, detail", [
    *((f"{name}: <tel:{OTHER}>", "From is repeated") for name in ("From", "f", "FROM \t")),
    *((f"{name}: <tel:{OTHER}>", "To is repeated") for name in ("To", "T")),
    ("l: 0", "Content-Length is repeated"),
    ("c: a/b\r\nContent-Type: a/b", "Content-Type is repeated"),
    (f"P-Asserted-Identity: <tel:{CALLER}>\r\nP-Asserted-Identity: <sip:{OTHER}@a.test>",
     "two different callers"),
    (f"From <tel:{OTHER}>", "not a header field"),
    (f"From\u00a0: <tel:{OTHER}>", "not a header field"),
    *((f"Subject: a{each}From: <tel:{OTHER}>", "control character") for each in "\0\r\v\f"),
    (f"Subject: a\n\nP-Asserted-Identity: <tel:{OTHER}>", "some in LF"),
    (f"Subject: a\r\n\nP-Asserted-Identity: <tel:{OTHER}>", "some in LF"),
], ids=ascii)
def test_line_that_could_name_a_second_party_is_refused(shared, line, detail):
    assert detail in refusal(shared, sip.request(line))


MALFORMED = {
    "no From": sip.request(From=ABSENT),
    "no To": sip.request(To=ABSENT),
    "From: it is malformed": sip.request(From=""),
    "To: it is malformed": sip.request(To=""),
    "a part of the body: a header field has a control": sip.request(
        Content_Type="multipart/mixed;boundary=b", body=b"--b\r\nc: application/sdp\1\r\n\r\n"),
    "a response": b"SIP/2.0 200 OK" + GOOD[GOOD.index(b"\r\n"):],
    "first line": GOOD.replace(b"SIP/2.0\r", b"SIP/3.0\r"),
    "the first line": b"\r\n\r\n",
    "Content-Length says 9": sip.request(Content_Length=9),
    "Content-Length says 4294967296": sip.request(Content_Length=2**32),
    "Content-Length: it is malformed": sip.request(Content_Length=-1),
    "Content-Type: it is malformed": sip.request(Content_Type="application/sdp x"),
    "a fingerprint must": sip.request(body=sip.sdp("sha-256 XY")),
    "limit of 4096": sip.request(From="<tel:1>" + ";a" * 2048),
    "limit of 32": sip.request(body=sip.sdp(*(f"sha-256 {each:02X}" for each in range(33)))),
    "no boundary": sip.request(Content_Type="multipart/mixed", body=b"--\r\n"),
    "limit of 64": sip.request(Content_Type="multipart/mixed;boundary=b", body=b"--b\r\n" * 65),
    "repeats Content-Type": sip.request(Content_Type="multipart/mixed;boundary=b",
                                        body=b"--b\r\nc: a/b\r\nc: a/b\r\n\r\n"),
}


@pytest.mark.parametrize("detail", MALFORMED)
def test_malformed_message_gets_a_clear_400(shared, detail):
    assert detail in refusal(shared, MALFORMED[detail])


@pytest.mark.parametrize("line", [
    "Max-Forwards: 69", "CSeq: 2 INVITE", "Expires: 1\r\nExpires: 2", "Contact: <<", "Subject: é",
    "User-Agent: a\x1b\x7f",
    "Content-Type:", "Accept: " + "a/b," * 15000, "Route: " + "a:b," * 15000,
], ids=lambda line: ascii(line[:20]))
def test_fault_in_a_field_that_stir_does_not_use_is_tolerated(shared, line):
    added = sip.sign(shared, sip.request(line), attest="A")
    assert sip.outcome(sip.verify(shared, sip.request(line, **added))) == (sip.PASSED, None)


def test_bad_envelope_is_named(shared):
    assert_exception(shared.post(sip.VERIFICATION, {}), "SVC4001", "messageBase64")
    assert_exception(shared.post(sip.SIGNING, {"messageBase64": "!"}), "SVC4005", "messageBase64")
    assert_exception(shared.post(sip.VERIFICATION, {"messageBase64": ""}), "SVC4006")
    assert_exception(shared.post(sip.VERIFICATION, GOOD, {"Content-Type": "text/plain"}),
                     "SVC4004", "message/sip")


@pytest.fixture
def inspect(shared_lab, tmp_path):
    def inspect(message, *options, status=0):
        (tmp_path / "trace").write_bytes(message.replace(b"\r\n", b"\n"))
        return shared_lab.run("inspect", *options, tmp_path / "trace", status=status)

    return inspect


@pytest.mark.parametrize("heading", [b"", b"\n2026/01/02 03:04:05 192.0.2.1 -> 192.0.2.2\n"])
def test_inspect_takes_a_pasted_trace(inspect, carrier, heading):
    then = now() - 1000
    compact = sip.base_identity(carrier, True, iat=then, mky=[{"alg": "sha-1", "dig": "0A"}])
    message = heading + sip.request(Date=sip.date(then), body=sip.sdp("sha-1 0A"),
                                    identities=[carrier.identity(), compact])
    report = inspect(message, "--json", "--at", then).json
    assert sip.outcome(report) == (sip.PASSED, "stale", None)
    assert report["identities"][1]["claims"]["orig"] == {"tn": CALLER}
    assert report["identities"][1]["tolerated"] == []


def test_inspect_does_not_call_an_ignored_value_a_failure(inspect, carrier):
    text = inspect(sip.request(identities=["a.b.c;ppt=msg", carrier.identity()])).stdout
    assert "ignored, unsupported-ppt" in text and "fail" not in text and "438" not in text


def test_inspect_says_what_is_wrong_with_a_message(inspect, carrier):
    text = inspect(sip.request(Identity=carrier.identity(), target=sip.uri(OTHER)), status=1).stdout
    assert "target-mismatch" in text and "Reason: STIR ;cause=438" in text
    assert "diversion" not in text
    assert "with no Identity" in inspect(GOOD, status=1).stdout
    assert "From is repeated" in inspect(sip.request("f: <tel:1>"), status=2).stderr
