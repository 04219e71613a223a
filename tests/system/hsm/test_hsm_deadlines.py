"""Modules that hang, crash or cannot keep up: every request is still answered in time."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor, as_completed

import pytest

from harness import process
from harness.atis import assert_exception, assert_passed
from harness.fault import ALWAYS, Hsm
from harness.load import Load, assert_signs, sign, wait_for_readiness, wait_until_signing, within
from harness.wait import wait_for

DEADLINE_MS = 400
ANSWER_SECONDS = (DEADLINE_MS + 250) / 1000
RESUME_SECONDS = 5


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


def assert_fails_in_time(server, lab):
    with within(ANSWER_SECONDS):
        assert_exception(sign(server, lab.public_key), "POL5000")


def assert_the_rest_is_unharmed(server, carrier):
    assert server.get("/healthz").status == 200
    assert_passed(server.verify(carrier.identity()))
    assert len(server.events("child-started", child="front")) == 1


def stop_hanging(hsm, function):
    function.hangs = 0
    hsm.device.cause("end_hangs")


@pytest.mark.parametrize("name", ["C_SignInit", "C_Sign", "C_CloseSession", "C_Login"])
def test_deadline_holds_whichever_call_hangs(lab, hsm, carrier, name):
    lab.config["api"]["deadline-ms"] = DEADLINE_MS
    server = lab.serve()
    wait_for_readiness(server, 200)
    function = getattr(hsm.device, name)
    function.hangs = ALWAYS
    hsm.device.cause("drop_login")
    with within(ANSWER_SECONDS):
        responses = server.in_parallel(8, lambda api, _: sign(api, lab.public_key))
    for response in responses:
        assert_exception(response, "POL5000")
    wait_for(lambda: function.hung, "the hang")
    assert_the_rest_is_unharmed(server, carrier)
    stop_hanging(hsm, function)
    wait_until_signing(server, lab.public_key)
    wait_for_readiness(server, 200)


def test_attempt_that_hangs_is_made_again_on_another_session(lab, hsm):
    hsm.settings["timeout-ms"] = 300
    server = lab.serve()
    assert_signs(server, lab.public_key)
    hsm.device.C_Sign.hangs = 1
    assert_signs(server, lab.public_key)
    assert hsm.device.C_Sign.hung == 1
    stop_hanging(hsm, hsm.device.C_Sign)


def test_late_signature_goes_to_no_other_request(lab, hsm):
    hsm.settings["timeout-ms"] = 200
    with Load(lab.serve(), lab.public_key) as load:
        hsm.device.C_Sign.hangs = 2
        wait_for(lambda: hsm.device.C_Sign.hung == 2, "the hangs")
        load.advance()
        hsm.device.cause("end_hangs")


def test_custodian_stuck_in_a_signature_is_replaced(lab, hsm):
    hsm.settings.update({"timeout-ms": 300, "sessions": 1})
    lab.config["api"]["deadline-ms"] = DEADLINE_MS
    server = lab.serve()
    wait_for_readiness(server, 200)
    stuck = server.child("custodian")
    hsm.device.C_Sign.hangs = 1
    with within(RESUME_SECONDS):
        assert_fails_in_time(server, lab)
        wait_until_signing(server, lab.public_key)
    assert "C_Sign has not returned" in server.wait_for_event("custodian-giving-up")["detail"]
    assert not process.is_running(stuck)


@pytest.mark.parametrize("name", ["C_GetFunctionList", "C_Initialize", "C_Login", "C_Sign"])
def test_custodian_stuck_at_start_up_is_replaced(lab, hsm, name):
    hsm.settings["setup-timeout-ms"] = 1000
    getattr(hsm.device, name).hangs = 1
    server = lab.serve()
    wait_until_signing(server, lab.public_key)
    server.wait_for_event("custodian-giving-up")
    assert server.events("custodian-giving-up")[0]["detail"].startswith(f"{name} has not")


def test_frozen_custodian_is_replaced(lab, hsm, carrier):
    lab.config["api"]["deadline-ms"] = DEADLINE_MS
    server = lab.serve()
    wait_for_readiness(server, 200)
    frozen = server.child("custodian")
    with within(RESUME_SECONDS):
        os.kill(frozen, signal.SIGSTOP)
        wait_for(lambda: sign(server, lab.public_key).status != 200, "the custodian to freeze")
        assert_fails_in_time(server, lab)
        assert_the_rest_is_unharmed(server, carrier)
        wait_until_signing(server, lab.public_key)
    assert server.wait_for_event("child-killed")["pid"] == frozen


@pytest.mark.parametrize("name", ["C_Sign", "C_Initialize", "C_FindObjects"])
def test_module_that_keeps_crashing_harms_only_signing(lab, hsm, carrier, name):
    lab.config["api"]["deadline-ms"] = DEADLINE_MS
    server = lab.serve()
    wait_for_readiness(server, 200)
    getattr(hsm.device, name).crashes = ALWAYS
    hsm.device.cause("wedge_library" if name == "C_Initialize" else "drop_handles")
    assert_fails_in_time(server, lab)
    wait_for(lambda: len(server.events("child-exited")) >= 3, "three crashes")
    assert "signal" in server.events("child-exited")[0]["detail"]
    assert server.get("/readyz").status == 503
    assert_the_rest_is_unharmed(server, carrier)
    with within(RESUME_SECONDS):
        getattr(hsm.device, name).crashes = 0
        wait_until_signing(server, lab.public_key)


def test_full_queue_refuses_at_once(lab, hsm):
    hsm.settings["sessions"] = 1
    lab.config["api"]["queue"] = 3
    server = lab.serve()
    wait_for_readiness(server, 200)
    hsm.device.C_Sign.hangs = 1
    with ThreadPoolExecutor(10) as threads:
        first = threads.submit(sign, server, lab.public_key)
        wait_for(lambda: hsm.device.C_Sign.hung, "the hang")
        answers = as_completed([threads.submit(sign, server, lab.public_key) for _ in range(9)])
        for _ in range(6):
            refusal = next(answers).result()
            assert_exception(refusal, "POL5030")
            assert refusal.headers["Retry-After"]
        hsm.device.cause("end_hangs")
        assert [each.result().status for each in [first, *answers]] == [200] * 4


def test_wait_that_would_pass_the_deadline_is_refused(lab, hsm):
    hsm.settings["sessions"] = 1
    hsm.device.latency_us = 200_000
    lab.config["api"]["deadline-ms"] = 1000
    server = lab.serve()
    wait_until_signing(server, lab.public_key)
    responses = server.in_parallel(16, lambda api, _: sign(api, lab.public_key))
    assert {200, 503} <= {each.status for each in responses}


@pytest.mark.parametrize("name", ["C_Sign", "C_OpenSession"], ids=["in-front", "in-custodian"])
def test_expired_work_never_reaches_the_token(lab, hsm, name):
    hsm.settings["sessions"] = 1
    lab.config["api"]["deadline-ms"] = DEADLINE_MS
    lab.config["audit"] = {"sync-ms": 60000}  # no seal before the last
    server = lab.serve()
    wait_for_readiness(server, 200)
    before = hsm.device.signatures
    getattr(hsm.device, name).hangs = 1
    if name == "C_OpenSession":
        hsm.device.cause("drop_sessions")
    server.in_parallel(8, lambda api, _: assert_fails_in_time(api, lab))
    hsm.device.cause("end_hangs")
    wait_for(lambda: hsm.device.signatures > before, "the hang to end")
    wait_for_readiness(server, 200)
    server.stop()
    seals = len(server.events("audit-sealed"))
    # The one that hung, or recovery's test signature.
    assert hsm.device.signatures - seals == before + 1


def test_server_stops_although_the_module_hangs(lab, hsm):
    server = lab.serve()
    custodian = server.child("custodian")
    wait_for_readiness(server, 200)
    hsm.device.C_Finalize.hangs = 1
    server.stop()
    assert hsm.device.C_Finalize.hung == 1 and not process.is_running(custodian)


@pytest.mark.parametrize("mishap, words", [("hangs", "did not answer"), ("crashes", "crashed")])
def test_command_outlives_the_module(lab, hsm, mishap, words):
    hsm.settings["setup-timeout-ms"] = 250
    setattr(hsm.device.C_GetFunctionList, mishap, 1)
    assert words in lab.run("key", "list", status=1).stderr
