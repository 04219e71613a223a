"""Agreement with independent implementations, and on the signatures that trip some up."""

import itertools
import json
from dataclasses import replace

import pytest

from harness import atis, pki
from harness.atis import CALLEE, CALLER, assert_failed, assert_passed
from harness.passport import P256_ORDER, Passport, join_signature, split_signature
from harness.programs import run

# One signature in 256 has a given half start with a zero byte. To miss in this many tries has
# a chance below 1e-13.
TRIES = 8000


def test_secsipidx_verifies_what_we_sign(lab, server):
    output = run("secsipidx", "-check", "-identity", server.sign().identity, "-expire", 60,
                 "-fpubkey", lab.directory / "chain.pem")
    assert output.stdout.strip() == "ok"


def test_we_verify_what_secsipidx_signs(server, carrier, tmp_path):
    (tmp_path / "key.pem").write_bytes(pki.private_pem(carrier.key))
    output = run("secsipidx", "-sign-full", "-orig-tn", CALLER, "-dest-tn", CALLEE, "-attest", "B",
                 "-x5u", carrier.x5u, "-fprvkey", tmp_path / "key.pem")
    assert_passed(server.verify(output.stdout.strip()))


def test_our_signatures_keep_their_leading_zero_bytes(lab, server):
    unseen = {0, 32}  # where r and s start
    with server.connect() as connection:
        for _ in itertools.takewhile(lambda _: unseen, range(TRIES)):
            passport = Passport.parse(connection.sign().identity).verified(lab.public_key)
            unseen = {start for start in unseen if passport.signature[start]}
    assert not unseen


@pytest.mark.parametrize("start", [0, 32], ids=["r", "s"])
@pytest.mark.parametrize("first_byte", [0x00, 0x80], ids=["zero", "sign-bit"])
def test_we_verify_a_half_that_starts_with(shared, carrier, start, first_byte):
    passports = (carrier.passport() for _ in range(TRIES))
    passport = next(each for each in passports if each.signature[start] == first_byte)
    assert_passed(shared.verify(carrier.wrap(passport)))


@pytest.mark.parametrize("choose", [min, max], ids=["low-s", "high-s"])
def test_we_verify_either_s(shared, carrier, choose):
    passport = carrier.passport()
    r, s = split_signature(passport.signature)
    passport = replace(passport, signature=join_signature(r, choose(s, P256_ORDER - s)))
    assert_passed(shared.verify(carrier.wrap(passport)))


def test_signature_is_checked_over_the_bytes_received(server, carrier):
    spaced = json.dumps(dict(reversed(atis.claims().items())), indent=1).encode()
    assert_passed(server.verify(carrier.wrap(carrier.passport(payload=spaced))))


@pytest.mark.parametrize("name, case, cause", [
    ("rfc7515_A.3", "E9", "missing-header-claim"),
    ("rfc8224_4.1.1", "E9", "missing-header-claim"),
    ("rfc8946_5_original", "E9", "missing-header-claim"),
    ("rfc8946_3_div", "E13", "unsupported-ppt"),
    ("rfc8946_5_div-o", "E13", "unsupported-ppt"),
])
def test_rfc_example_is_well_signed_but_not_shaken(corpus, lab, name, case, cause):
    vector = json.loads((corpus / "rfc-vectors" / f"{name}.json").read_text())
    passport = Passport.parse(vector["token"])
    assert str(passport.verified(pki.load_public_pem(vector["public_key_pem"]))) == vector["token"]

    # As our own x5u, the example's URL is never looked up, whatever the verifier decides.
    x5u = lab.credential["x5u"] = passport.header.get("x5u", lab.credential["x5u"])
    server = lab.serve()
    assert_failed(server.verify(f"{passport};info=<{x5u}>"), case, cause)
    if "compact_form" in vector:
        assert_failed(server.verify(f"{vector['compact_form']};info=<{x5u}>"), "E4", "compact-form")
