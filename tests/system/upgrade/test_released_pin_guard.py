"""What a release's PIN guard knew: a wrong PIN, a good one, and leave for the final try."""

import pytest

from harness import fault
from harness.fault import Hsm
from harness.load import assert_signs


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


@pytest.fixture
def right_pin(lab, hsm):
    """The token's PIN. The file has another, which the release has tried once."""
    right = hsm.token.pin
    hsm.token.pin_file.write_text("not-the-pin")
    lab.refusal()
    assert hsm.device.C_Login.calls == hsm.device.wrong_pins == 1
    return right


def test_a_held_pin_is_not_tried_again(lab, hsm, right_pin):
    lab.upgrade()
    assert "token retry" in lab.refusal()
    lab.run("check", status=1)
    lab.run("key", "list", status=1)
    assert hsm.device.C_Login.calls == 1


def test_a_corrected_pin_is_told_from_the_held_one(lab, hsm, right_pin):
    lab.upgrade()
    hsm.token.pin_file.write_text(right_pin)
    assert_signs(lab.serve(), lab.public_key)


def test_a_pin_that_has_worked_is_not_held_for_logins_that_the_device_fails(lab, hsm):
    lab.run("key", "list")
    lab.upgrade()
    hsm.device.C_Login.fail(fault.CKR_DEVICE_ERROR, times=4)
    for _ in range(4):  # a PIN that has never worked is held after two
        lab.run("key", "list", status=1)
    assert hsm.device.C_Login.failures == 0
    assert_signs(lab.serve(), lab.public_key)


def test_leave_for_the_final_try_holds(lab, hsm):
    hsm.device.pin_tries, hsm.device.wrong_pins_in_a_row = 10, 9
    assert "CKF_USER_PIN_FINAL_TRY" in lab.refusal()
    lab.run("token", "retry", "--final-try")
    lab.upgrade()
    assert_signs(lab.serve(), lab.public_key)
