"""Nothing that is someone else's, on the token or in another slot, stops a command."""

import os

import pytest

from harness import fault, keys
from harness.fault import Hsm
from harness.managed import Managed
from harness.programs import stirvault


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


def assert_commands_work(lab, hsm, authority):
    before = hsm.objects()
    lab.run("check")
    assert [row["label"] for row in lab.run("token", "list", "--json").json["tokens"]] == [
        hsm.token.label]
    made, spare = keys.generate(lab, "ours"), keys.generate(lab, "spare")
    assert keys.listed(lab, made["id"])["name"] == "ours"
    keys.report(lab, made["public_key"], "--label", "ours")
    keys.request(lab, made["public_key"], "--label", "ours")
    Managed(lab, authority).install(authority.chain(made["public_key"]), "--on-token")
    assert keys.delete(lab, "--label", "spare") == keys.halves(spare["id"])
    assert [each for each in hsm.objects() if each.id != made["id"]] == before


def test_objects_of_other_kinds(lab, hsm, authority):
    for number, kind in enumerate(["EC:edwards25519", "EC:secp384r1", "EC:secp256k1", "rsa:1024"]):
        hsm.token.generate_key(kind, key_type=kind, key_id=f"0{number}")
    hsm.token.tool("--keygen", "--key-type", "AES:16", "--label", "secret")
    hsm.token.tool("--write-object", lab.directory / "chain.pem", "--type", "data", "--label", "x")
    rows = {row["label"]: row["type"] for row in lab.run("key", "list", "--json").json["keys"]}
    assert len(rows) == 5
    assert [label for label, kind in rows.items() if kind == "EC P-256"] == ["lab-key"]
    assert_commands_work(lab, hsm, authority)


def test_keys_with_awkward_names(lab, hsm, authority):
    hsm.token.generate_key(os.fsdecode(b"latin-\xe9"))
    hsm.token.generate_key("x" * 2000)
    hsm.token.generate_key("pkcs11:object=ours")
    for _ in range(2):
        hsm.token.generate_key("twin", key_id="77")
    hsm.token.tool("--keypairgen", "--key-type", "EC:prime256v1")
    assert len(lab.run("key", "list", "--json").json["keys"]) == 7
    assert_commands_work(lab, hsm, authority)


@pytest.mark.parametrize("code", [fault.CKR_DEVICE_ERROR, fault.CKR_OBJECT_HANDLE_INVALID,
                                  fault.CKR_UNKNOWN_VENDOR_CODE], ids=hex)
def test_objects_that_cannot_be_read(lab, hsm, authority, code):
    hsm.token.generate_key("unreadable")
    hsm.token.store_certificate("unreadable", "01", authority.certificate)
    hsm.device.unreadable = code
    assert_commands_work(lab, hsm, authority)


@pytest.mark.parametrize("code", [fault.CKR_DEVICE_ERROR, fault.CKR_TOKEN_NOT_RECOGNIZED,
                                  fault.CKR_UNKNOWN_VENDOR_CODE], ids=hex)
def test_broken_slot(lab, hsm, authority, code):
    hsm.device.broken_slot = code
    assert_commands_work(lab, hsm, authority)
    said = stirvault("token", "list", "--module", fault.MODULE, env=hsm.settings["environment"])
    assert hsm.token.label in said.stdout
