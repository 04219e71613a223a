"""Chain validation (E17). `cert verify` and the server must judge every chain alike."""

import json
from functools import partial

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from harness import pki
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.pki import DAY, ONE_SPC, SPC, Authority, number_entry, spc_entry, tn_auth_list
from harness.programs import stirvault
from harness.wait import now

# Each of these makes a chain for a public key, given the trusted authority.


def leaf_with(**options):
    return lambda authority, key: authority.chain(key, **options)


def under_ca_with(**options):
    return lambda authority, key: Authority(authority, **options).chain(key)


def leaf_for(make_key):
    return lambda authority, _: authority.chain(make_key().public_key())


def with_root(authority, key):
    return [*authority.chain(key), authority.root]


def leaf_last(authority, key):
    return with_root(authority, key)[::-1]


def without_intermediate(authority, key):
    return [authority.issue(key)]


def unknown_root(_, key):
    return Authority(Authority()).chain(key)


def bringing_its_own_root(_, key):
    return with_root(Authority(Authority()), key)


def forged_issuer(authority, key):
    return [Authority(name=authority.name).issue(key), *authority.intermediates]


def two_leaves(authority, key):
    return [authority.issue(key), *authority.chain(pki.new_key().public_key())]


SOUND = {
    "ordinary": leaf_with(),
    "with-root": with_root,
    "leaf-last": leaf_last,
    "two-intermediates": under_ca_with(),
    "name-outside-the-profile": leaf_with(name="Some Telephone Company"),
    "extra-key-usage": leaf_with(usage=("digital_signature", "content_commitment")),
}

UNSOUND = {
    "untrusted": {
        "unknown-root": unknown_root,
        "bringing-its-own-root": bringing_its_own_root,
        "without-intermediate": without_intermediate,
        "forged-issuer": forged_issuer,
    },
    "expired": {
        "expired-leaf": leaf_with(not_after=now() - DAY),
        "expired-intermediate": under_ca_with(not_after=now() - DAY),
    },
    "not-yet-valid": {
        "early-leaf": leaf_with(not_before=now() + DAY),
        "early-intermediate": under_ca_with(not_before=now() + DAY),
    },
    "bad-certificate": {
        "leaf-is-a-ca": leaf_with(ca=True, usage=("digital_signature", "key_cert_sign")),
        "two-leaves": two_leaves,
        "p384": leaf_for(partial(pki.new_key, ec.SECP384R1)),
        "secp256k1": leaf_for(partial(pki.new_key, ec.SECP256K1)),
        "rsa": leaf_for(partial(rsa.generate_private_key, 65537, 2048)),
        "no-digital-signature": leaf_with(usage=("key_agreement",)),
        "no-tnauthlist": leaf_with(tn_auth=None),
        "empty-tnauthlist": leaf_with(tn_auth=tn_auth_list()),
        "empty-spc": leaf_with(tn_auth=tn_auth_list(spc_entry(""))),
        "two-spcs": leaf_with(tn_auth=tn_auth_list(spc_entry(SPC), spc_entry("456B"))),
        "number-not-spc": leaf_with(tn_auth=tn_auth_list(number_entry("12155550100"))),
        "spc-and-number": leaf_with(tn_auth=tn_auth_list(spc_entry(SPC), number_entry("1215"))),
        "truncated-tnauthlist": leaf_with(tn_auth=ONE_SPC[:-1]),
        "bytes-after-tnauthlist": leaf_with(tn_auth=ONE_SPC + b"\0"),
        "ca-with-tnauthlist": under_ca_with(tn_auth=ONE_SPC),
    },
}


@pytest.fixture
def cert_verify(tmp_path, authority):
    def run(chain, *options, status):
        (tmp_path / "roots.pem").write_bytes(pki.pem(authority.root))
        (tmp_path / "chain.pem").write_bytes(chain)
        return stirvault("cert", "verify", "--roots", "roots.pem", *options, "chain.pem",
                         status=status, cwd=tmp_path)

    return run


@pytest.mark.parametrize("make_chain", SOUND.values(), ids=SOUND)
def test_sound_chain_passes(shared, cert_verify, carrier, authority, make_chain):
    chain = pki.pem(*make_chain(authority, carrier.key.public_key()))
    carrier.publish(chain)
    assert_passed(shared.verify(carrier.identity()))

    verdict = cert_verify(chain, "--json", status=0).json
    assert verdict.pop("text")
    assert verdict == {"valid": True, "spc": SPC, "cause": None}


@pytest.mark.parametrize("cause, make_chain", [
    pytest.param(cause, make_chain, id=name)
    for cause, chains in UNSOUND.items() for name, make_chain in chains.items()
])
def test_unsound_chain_fails(shared, cert_verify, carrier, authority, cause, make_chain):
    chain = pki.pem(*make_chain(authority, carrier.key.public_key()))
    carrier.publish(chain)
    for _ in ("cold", "cached"):
        assert_failed(shared.verify(carrier.identity()), "E17", cause)

    verdict = cert_verify(chain, "--json", status=1).json
    assert (verdict["valid"], verdict["cause"]) == (False, cause)
    assert verdict["text"]


def test_leaf_cannot_issue_certificates(server, carrier, authority):
    holder = Authority(authority, ca=False, usage=("digital_signature",))
    carrier.publish(pki.pem(*holder.chain(carrier.key.public_key())))
    verdict = server.verify(carrier.identity()).json["verificationResponse"]
    assert (verdict["verstat"], verdict["reasoncode"]) == ("TN-Validation-Failed", 437)


def test_web_ca_does_not_anchor_calls(server, repository):
    identity = Carrier(repository.web_ca, repository).identity()
    assert_failed(server.verify(identity), "E17", "untrusted")


@pytest.mark.parametrize("bound, offset, iat_offset, cause", [
    pytest.param("not_before", -10, -20, "not-yet-valid", id="iat-too-early"),
    pytest.param("not_after", 30, 40, "expired", id="iat-too-late"),
    pytest.param("not_before", 30, 40, "not-yet-valid", id="clock-too-early"),
    pytest.param("not_after", -10, -20, "expired", id="clock-too-late"),
])
def test_both_iat_and_clock_must_be_within_validity(shared, authority, repository, bound, offset,
                                                    iat_offset, cause):
    carrier = Carrier(authority, repository, **{bound: now() + offset})
    for _ in ("cold", "cached"):
        assert_failed(shared.verify(carrier.identity(iat=now() + iat_offset)), "E17", cause)


def test_cert_verify_judges_at_a_given_time(cert_verify, authority):
    first, last = now() - 5 * DAY, now() - 2 * DAY
    chain = pki.pem(*authority.chain(pki.new_key().public_key(), not_before=first, not_after=last))
    for at, cause in [(first - 1, "not-yet-valid"), (first, None), (last - 1, None),
                      (last + 1, "expired")]:
        output = cert_verify(chain, "--json", "--at", at, status=1 if cause else 0)
        assert output.json["cause"] == cause


def test_cert_verify_speaks_plainly_without_json(cert_verify, carrier):
    assert SPC in cert_verify(pki.pem(*carrier.chain), status=0).stdout
    assert "untrusted" in cert_verify(pki.pem(carrier.chain[0]), status=1).stdout


def test_cert_verify_of_something_else(cert_verify):
    verdict = cert_verify(b"<html></html>", "--json", status=1).json
    assert verdict.pop("text")
    assert verdict == {"valid": False, "spc": None, "cause": "not-a-certificate"}


@pytest.mark.parametrize("index", range(120))
def test_real_us_chain(corpus, index):
    directory = corpus / "us-chains"
    entry = json.loads((directory / "manifest.json").read_text())[index]
    valid = entry["openssl_ok"] and entry["spc"] is not None

    verdict = stirvault("cert", "verify", "--json", "--roots", "roots.pem",
                        "--at", entry["valid_at"], entry["file"],
                        status=0 if valid else 1, cwd=directory).json

    assert verdict["valid"] == valid
    assert (verdict["cause"] is None) == valid
    assert verdict["spc"] == entry["spc"] or not valid
