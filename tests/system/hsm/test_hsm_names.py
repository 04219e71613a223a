"""Keys that a label does not single out, and keys that have no public half."""

import pytest
from cryptography.hazmat.primitives import serialization

from harness import keys, pki
from harness.load import assert_signs
from harness.managed import Managed
from harness.token import Object

NAMES = {
    "id": ("--id", "0a02"),
    "label-and-id": ("--label", "shared", "--id", "0A02"),
    "uri": ("--label", "pkcs11:id=%0a%02"),
    "whole-uri": ("--label", "pkcs11:token=stirvault-lab;object=shared;id=%0A%02;type=private"),
}


@pytest.fixture
def versions(lab):
    """Two keys with one label, by their ids."""
    made = {key_id: pki.new_key() for key_id in ("0a01", "0a02")}
    for key_id, key in made.items():
        lab.token.import_key("shared", key, key_id)
    return {key_id: key.public_key() for key_id, key in made.items()}


@pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
def test_each_form_of_name_works_in_each_command(lab, authority, versions, name):
    key = versions["0a02"]
    assert keys.report(lab, key, *name)["id"] == "0a02"
    keys.request(lab, key, *name)
    managed = Managed(lab, authority)
    managed.install(authority.chain(versions["0a01"]), *name, status=1)
    managed.install(authority.chain(key), *name)
    server = lab.serve()
    assert_signs(server, key)
    lab.run("key", "delete", *name, "--yes", status=1)
    server.stop()
    managed.cert("revoke", "--locally", "--yes")
    assert keys.delete(lab, *name) == keys.halves("0a02")
    assert set(keys.halves("0a01")) <= set(lab.token.objects())


def test_store_tells_versions_of_one_label_apart(lab, authority, versions):
    managed = Managed(lab, authority)
    for key in versions.values():
        managed.install(authority.chain(key))
    managed.cert("rollback")
    assert_signs(lab.serve(), versions["0a01"])


def test_listed_name_finds_that_key_alone(lab, versions):
    for key_id, key in versions.items():
        row = keys.listed(lab, key_id)
        assert row["name"].startswith("pkcs11:")
        for name in (row["name"], row["uri"]):
            keys.request(lab, key, "--label", name)


def test_name_that_fits_two_keys_or_none_touches_neither(lab, versions):
    before = lab.token.objects()
    for name in (("--label", "shared"), ("--label", "lab-key", "--id", "0a01"), ("--id", "0a")):
        lab.run("csr", *name, *keys.SUBJECT, status=1)
        lab.run("key", "delete", *name, "--yes", status=1)
    assert lab.token.objects() == before


@pytest.mark.parametrize("name", [(), ("--id", "0g"), ("--id", "abc"), ("--id", "")], ids=str)
def test_missing_or_malformed_name_is_bad_usage(lab, name):
    lab.run("key", "delete", *name, "--yes", status=2)
    lab.run("csr", *name, *keys.SUBJECT, status=2)


@pytest.fixture
def lone(lab):
    """The public key of "lone", which the token does not have."""
    lab.token.generate_key("lone", key_id="10")
    key = lab.token.public_key("lone")
    lab.token.tool("--delete-object", "--type", "pubkey", "--label", "lone")
    return key


def public_pem(key):
    return key.public_bytes(serialization.Encoding.PEM,
                            serialization.PublicFormat.SubjectPublicKeyInfo)


@pytest.mark.parametrize("source", ["key-file", "certificate-file", "token", "credential", "store"])
def test_public_key_comes_from_elsewhere(lab, authority, lone, source):
    name, file = ["--label", "lone"], lab.directory / "given.pem"
    assert "--public-key" in lab.run("csr", *name, *keys.SUBJECT, status=1).stderr
    if source == "token":
        lab.token.store_certificate("another label", "10", authority.issue(lone))
    elif source == "credential":
        lab.use_key("lone", lone)
    elif source == "store":
        Managed(lab, authority).install(authority.chain(lone), *name)
    else:
        file.write_bytes(public_pem(lone) if source == "key-file"
                         else pki.pem(*authority.chain(lone)))
        name += ["--public-key", file]
    keys.request(lab, lone, *name)
    keys.report(lab, lone, *name)


def test_another_keys_public_half_is_never_believed(lab, authority, lone):
    stranger, file = pki.new_key().public_key(), lab.directory / "given.pem"
    file.write_bytes(public_pem(stranger))
    lab.token.store_certificate("lone", "10", authority.issue(stranger))
    for name in (("lone",), ("lone", "--public-key", file)):
        assert not lab.run("csr", "--label", *name, *keys.SUBJECT, status=1).stdout
        assert not lab.run("key", "report", "--label", *name, status=1).stdout
    keys.request(lab, lab.public_key, "--label", "lab-key", "--public-key", file)


def test_certificate_finds_its_key_without_a_public_half(lab, authority, lone):
    Managed(lab, authority).install(authority.chain(lone), "--id", "10", "--on-token")
    assert Object("certificate", "10") in lab.token.objects()
    assert_signs(lab.serve(), lone)
