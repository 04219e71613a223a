"""What a front in the wrong hands can get from a custodian, asked on the real link."""

import base64
import hashlib
import socket

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from harness import atis, audit, pki, wire
from harness.lab import X5U
from harness.passport import Passport, canonical
from harness.subversion import HEADER, signing_input, subverted
from harness.wait import now


@pytest.fixture(scope="module")
def link(shared_lab):
    with subverted(shared_lab) as front:
        link = front.next_link()
        with link.socket:
            yield link


def certificate_request():
    builder = x509.CertificateSigningRequestBuilder(x509.Name.from_rfc4514_string("CN=intruder"))
    return builder.sign(pki.new_key(), hashes.SHA256()).tbs_certrequest_bytes


def seal():
    time = "2030-01-01T00:00:00.000Z"
    return audit.sealed_text({"signed_at": time, "heads": [
        {"chain": "custodian-lab-1", "seq": 1, "time": time, "hash": audit.NO_HASH}]})


def with_claims(ending):
    return signing_input(payload=canonical(atis.claims(attest="B"))[:-1] + ending)


REFUSED = {
    "nothing": (lambda: b"", "header"),
    "digest": (lambda: hashlib.sha256(signing_input()).digest(), "header"),
    "csr": (certificate_request, "header"),
    "seal": (seal, "header"),
    "seal after a passport": (lambda: signing_input() + b"\n" + seal(), "payload"),
    "another x5u": (lambda: signing_input(HEADER | {"x5u": X5U + "x"}), "x5u"),
    "another type": (lambda: signing_input(HEADER | {"ppt": "msg"}), "header"),
    "stale": (lambda: signing_input(iat=now() - 600), "iat"),
    "future": (lambda: signing_input(iat=now() + 600), "iat"),
    "attestation": (lambda: signing_input(attest="A"), "max-attest"),
    "number": (lambda: signing_input(orig={"tn": "12155550101"}), "numbers"),
    "repeated claim": (lambda: with_claims(b',"attest":"A"}'), "payload"),
    "extra claim": (lambda: with_claims(b',"rcd":{}}'), "canonical"),
    "line feed": (lambda: with_claims(b"\n}"), "canonical"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_it_is_refused_and_the_attempt_recorded(shared_lab, link, case):
    make, word = REFUSED[case]
    answer = link.ask(make(), caller=f"intruder\0{case}\0\0".encode())
    assert answer.code == wire.REFUSED and word in answer.body.decode()
    [record] = [each for each in audit.records(audit.directory_of(shared_lab))
                if each.get("request_id") == case]
    assert (record["event"], record["reason"]) == ("sign-refused", answer.body.decode())


@pytest.mark.parametrize("ceiling", "AB")
def test_it_cannot_invent_or_lend_a_brand(lab, ceiling):
    (lab.directory / "icon").write_bytes(b"icon")
    rcd = {"nam": "Acme", "icn": "https://a.test/icon"}
    digest = base64.b64encode(hashlib.sha256(b"icon").digest()).decode().rstrip("=")
    rich = {"rcd": rcd, "rcdi": {"/icn": f"sha256-{digest}"}, "crn": "Fraud"}
    brands = [{"name": "acme", "numbers": [atis.CALLER], "icn-file": "icon", "reasons": ["Fraud"]}
              | rcd, {"name": "other", "numbers": [atis.CALLEE], "nam": "O", "reasons": ["Sale"]}]
    forgeries = [
        {"rcd": rcd | {"nam": "Bank"}}, {"rcd": rcd | {"icn": "https://b.test/icon"}},
        {"rcd": {"nam": "Acme"}}, {"rcd": rcd | {"apn": "1"}}, {"rcd": atis.ABSENT},
        {"rcdi": {"/icn": "sha256-" + "A" * 43}}, {"rcdi": atis.ABSENT}, {"crn": "Sale"},
        {"crn": ["Fraud"]}, {"crn": ""}, {"iss": "Acme"}, {"attest": "B"},
        {"orig": {"tn": atis.CALLEE}}, {"orig": {"tn": "12155550000"}}]
    with subverted(lab, **{"brands": brands, "max-attest": ceiling}) as front:
        link = front.next_link()
        with link.socket:
            def ask(header, claims):
                return link.ask(signing_input(header, canonical(atis.claims(**claims)))).code

            bare = {"attest": atis.ABSENT, "origid": atis.ABSENT}
            for header, own in ((HEADER, {"attest": "A"}), (HEADER | {"ppt": "rcd"}, bare)):
                assert ask(header, own | rich) == (wire.DONE if ceiling == "A" else wire.REFUSED)
                assert {ask(header, own | rich | each) for each in forgeries} == {wire.REFUSED}
            assert ask(HEADER | {"ppt": "rcd"}, bare) == wire.REFUSED


def test_it_cannot_name_a_credential_that_is_not_there(link):
    assert link.ask(signing_input(), key=bytes(32)).code == wire.REFUSED


@pytest.mark.parametrize("client", [b"anyone", b'","event":"seal"}\n{', b"\xff\xc0", b"\1" * 20000],
                         ids=["plain", "json", "not-utf8", "long"])
def test_it_signs_within_the_ceiling_under_any_name_but_on_the_record(shared_lab, link, client):
    body = signing_input()
    answer = link.ask(body, caller=b"\0".join([client] * 3))
    assert answer.code == wire.DONE
    record = audit.records(audit.directory_of(shared_lab), "sign")[-1]
    token = Passport.parse(f"{body.decode()}.{record['signature']}")
    assert token.verified(shared_lab.public_key).signature == answer.body
    assert not client.isascii() or record["client"] == client[:1024].decode()
    audit.verify(audit.directory_of(shared_lab), shared_lab.public_key)


def test_each_request_of_a_message_is_judged_alone_and_on_record_when_answered(shared_lab, link):
    bodies = [signing_input(attest="A" if n % 5 == 0 else "B") for n in range(40)]
    link.socket.send(b"".join(bytes(link.request(body, id=n)) for n, body in enumerate(bodies)))
    results = (frame for frame in link.frames() if frame.type == wire.RESULT)
    for _ in bodies:
        answer = next(results)
        assert answer.code == (wire.REFUSED if answer.id % 5 == 0 else wire.DONE)
        if answer.code == wire.DONE:
            signature = base64.urlsafe_b64encode(answer.body).decode().rstrip("=")
            log = b"".join(file.read_bytes() for file in audit.directory_of(shared_lab).iterdir()
                           if file.is_file())
            assert signature.encode() in log
            Passport.parse(f"{bodies[answer.id].decode()}.{signature}").verified(
                shared_lab.public_key)
    audit.verify(audit.directory_of(shared_lab), shared_lab.public_key)


def test_broken_frames_end_the_link_and_get_no_signature(lab):
    breakages = [
        lambda good: good[:10],
        lambda good: good[:-1],
        lambda good: good + b"x",
        lambda good: good + bytes(wire.FRAME_MAX),
        lambda good: b"\2" + good[1:],
        lambda good: good[:1] + bytes([wire.CONFIG]) + good[2:],
        lambda good: good[:1] + bytes([wire.ORDERS]) + good[2:],
        lambda good: good + good[:1] + bytes([wire.ORDERS]) + good[2:],
        lambda good: good[:24] + b"\xff" * 8 + good[32:],
        lambda good: good,  # broken by the descriptor that goes with it
    ]
    with subverted(lab) as front:
        for breakage in breakages:
            link = front.next_link()
            good = bytes(link.request(signing_input()))
            with link.socket:
                if breakage(good) == good:
                    socket.send_fds(link.socket, [good], [front.socket.fileno()])
                else:
                    link.socket.send(breakage(good))
                assert wire.RESULT not in [frame.type for frame in link.frames()]
        front.next_link().socket.close()
    assert len(audit.records(audit.directory_of(lab), "link-broken")) == len(breakages)
    assert audit.assert_whole(lab)["signatures"] == 0


def test_what_is_taken_away_is_refused_whatever_the_front_does(lab):
    other = lab.credential | {"name": "other"}
    with subverted(lab) as front:
        link = front.next_link()
        with link.socket:
            assert link.ask(signing_input()).code == wire.DONE
            lab.credential["max-attest"] = "C"
            lab.run("reload")
            assert b"max-attest" in link.ask(signing_input()).body
            assert link.ask(signing_input(attest="C")).code == wire.DONE

            lab.config["credentials"] = [other]
            lab.run("reload")
            assert b"no such key" in link.ask(signing_input(attest="C")).body
