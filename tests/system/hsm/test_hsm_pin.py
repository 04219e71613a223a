"""A wrong PIN costs one of the token's tries, whatever restarts."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import fault
from harness.fault import ALWAYS, Hsm
from harness.load import Load, assert_signs, sign, wait_until_signing
from harness.programs import BUILD, stirvault
from harness.wait import wait_for

WRONG = "not-the-pin"


@pytest.fixture
def hsm(lab):
    hsm = Hsm.of(lab)
    hsm.device.pin_tries = 10
    return hsm


def wait_for_more_rounds(hsm):
    goal = hsm.device.C_Initialize.calls + 3
    wait_for(lambda: hsm.device.C_Initialize.calls >= goal, "more rounds of recovery")


def test_no_restart_or_command_tries_a_wrong_pin_again(lab, hsm):
    hsm.token.pin_file.write_text(WRONG)
    for _ in range(3):
        said = lab.refusal()
        assert "CKR_PIN_INCORRECT" in said and "token retry" in said and WRONG not in said
    lab.run("check", status=1)
    lab.run("key", "list", status=1)
    lab.run("token", "probe", status=1)
    hsm.token.pin_file.write_text(WRONG + "\n")  # a new file, but the same PIN
    lab.refusal()
    assert hsm.device.C_Login.calls == hsm.device.wrong_pins == 1
    records = [each.read_text() for each in (lab.directory / "state" / "pin-guard").iterdir()]
    assert records and WRONG not in "".join(records)


def test_each_new_pin_and_each_retry_gets_one_try(lab, hsm):
    right = hsm.token.pin
    for tries, pin in enumerate([WRONG, WRONG + "-either"], 1):
        hsm.token.pin_file.write_text(pin)
        lab.refusal()
        assert hsm.device.wrong_pins == tries
    lab.run("token", "retry")
    lab.refusal()
    lab.refusal()
    assert hsm.device.wrong_pins == 3
    hsm.token.pin_file.write_text(right)
    assert_signs(lab.serve(), lab.public_key)


def test_commands_at_once_share_the_one_try(lab, hsm):
    hsm.token.pin_file.write_text(WRONG)
    config_file = lab.save()
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda _: stirvault("check", "-c", config_file, status=1), range(4)))
    assert hsm.device.wrong_pins == 1


def test_pin_that_goes_wrong_under_load_is_tried_once(lab, hsm):
    right = hsm.token.pin
    server = lab.serve()
    with Load(server, lab.public_key, clients=4, may_fail=True):
        hsm.token.pin_file.write_text(WRONG)
        hsm.device.restart()
        server.wait_for_event("token-refused")
    wait_for_more_rounds(hsm)
    os.kill(server.child("custodian"), signal.SIGKILL)
    server.signal(signal.SIGHUP)
    server.wait_for_event("child-exited")
    wait_for_more_rounds(hsm)
    assert hsm.device.wrong_pins == 1
    assert server.get("/readyz").status == 503
    hsm.token.pin_file.write_text(right)
    wait_until_signing(server, lab.public_key)


def test_running_server_takes_up_a_retry(lab, hsm):
    server = lab.serve()
    hsm.device.C_Login.fail(fault.CKR_PIN_INCORRECT, times=1)
    hsm.device.restart()
    assert sign(server, lab.public_key).status == 500
    wait_for_more_rounds(hsm)
    assert hsm.device.C_Login.calls == 2
    lab.run("token", "retry")
    wait_until_signing(server, lab.public_key)


@pytest.mark.parametrize("pin_tries, spent", [(10, 1), (0, 2)], ids=["flagged", "unflagged"])
def test_module_that_crashes_on_a_wrong_pin_does_not_use_up_the_tries(lab, hsm, pin_tries, spent):
    hsm.device.pin_tries = pin_tries
    hsm.device.C_Login.late_crashes = ALWAYS
    hsm.token.pin_file.write_text(WRONG)
    for _ in range(4):
        lab.run("check", status=1)
    assert "unanswered" in lab.refusal()
    assert hsm.device.wrong_pins == spent


def test_right_pin_is_not_held_for_logins_that_the_device_fails(lab, hsm):
    server = lab.serve()
    hsm.device.C_Login.fail(fault.CKR_DEVICE_ERROR, times=4)
    hsm.device.restart()
    wait_until_signing(server, lab.public_key)
    assert hsm.device.C_Login.failures == 0


def test_final_try_waits_for_an_operator(lab, hsm):
    hsm.device.wrong_pins_in_a_row = 9
    assert "CKF_USER_PIN_FINAL_TRY" in lab.refusal()
    lab.run("token", "retry")
    lab.run("key", "list", status=1)
    assert hsm.device.C_Login.calls == 0
    lab.run("token", "retry", "--final-try")
    hsm.device.C_Login.fail(fault.CKR_SESSION_COUNT, times=1)  # which does not use the leave up
    assert "CKR_SESSION_COUNT" in lab.run("key", "list", status=1).stderr
    assert_signs(lab.serve(), lab.public_key)


def test_leave_for_the_final_try_is_not_kept_for_another_day(lab, hsm):
    lab.run("token", "retry", "--final-try")
    lab.run("check")
    hsm.device.wrong_pins_in_a_row = 9
    assert "CKF_USER_PIN_FINAL_TRY" in lab.refusal()


def test_locked_token_is_left_alone(lab, hsm):
    hsm.device.wrong_pins_in_a_row = 10
    assert "CKF_USER_PIN_LOCKED" in lab.refusal()
    assert hsm.device.C_Login.calls == 0


def test_damaged_record_allows_no_try(lab, hsm):
    hsm.token.pin_file.write_text(WRONG)
    lab.refusal()
    (lab.directory / "state" / "pin-guard" / "lab.json").write_text("{")
    assert "damaged" in lab.refusal()
    assert hsm.device.C_Login.calls == 1


def test_pin_file_with_or_without_a_line_end(lab, hsm):
    pin = hsm.token.pin
    for ending in ("", "\n", "\r\n"):
        hsm.token.pin_file.write_bytes((pin + ending).encode())
        lab.run("check")
    assert (hsm.device.C_Login.calls, hsm.device.wrong_pins) == (3, 0)


def test_doubtful_pin_file_costs_no_try(lab, hsm):
    for content in (b"", b"\n", b"one\ntwo\n", hsm.token.pin.encode("utf-16")):
        hsm.token.pin_file.write_bytes(content)
        assert "PIN file" in lab.refusal()
    assert hsm.device.C_Login.calls == 0


def test_long_pin_with_spaces(lab, hsm):
    pin = " crypto-user:" + "x" * 100 + " "
    hsm.token.tool("--change-pin", "--new-pin", pin)
    hsm.token.pin_file.write_text(pin + "\n")
    assert_signs(lab.serve(), lab.public_key)


def test_pin_from_a_systemd_credential(lab, hsm, tmp_path):
    hsm.token.pin_file.rename(tmp_path / "hsm-pin")
    del hsm.settings["pin-file"]
    hsm.settings["pin-credential"] = "hsm-pin"
    assert_signs(lab.serve(env={"CREDENTIALS_DIRECTORY": tmp_path}), lab.public_key)


def test_custodian_locks_memory_and_can_dump_no_core(lab, hsm):
    server = lab.serve()
    assert_signs(server, lab.public_key)
    custodian = Path(f"/proc/{server.child('custodian')}")
    assert re.search(r"Max core file size +0 +0 ", (custodian / "limits").read_text())
    locked_kb = int(re.search(r"VmLck:\s+(\d+)", (custodian / "status").read_text())[1])
    # A sanitizer's runtime replaces mlock with a function that does nothing.
    sanitized = re.search(rb"lib[at]san\.so", (BUILD / "stirvault-custodian").read_bytes())
    assert locked_kb > 0 or sanitized
