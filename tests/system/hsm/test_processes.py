"""tokens[].processes: several custodians for one token."""

import os
import signal

import pytest

from harness import audit, process
from harness.fault import Hsm
from harness.load import Load, assert_signs, sign
from harness.metrics import Admin
from harness.wait import wait_for


@pytest.fixture
def hsm(lab):
    hsm = Hsm.of(lab)
    hsm.settings.update({"processes": 2, "sessions": 3})
    hsm.device.pin_tries = 10
    hsm.device.latency_us = 5000
    return hsm


def custodians(server):
    started = {each["pid"] for each in server.events("child-started", child="custodian")}
    return set(filter(process.is_running, started))


def test_both_sign_and_no_call_notices_a_kill(lab, hsm):
    admin = Admin(lab)
    server = admin.server
    admin.wait_until("token_sessions", 6)
    victim, survivor = custodians(server)
    with Load(server, lab.public_key, clients=4) as load:
        os.kill(victim, signal.SIGKILL)
        load.advance()
        admin.wait_until("token_custodian_starts_total", 3)
        admin.wait_until("token_sessions", 6)
    assert len(custodians(server)) == 2 and survivor in custodians(server)
    answered = admin.value("requests_total", outcome="ok")
    server.stop()
    signatures = audit.records(audit.directory_of(lab), "sign")
    assert len(signatures) >= answered and len({each["chain"] for each in signatures}) >= 2
    assert audit.assert_whole(lab)["unsealed"] == 0


def test_reload_keeps_them_or_changes_their_number(lab, hsm):
    lab.config["api"]["deadline-ms"] = 3000  # how long those that are replaced stay on
    admin = Admin(lab)
    server = admin.server
    with Load(server, lab.public_key, clients=2):
        before = custodians(server)
        server.hang_up()
        assert custodians(server) == before
        hsm.settings["processes"] = 3
        lab.save()
        server.hang_up()
    wait_for(lambda: not any(map(process.is_running, before)), "the first two to go")
    assert len(custodians(server)) == 3
    admin.wait_until("token_sessions", 9)
    assert_signs(server, lab.public_key)
    server.stop()
    assert audit.assert_whole(lab)["unsealed"] == 0


def test_wrong_pin_at_the_start_costs_one_try(lab, hsm):
    hsm.settings["processes"] = 4
    hsm.token.pin_file.write_text("not-the-pin")
    for _ in range(2):
        assert "CKR_PIN_INCORRECT" in lab.refusal()
    assert hsm.device.wrong_pins == 1


def test_wrong_pin_at_a_reload_or_a_recovery_costs_one_try(lab, hsm):
    admin = Admin(lab)
    server = admin.server
    admin.wait_until("token_sessions", 6)
    hsm.token.pin_file.write_text("not-the-pin")
    server.hang_up("reload-failed")
    assert hsm.device.wrong_pins == 1

    hsm.token.pin_file.write_text("nor-this-one")
    hsm.device.restart()
    wait_for(lambda: sign(server, lab.public_key).status == 500
             and admin.value("token_sessions") == 0, "both to lose the token")
    wait_for(lambda: len(server.events("token-refused")) >= 4, "all four to give up")
    assert hsm.device.wrong_pins == 2
