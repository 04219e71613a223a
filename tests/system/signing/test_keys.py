"""Which keys and certificates the server will sign with."""

import pytest

from harness import pki
from harness.atis import assert_exception, assert_passed
from harness.passport import Passport
from harness.pki import DAY
from harness.wait import now, wait_for, wait_past


def assert_signs_with(server, public_key):
    identity = server.sign().identity
    Passport.parse(identity).verified(public_key)
    assert_passed(server.verify(identity))


def use_extractable_key(lab):
    lab.token.generate_key("weak", "--extractable")
    lab.use_key("weak")


def use_insensitive_key(lab):
    lab.use_key("weak", lab.token.create_insensitive_key("weak"))


def test_key_made_by_pkcs11_tool_signs(lab):
    lab.token.generate_key("theirs")
    lab.use_key("theirs")
    server = lab.serve()
    assert_signs_with(server, lab.token.public_key("theirs"))
    assert not server.events("key-unprotected")


def test_imported_key_signs(lab):
    key = pki.new_key()
    lab.token.import_key("imported", key)
    lab.use_key("imported", key.public_key())
    assert_signs_with(lab.serve(), key.public_key())


@pytest.mark.parametrize("uri", ["pkcs11:object=theirs", "pkcs11:id=%a0%00%01;type=private"])
def test_key_may_be_named_by_uri(lab, uri):
    lab.token.generate_key("theirs", key_id="a00001")
    lab.use_key("theirs")
    lab.credential["key"] = uri
    assert_signs_with(lab.serve(), lab.public_key)


def test_key_without_its_public_object_signs(lab):
    lab.token.tool("--delete-object", "--type", "pubkey", "--label", "lab-key")
    assert_signs_with(lab.serve(), lab.public_key)


def test_key_must_match_its_certificate(lab):
    lab.certify(pki.new_key().public_key())
    assert "match" in lab.refusal()


def test_waiver_does_not_excuse_a_mismatch(lab):
    lab.certify(pki.new_key().public_key())
    lab.credential["allow-extractable-key"] = True
    assert "match" in lab.refusal()


@pytest.mark.parametrize("use_key, reason", [
    (use_extractable_key, "extractable"), (use_insensitive_key, "sensitive"),
])
def test_unprotected_key_is_refused(lab, use_key, reason):
    use_key(lab)
    assert reason in lab.refusal().replace("allow-extractable-key", "").lower()


@pytest.mark.parametrize("use_key", [use_extractable_key, use_insensitive_key])
def test_waiver_admits_an_unprotected_key_loudly(lab, use_key):
    use_key(lab)
    lab.credential["allow-extractable-key"] = True
    server = lab.serve()
    assert_signs_with(server, lab.public_key)
    assert server.wait_for_event("key-unprotected")["level"] == "warning"


def test_missing_key_is_refused(lab):
    lab.credential["key"] = "no-such-key"
    assert "no-such-key" in lab.refusal()


def test_label_shared_by_two_keys_is_refused(lab):
    lab.token.generate_key("lab-key")
    assert "lab-key" in lab.refusal()


@pytest.mark.parametrize("key_type", ["EC:secp384r1", "rsa:1024"])
def test_key_of_another_type_is_refused(lab, key_type):
    lab.token.generate_key("other", key_type=key_type)
    lab.credential["key"] = "other"
    assert "P-256" in lab.refusal()


def test_there_is_no_software_key_path(lab):
    key = pki.new_key()
    lab.certify(key.public_key())
    (lab.directory / "key.pem").write_bytes(pki.private_pem(key))
    lab.credential["key"] = str(lab.directory / "key.pem")
    assert "key.pem" in lab.refusal()


def test_wrong_pin_is_refused_and_not_shown(lab):
    lab.token.pin_file.write_text("not-the-right-one")
    refusal = lab.refusal()
    assert "PIN" in refusal
    assert "not-the-right-one" not in refusal


@pytest.mark.parametrize("module", ["absent.so", "roots.pem"])
def test_unloadable_module_is_refused(lab, module):
    lab.config["tokens"][0]["module"] = str(lab.directory / module)
    assert module in lab.refusal()


@pytest.mark.parametrize("bound, offset", [("not_after", -DAY), ("not_before", DAY)])
def test_certificate_out_of_date_stops_only_signing(lab, carrier, bound, offset):
    lab.certify(lab.public_key, **{bound: now() + offset})
    server = lab.serve()

    response = server.sign()
    assert_exception(response, "POL5000")
    server.wait_for_event("request-failed", request_id=response.request_id, status=500)

    assert_passed(server.verify(carrier.identity()))
    statuses = {"/healthz": 200, "/readyz": 503, "/readyz/signing/lab": 503,
                "/readyz/verification": 200}
    assert {path: server.get(path).status for path in statuses} == statuses


@pytest.mark.parametrize("bound, offset, iat_offset", [
    ("not_before", -10, -20), ("not_after", 30, 40), ("not_before", 30, 40),
    ("not_after", -10, -20),
], ids=["iat-too-early", "iat-too-late", "clock-too-early", "clock-too-late"])
def test_both_iat_and_clock_must_be_within_validity(lab, bound, offset, iat_offset):
    lab.certify(lab.public_key, **{bound: now() + offset})
    assert_exception(lab.serve().sign(iat=now() + iat_offset), "POL5000")


def test_signing_follows_the_validity_while_serving(lab):
    first = now() + 1
    last = first + 3
    lab.certify(lab.public_key, not_before=first, not_after=last)
    server = lab.serve()

    wait_for(lambda: server.get("/readyz").status == 200, "the certificate to become valid")
    assert now() >= first
    assert server.sign().status == 200

    wait_past(last)
    assert_exception(server.sign(iat=last - 1), "POL5000")
    assert server.get("/readyz").status == 503
