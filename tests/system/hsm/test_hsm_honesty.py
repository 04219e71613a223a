"""A command reports only what it saw, and an error says what to try."""

import json
import re

import pytest

from harness import fault, keys
from harness.fault import Hsm, attributes, held_at
from harness.managed import labels
from harness.token import Object
from harness.wait import TIMEOUT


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
    assert "has that id" in lab.run("key", "delete", "--id", "5a", "--yes", status=1).stderr
    assert keys.delete(lab, "--label", "spare") == keys.halves("5a")
    keys.request(lab, hsm.token.public_key("namesake"), "--label", "namesake")


def test_key_that_cannot_be_asked_takes_only_the_half_with_its_id(lab, hsm, spare):
    hsm.token.generate_key("edwards", key_type="EC:edwards25519", key_id="01")
    hsm.token.store_public_key("edwards", "02", spare)
    assert keys.delete(lab, "--label", "edwards") == keys.halves("01")
    assert Object("public key", "02") in hsm.objects()


def test_private_key_that_a_lost_login_hides_is_not_said_to_have_gone(lab, hsm, spare):
    before = hsm.objects()
    with held_at(lab, hsm.device.C_DestroyObject,
                 "key", "delete", "--label", "spare", "--yes", "--json") as command:
        hsm.device.cause("drop_login", "end_hangs")
        said = json.loads(command.communicate(timeout=TIMEOUT)[0])
    assert (command.returncode, said["deleted"], said["private_key_gone"]) == (1, [], False)
    assert "cannot tell" in said["problem"] and hsm.objects() == before


def test_list_that_a_lost_login_cuts_short_is_a_failure(lab, hsm):
    with held_at(lab, hsm.device.C_FindObjectsInit, "key", "list") as command:
        hsm.device.cause("drop_login", "end_hangs")
        assert "dropped the login" in command.communicate(timeout=TIMEOUT)[1]
    assert command.returncode == 1


def test_search_that_is_refused_is_not_taken_for_an_absence(lab, hsm, spare):
    hsm.device.C_FindObjectsInit.fail(fault.CKR_ATTRIBUTE_VALUE_INVALID, times=1)
    assert "CKR_ATTRIBUTE_VALUE_INVALID" in lab.run("key", "list", status=1).stderr
    hsm.device.set(names_unsearchable=fault.CKR_ATTRIBUTE_TYPE_INVALID,
                   undeletable=1 << fault.CKO_PRIVATE_KEY)
    assert "stays" in lab.run("key", "delete", "--label", "spare", "--yes", status=1).stderr
    hsm.device.undeletable = 0
    assert keys.delete(lab, "--label", "spare", "--id", "5a") == keys.halves("5a")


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


def test_full_probe_that_is_killed_has_named_its_key(lab, hsm):
    with held_at(lab, hsm.device.C_CreateObject, "token", "probe", "--full", "--key", "lab-key",
                 "--max-sessions", "1", "--step-ms", "10") as command:
        command.kill()
        said = command.communicate(timeout=TIMEOUT)[1]
    [left] = set(labels(hsm.token, "privkey")) - {"lab-key"}
    assert f"'{left}'" in said


def test_full_probe_fails_on_a_token_that_keeps_the_key(lab, hsm):
    hsm.device.undeletable = 1 << fault.CKO_PRIVATE_KEY
    assert full_probe(lab, "--key", "lab-key", "--json", status=1).json["life"]["ok"] is False
