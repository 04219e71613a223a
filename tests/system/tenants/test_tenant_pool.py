"""Many keys on one token: a fault costs one proof, and a lost key pauses no other."""

import contextlib
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.load import Load
from harness.wait import wait_for

KEYS = 20
RESTART = ["drop_sessions", "drop_login", "drop_handles"]
SLOW_US = 200_000
"""A signature so slow that few background proofs fit between an answer and a look at a counter."""


@pytest.fixture
def many(tenants):
    return [tenants.add(f"tenant-{index}") for index in range(KEYS)]


@pytest.fixture
def device(tenants):
    return tenants.hsm.device


def assert_all_sign_at_once(many):
    with ThreadPoolExecutor(len(many)) as pool:
        assert list(pool.map(lambda each: each.sign().status, many)) == [200] * len(many)


@contextlib.contextmanager
def loads_of(some):
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(Load(each, each.public_key, clients=1)) for each in some]


def test_no_request_of_any_tenant_fails_after_a_fault(tenants, many, device):
    server = tenants.serve(*many)
    with loads_of(many[::7]):
        for events in (*([each] for each in RESTART), RESTART):
            device.cause(*events)
            assert_all_sign_at_once(many)
    assert device.C_Initialize.calls == 1 and not server.events("token-down")


@pytest.mark.parametrize("faults, checked", [
    ([["drop_sessions", "drop_handles"], ["drop_login", "drop_handles"], RESTART], False),
    ([["drop_handles"]], True),
], ids=["after-an-error", "silent-but-checked"])
def test_no_tenant_gets_the_signature_of_a_swapped_handle(tenants, many, device, faults, checked):
    tenants.hsm.token.generate_key("decoy")
    tenants.hsm.settings["check-signatures"] = checked
    device.handles_swapped = True
    tenants.serve(*many)
    for events in faults:
        device.cause(*events)
        many[0].assert_signs()  # one good proof must not vouch for the other handles
        assert_all_sign_at_once(many)


def test_signing_resumes_before_every_key_is_proved_again(tenants, many, device):
    server = tenants.serve(*many)

    def kill_the_custodian():
        killed = server.child("custodian")
        os.kill(killed, signal.SIGKILL)
        wait_for(lambda: server.child("custodian") != killed, "a new custodian")

    faults = {"sessions": lambda: device.cause("drop_sessions"), "restart": device.restart,
              "crash": kill_the_custodian}
    for name, fault in faults.items():
        device.latency_us, before = SLOW_US, device.signatures
        fault()
        many[-1].wait_for_answer(200)
        assert device.signatures - before < KEYS, name
        device.latency_us = 0
        assert_all_sign_at_once(many)


def test_signing_starts_before_every_key_is_proved(tenants, many, device):
    device.latency_us = SLOW_US
    tenants.serve(many[-1])
    assert device.signatures < KEYS
    device.latency_us = 0
    assert_all_sign_at_once(many)


def test_keys_that_nobody_asks_for_are_proved_in_the_background(tenants, many, device):
    server = tenants.serve(*many)
    lost, before = many[KEYS // 2], device.signatures
    lost.delete_key()
    device.restart()
    many[0].assert_signs()
    wait_for(lambda: device.signatures - before >= KEYS, "a proof of every other key")
    wait_for(lambda: tenants.unready() == [f"signing/{lost.name}"], "readiness to show it")
    refusal = server.wait_for_event("key-refused", credential=lost.name)
    assert "no such private key" in refusal["detail"]


@pytest.mark.parametrize("index", [0, KEYS // 2], ids=["first", "middle"])
def test_deleted_key_fails_only_its_tenant_and_is_taken_up_again(tenants, many, device, index):
    server = tenants.serve(*many)
    lost = many.pop(index)
    lost.delete_key()
    device.latency_us, before = SLOW_US, device.signatures
    assert lost.sign().status == 500
    many[-1].assert_signs()
    assert device.signatures - before < len(many), "it waited for a proof of every key"
    device.latency_us = 0

    with loads_of(many[::9]):
        assert lost.sign().status == 500
        assert_all_sign_at_once(many)
        server.wait_for_event("key-refused", credential=lost.name, token=tenants.hsm.name)
        wait_for(lambda: tenants.unready() == [f"signing/{lost.name}"], "readiness to show it")
        lost.import_key()
        lost.wait_for_answer(200)
    wait_for(lambda: tenants.unready() == [], "readiness to return")
    assert device.C_Initialize.calls == 1 and len(tenants.custodians()) == 1
    assert not server.events("token-down") and not server.events("token-refused")
