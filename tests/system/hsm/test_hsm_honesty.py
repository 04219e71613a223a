"""A command reports only what it saw, and an error says what to try."""

import re

import pytest

from harness import fault, keys
from harness.fault import Hsm, attributes
from harness.token import Object


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


@pytest.fixture
def spare(hsm):
    hsm.token.generate_key("spare", key_id="5a")
    return hsm.token.public_key("spare")


def test_delete_names_all_that_went_whatever_its_label(lab, hsm, authority, spare):
    hsm.token.tool("--delete-object", "--type", "pubkey", "--label", "spare")
    hsm.token.store_public_key("other label", "5a", spare)
    hsm.token.store_certificate("third label", "5a", authority.issue(spare))
    before = hsm.objects()
    said = lab.run("key", "delete", "--label", "spare", "--yes", "--json").json
    assert (said["token"], said["private_key_gone"]) == ("lab", True)
    assert sorted((each["class"], each["label"], each["id"]) for each in said["deleted"]) == [
        ("certificate", "third label", "5a"), ("private key", "spare", "5a"),
        ("public key", "other label", "5a")]
    assert hsm.objects() == [each for each in before if each.id != "5a"]


def test_delete_spares_another_key_with_the_same_id(lab, hsm, spare):
    hsm.token.generate_key("namesake", key_id="5a")
    assert keys.delete(lab, "--label", "spare") == keys.halves("5a")
    keys.request(lab, hsm.token.public_key("namesake"), "--label", "namesake")


def test_delete_in_words_names_only_what_was_there(lab, hsm, spare):
    hsm.token.tool("--delete-object", "--type", "pubkey", "--label", "spare")
    said = lab.run("key", "delete", "--label", "spare", "--yes").stdout
    assert "private key" in said and "public key" not in said and "certificate" not in said


def test_private_key_that_outlives_its_deletion_is_a_failure(lab, hsm, spare):
    hsm.device.undeletable = 1 << fault.CKO_PRIVATE_KEY
    said = lab.run("key", "delete", "--label", "spare", "--yes", status=1)
    assert "private key" in said.stderr and "private key" not in said.stdout
    assert Object("private key", "5a") in hsm.objects()


def test_public_half_that_outlives_its_deletion_is_not_said_to_have_gone(lab, hsm, spare):
    hsm.device.undeletable = 1 << fault.CKO_PUBLIC_KEY
    said = lab.run("key", "delete", "--label", "spare", "--yes", status=1)
    assert "public key" in said.stderr and "public key" not in said.stdout
    assert [each.kind for each in hsm.objects() if each.id == "5a"] == ["public key"]


@pytest.mark.parametrize("switch", ["unavailable", "lacking"])
@pytest.mark.parametrize("name", ["local", "never_extractable", "extractable", "sensitive"])
def test_report_says_unknown_for_what_the_token_withholds(lab, hsm, spare, switch, name):
    hsm.device.set(**{switch: attributes(name)})
    said = keys.report(lab, spare, "--label", "spare")
    assert [each for each, value in said["attributes"].items() if value is None] == [name]
    assert said["always_inside"] is (name in ("extractable", "sensitive"))  # which others imply
    text = lab.run("key", "report", "--label", "spare").stdout
    assert re.search(rf"(\b|CKA_){name}\b.*unknown", text, re.IGNORECASE)


@pytest.mark.parametrize("function", ["C_Initialize", "C_Login"])
def test_check_fails_on_a_call_that_serve_would_not_wait_for(lab, hsm, function):
    hsm.settings["setup-timeout-ms"] = 400
    getattr(hsm.device, function).delay_us = 500_000
    said = lab.run("check", status=1)
    assert "setup-timeout-ms" in said.stdout + said.stderr
    hsm.settings["setup-timeout-ms"] = 20_000
    lab.run("check")


def test_softhsm_that_cannot_read_its_files_gets_a_hint(lab):
    lab.config["tokens"][0]["environment"]["SOFTHSM2_CONF"] = str(lab.directory / "absent.conf")
    said = lab.run("key", "list", status=1).stderr
    assert "CKR_GENERAL_ERROR" in said and "group" in said


def full_probe(lab, *options, **expected):
    return lab.run("token", "probe", "--full", "--max-sessions", 1, "--step-ms", 20, *options,
                   **expected)


def test_full_probe_in_words_can_be_attached_to_a_bug(lab, hsm):
    steps = full_probe(lab, "--json").json["life"]["steps"]
    said = full_probe(lab)
    assert all(each["step"] in said.stdout for each in steps)
    assert "SoftHSM" in said.stdout and hsm.token.pin not in said.stdout + said.stderr


@pytest.mark.parametrize("function, needed", [("C_GenerateKeyPair", True),
                                              ("C_CreateObject", False)])
def test_full_probe_reports_the_step_that_failed_and_tidies_up(lab, hsm, function, needed):
    before = hsm.objects()
    getattr(hsm.device, function).fail_late(fault.CKR_DEVICE_ERROR)
    life = full_probe(lab, "--key", "lab-key", "--json", status=int(needed)).json["life"]
    assert life["ok"] is not needed
    assert "CKR_DEVICE_ERROR" in next(each for each in life["steps"] if not each["ok"])["detail"]
    assert hsm.objects() == before


def test_full_probe_fails_on_a_token_that_keeps_the_key(lab, hsm):
    hsm.device.undeletable = 1 << fault.CKO_PRIVATE_KEY
    assert full_probe(lab, "--key", "lab-key", "--json", status=1).json["life"]["ok"] is False
