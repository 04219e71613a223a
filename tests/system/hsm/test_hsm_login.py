"""When a login is made, with what, and which failures count against the PIN."""

import pytest

from harness import fault, keys
from harness.fault import Hsm
from harness.load import Load, assert_signs, wait_until_signing


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


def copy_afresh(file):
    fresh = file.with_name("fresh")
    fresh.write_bytes(file.read_bytes())
    fresh.replace(file)


def test_login_that_the_token_hides_is_made_and_made_again(lab, hsm):
    hsm.device.login_hidden = True
    with Load(lab.serve(), lab.public_key):
        hsm.device.cause("drop_login")
    assert hsm.device.C_Login.calls == 2


def test_private_key_that_is_hidden_is_not_said_to_be_deleted(lab, hsm):
    hsm.token.generate_key("spare")
    hsm.device.login_hidden = True
    del hsm.settings["pin-file"]
    lab.config["credentials"] = []
    before = hsm.objects()
    said = lab.run("key", "delete", "--label", "spare", "--yes", status=1)
    assert "Deleted" not in said.stdout and hsm.objects() == before


def test_pin_that_the_token_has_no_use_for_does_no_harm(lab, hsm):
    hsm.share_pin()
    hsm.device.no_login = True
    for _ in range(3):
        lab.run("check")
    assert_signs(lab.serve(), lab.public_key)


def test_protected_path_takes_a_null_pin(lab, hsm):
    hsm.forget_pin()
    hsm.device.pin_pad = True
    with Load(lab.serve(), lab.public_key):
        hsm.device.restart()
    assert hsm.device.C_Login.calls == 2


def test_wrong_pin_on_the_pad_is_not_asked_for_again_and_again(lab, hsm):
    hsm.forget_pin()
    hsm.device.pin_pad = True
    hsm.device.C_Login.fail(fault.CKR_PIN_INCORRECT, times=1)
    for _ in range(2):
        assert "token retry" in lab.refusal()
    assert hsm.device.C_Login.calls == 1
    lab.run("token", "retry")
    lab.run("check")


def test_missing_pin_is_asked_for_and_no_null_one_tried(lab, hsm):
    del hsm.settings["pin-file"]
    assert "pin-file" in lab.run("key", "list", status=1).stderr
    assert hsm.device.C_Login.calls == 0


@pytest.mark.parametrize("code", [fault.CKR_SESSION_COUNT, fault.CKR_SESSION_HANDLE_INVALID],
                         ids=hex)
def test_login_that_never_reached_the_pin_costs_no_try(lab, hsm, code):
    hsm.device.C_Login.fail(code)
    for _ in range(4):
        lab.run("key", "list", status=1)
    hsm.device.C_Login.failures = 0
    lab.run("key", "list")


def test_fresh_copy_of_a_pin_that_has_worked_is_still_trusted(lab, hsm):
    lab.run("check")
    copy_afresh(hsm.token.pin_file)
    hsm.device.C_Login.fail(fault.CKR_DEVICE_ERROR, times=4)
    wait_until_signing(lab.serve(), lab.public_key)


def test_another_pin_does_not_inherit_that_trust(lab, hsm):
    lab.run("check")
    hsm.token.pin_file.write_text("not-the-pin")
    hsm.device.C_Login.late_crashes = fault.ALWAYS
    for _ in range(4):
        lab.run("check", status=1)
    assert hsm.device.wrong_pins == 2


def test_key_that_wants_the_pin_for_each_use_makes_no_request(lab, hsm):
    hsm.token.generate_key("strict", "--always-auth")
    said = lab.run("csr", "--label", "strict", *keys.SUBJECT, status=1)
    assert "CKA_ALWAYS_AUTHENTICATE" in said.stderr and "Enter" not in said.stdout + said.stderr
    assert hsm.device.C_Login.calls == 1


@pytest.fixture
def credentials(hsm, tmp_path):
    """The environment that systemd gives a service."""
    (tmp_path / "stirvault-test-pin").write_text(hsm.token.pin)
    del hsm.settings["pin-file"]
    hsm.settings["pin-credential"] = "stirvault-test-pin"
    return {"CREDENTIALS_DIRECTORY": tmp_path}


def test_command_from_a_shell_says_how_to_give_it_the_credential(lab, hsm, credentials):
    said = lab.run("key", "list", status=1).stderr
    assert "CREDENTIALS_DIRECTORY=" in said and "stirvault-test-pin" in said
    assert hsm.device.C_Login.calls == 0
    lab.run("key", "list", env=credentials)


def test_held_credential_says_that_a_correction_needs_a_restart(lab, credentials, tmp_path):
    (tmp_path / "stirvault-test-pin").write_text("not-the-pin")
    for _ in range(2):
        assert "restart" in lab.run("serve", status=2, env=credentials).stderr.replace(
            str(tmp_path), "")
