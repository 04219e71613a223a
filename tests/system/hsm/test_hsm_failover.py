"""A credential on two tokens, and two credentials on a token each."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import fault
from harness.atis import assert_exception
from harness.fault import ALWAYS, Hsm, add_credential
from harness.load import Load, assert_signs, sign, wait_for_readiness, wait_until_signing
from harness.wait import wait_for


@pytest.fixture
def pair(lab):
    lab.config.update(tokens=[], credentials=[])
    return Hsm(lab, "a"), Hsm(lab, "b")


@pytest.fixture
def key(lab, pair):
    return add_credential(lab, "carrier", *pair)


def serve(lab):
    server = lab.serve()
    for token in ("a", "b"):
        server.wait_for_event("token-ready", token=token)
    return server


def wait_for_traffic(hsm):
    goal = hsm.device.signatures + 20
    wait_for(lambda: hsm.device.signatures >= goal, f"requests to reach token {hsm.name}")


def test_idle_tokens_take_turns(lab, pair, key):
    server = serve(lab)
    for _ in range(20):
        assert_signs(server, key)
    assert min(hsm.device.signatures for hsm in pair) >= 8


def test_requests_pass_a_token_that_is_occupied(lab, pair, key):
    a, b = pair
    server = serve(lab)
    a.device.C_Sign.hangs = ALWAYS
    with ThreadPoolExecutor(1) as thread:
        occupier = thread.submit(lambda: [assert_signs(server, key) for _ in range(2)])
        wait_for(lambda: a.device.C_Sign.hung, "a request to reach the token")
        for _ in range(10):
            assert_signs(server, key)
        assert a.device.C_Sign.hung == 1
        a.device.C_Sign.hangs = 0
        a.device.cause("end_hangs")
        occupier.result()


MISHAPS = {
    "hangs": lambda device, on: setattr(device.C_Sign, "hangs", ALWAYS * on),
    "crashes": lambda device, on: setattr(device.C_Sign, "crashes", ALWAYS * on),
    "fails": lambda device, on: device.C_Sign.fail(fault.CKR_UNKNOWN_VENDOR_CODE, ALWAYS * on),
    "only-throttles": lambda device, on: device.C_Sign.fail(fault.CKR_FUNCTION_FAILED, ALWAYS * on),
    "crawls": lambda device, on: setattr(device, "latency_us", 700_000 * on),
    "is-removed": lambda device, on: device.remove() if on else setattr(device, "absent", False),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_no_request_fails_when_either_token(lab, pair, key, mishap):
    lab.config["api"]["deadline-ms"] = 3000
    for hsm in pair:
        hsm.settings["timeout-ms"] = 400
    server = serve(lab)
    with Load(server, key) as load:
        for hsm in pair:
            calls = hsm.device.C_SignInit.calls
            MISHAPS[mishap](hsm.device, True)
            # A signature that had begun already may take the token down before another begins.
            wait_for(lambda: hsm.device.C_SignInit.calls > calls
                     or server.events("token-down", token=hsm.name), "a request to meet the fault")
            load.advance(10)
            MISHAPS[mishap](hsm.device, False)
            hsm.device.cause("end_hangs")
            wait_for_traffic(hsm)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_no_request_fails_when_a_custodian_is(lab, pair, key, number):
    lab.config["api"]["deadline-ms"] = 3000
    pair[0].settings["timeout-ms"] = 400
    server = serve(lab)
    with Load(server, key, clients=3):
        os.kill(server.child("custodian", token="a"), number)
        server.wait_for_event("child-exited", token="a")
        wait_for_traffic(pair[0])


def test_one_token_is_enough_and_none_is_not(lab, pair, key):
    a, b = pair
    a.device.absent = True
    server = lab.serve()
    wait_for_readiness(server, 200)
    assert_signs(server, key)
    b.device.remove()
    assert_exception(sign(server, key), "POL5000")
    assert server.get("/readyz").status == 503
    a.device.absent = False
    wait_until_signing(server, key)


def test_credentials_that_share_tokens_each_keep_their_own_key(lab, pair, key):
    other_key = add_credential(lab, "other", *pair)
    server = serve(lab)
    with Load(server, key, "carrier", clients=3) as load, Load(server, other_key, "other"):
        for hsm in pair:
            hsm.device.restart()
            load.advance()


def test_hung_token_does_not_hold_up_another_credential(lab, pair):
    a, b = pair
    keys = {hsm.name: add_credential(lab, hsm.name, hsm) for hsm in pair}
    lab.config["api"]["queue"] = 2
    server = serve(lab)
    # More than the window of a quick token, four for each session, and the queue.
    with Load(server, keys["a"], "a", clients=4 * 4 + 3, may_fail=True) as stalled:
        a.device.C_Sign.hangs = 4
        wait_for(lambda: a.device.C_Sign.hung == 4, "every session to hang")
        refused = len(stalled.failures)
        wait_for(lambda: len(stalled.failures) > refused + 3, "the queue to fill")
        for _ in range(10):
            assert_signs(server, keys["b"], "b")
        a.device.cause("end_hangs")
