"""One token that misbehaves, and the steps by which the pool gets it back."""

import time

import pytest

from harness import fault
from harness.atis import assert_exception, assert_passed
from harness.fault import Hsm, add_credential
from harness.load import Load, assert_signs, sign, wait_for_readiness, wait_until_signing, within
from harness.wait import wait_for

RESUME_SECONDS = 5


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


def steps_taken(server):
    return [each["step"] for each in server.events("token-recovered")]


def custodians_started(server):
    return len(server.events("child-started", child="custodian"))


@pytest.mark.parametrize("event, step, logins", [
    ("drop_sessions", "session", 0),
    ("drop_login", "find-key", 1),  # SoftHSM voids the key's handle with the login
    ("drop_handles", "find-key", 1),
    ("drop_initialisation", "initialise", 1),
])
def test_recovery_climbs_no_higher_than_it_must(lab, hsm, event, step, logins):
    server = lab.serve()
    hsm.device.cause(event)
    assert_signs(server, lab.public_key)
    assert server.wait_for_event("token-recovered")["step"] == step
    assert hsm.device.C_Login.calls == 1 + logins
    assert hsm.device.C_Initialize.calls == 1 + (step == "initialise")


@pytest.mark.parametrize("events", [
    ["drop_sessions"],
    ["drop_login"],
    ["drop_handles"],
    ["drop_sessions", "drop_login", "drop_handles"],
    ["drop_initialisation"],
    ["wedge_library"],
], ids="+".join)
def test_no_request_fails_under_load(lab, hsm, events):
    server = lab.serve()
    with Load(server, lab.public_key) as load:
        for _ in range(4):
            hsm.device.cause(*events)
            load.advance()
    wait_for(lambda: len(steps_taken(server)) >= 4, "a recovery from each fault")
    assert custodians_started(server) == 1


def test_one_thread_logs_in_for_all(lab, hsm):
    hsm.settings["sessions"] = 16
    hsm.device.latency_us = 5000
    with Load(lab.serve(), lab.public_key, clients=16):
        hsm.device.cause("drop_login")
    assert hsm.device.C_Login.calls == 2


def test_no_request_fails_when_the_login_goes_again_during_recovery(lab, hsm):
    server = lab.serve()
    search = hsm.device.C_FindObjectsInit
    with Load(server, lab.public_key):
        search.hangs = 2
        for searches in (1, 2):
            hsm.device.cause("drop_login", *["end_hangs"] * (searches - 1))
            wait_for(lambda: search.hung == searches, "the search for the key")
        hsm.device.cause("drop_login", "end_hangs")
    assert not server.events("token-refused")


def test_passing_errors_cost_no_request(lab, hsm):
    server = lab.serve()
    for function in (hsm.device.C_SignInit, hsm.device.C_Sign):
        for code in (fault.CKR_SESSION_HANDLE_INVALID, fault.CKR_DEVICE_ERROR,
                     fault.CKR_UNKNOWN_VENDOR_CODE):
            function.fail(code, times=1)
            assert_signs(server, lab.public_key)
            assert function.failures == 0
    wait_for(lambda: steps_taken(server) == ["session"] * 6, "new sessions after each error")
    assert "80000384" in server.events("token-recovered")[-1]["fault"]


def test_error_that_begins_a_restart_costs_no_request(lab, hsm):
    server = lab.serve()
    hsm.device.C_SignInit.fail(fault.CKR_DEVICE_ERROR, times=1)
    hsm.device.restart()
    assert_signs(server, lab.public_key)


@pytest.mark.parametrize("code", [fault.CKR_FUNCTION_FAILED, fault.CKR_OPERATION_ACTIVE])
def test_busy_token_is_not_torn_down(lab, hsm, code):
    server = lab.serve()
    for refusals in (1, 8):
        hsm.device.C_SignInit.fail(code, times=refusals)
        assert_signs(server, lab.public_key)
    assert server.wait_for_event("token-recovered")["step"] == "probe"
    assert hsm.device.C_CloseSession.calls == 0


def test_throttling_under_load_costs_no_request(lab, hsm):
    hsm.device.latency_us = 5000
    hsm.device.throttle_above = 1
    with Load(lab.serve(), lab.public_key):
        wait_for(lambda: hsm.device.throttled > 50, "throttling")
    assert hsm.device.C_Initialize.calls == 1


def test_stale_handle_never_signs_with_another_key(lab, hsm):
    hsm.token.generate_key("decoy")
    hsm.device.handles_swapped = True
    server = lab.serve()
    with Load(server, lab.public_key) as load:
        # The handle goes stale while the pool is already reconnecting, as it does in a restart.
        hsm.device.C_OpenSession.hangs = 1
        hsm.device.cause("drop_sessions")
        wait_for(lambda: hsm.device.C_OpenSession.hung, "the first new session")
        hsm.device.cause("drop_handles", "end_hangs")
        load.advance()
    assert server.wait_for_event("token-recovered")["step"] == "find-key"


def test_check_signatures_catches_a_swap_that_gives_no_error(lab, hsm):
    hsm.token.generate_key("decoy")
    hsm.device.handles_swapped = True
    hsm.settings["check-signatures"] = True
    server = lab.serve()
    with Load(server, lab.public_key):
        hsm.device.cause("drop_handles")
    assert "does not match" in server.wait_for_event("token-recovered")["fault"]


def test_probe_catches_a_swap_that_gives_no_error(lab, hsm):
    hsm.token.generate_key("decoy")
    hsm.device.handles_swapped = True
    hsm.settings["probe-interval-ms"] = 100
    server = lab.serve()
    hsm.device.cause("drop_handles")
    server.wait_for_event("token-recovered", step="find-key")
    assert_signs(server, lab.public_key)


def test_another_key_under_the_same_label_is_refused(lab, hsm):
    server = lab.serve()
    hsm.token.tool("--delete-object", "--type", "privkey", "--label", lab.credential["key"])
    hsm.token.generate_key(lab.credential["key"])
    hsm.device.restart()
    assert_exception(sign(server, lab.public_key), "POL5000")
    wait_for(lambda: "does not match" in server.wait_for_event("token-refused")["detail"],
             "the new key to be refused")


@pytest.mark.parametrize("length", [63, 72])
def test_signature_of_the_wrong_length_is_never_released(lab, hsm, length):
    server = lab.serve()
    hsm.device.signature_length = length
    assert_exception(sign(server, lab.public_key), "POL5000")
    assert f"{length} bytes" in server.wait_for_event("token-down")["detail"]
    hsm.device.signature_length = 0
    wait_until_signing(server, lab.public_key)


def test_removed_token_resumes_in_another_slot(lab, hsm):
    server = lab.serve()
    identity = server.sign().identity
    with Load(server, lab.public_key, clients=2, may_fail=True) as load:
        hsm.device.remove()
        wait_for_readiness(server, 503)
        load.advance()
    assert_exception(load.failures[-1], "POL5000")
    assert_passed(server.verify(identity))
    hsm.device.slot_offset = 7
    with within(RESUME_SECONDS):
        hsm.device.absent = False
        wait_until_signing(server, lab.public_key)
    assert server.get("/readyz").status == 200


def test_retries_back_off_but_not_so_far_as_to_delay_the_return(lab, hsm):
    hsm.device.absent = True
    began = time.monotonic()
    server = lab.serve()
    wait_for(lambda: hsm.device.C_Initialize.calls >= 7, "seven rounds")
    assert time.monotonic() - began > 2
    with within(RESUME_SECONDS):
        hsm.device.absent = False
        wait_until_signing(server, lab.public_key)


def test_token_absent_at_start_up_leaves_the_server_verifying(lab, hsm, carrier):
    hsm.device.absent = hsm.device.slots_cached = True
    server = lab.serve()
    statuses = [server.get(path).status for path in ("/healthz", "/readyz/verification", "/readyz")]
    assert statuses == [200, 200, 503]
    assert_passed(server.verify(carrier.identity()))
    assert_exception(sign(server, lab.public_key), "POL5000")
    with within(RESUME_SECONDS):
        hsm.device.absent = False
        wait_until_signing(server, lab.public_key)


@pytest.mark.parametrize("function", ["C_GetFunctionList", "C_Initialize", "C_OpenSession",
                                      "C_FindObjectsInit", "C_GetAttributeValue"])
def test_failure_at_start_up_is_answered_and_then_outlived(lab, hsm, function):
    getattr(hsm.device, function).fail(fault.CKR_DEVICE_ERROR)
    server = lab.serve()
    assert function in server.wait_for_event("token-down")["detail"]
    with within(0):
        assert_exception(sign(server, lab.public_key), "POL5000")
    with within(RESUME_SECONDS):
        getattr(hsm.device, function).failures = 0
        wait_until_signing(server, lab.public_key)


def test_new_process_is_the_last_step(lab, hsm):
    server = lab.serve()
    with within(RESUME_SECONDS):
        hsm.device.cause("wedge_process")
        wait_until_signing(server, lab.public_key)
    assert "did not help" in server.wait_for_event("custodian-giving-up")["detail"]
    assert custodians_started(server) == 2


def test_idle_token_is_probed_within_fifteen_seconds_by_default(lab, hsm):
    del hsm.settings["probe-interval-ms"]
    server = lab.serve()
    server.wait_for_event("token-ready")
    before = hsm.device.signatures
    with within(15):
        wait_for(lambda: hsm.device.signatures > before, "a probe")


def test_probe_keeps_an_idle_login_alive(lab, hsm):
    hsm.settings["probe-interval-ms"] = 100
    hsm.device.idle_timeout_ms = 1200
    server = lab.serve()
    wait_for(lambda: hsm.device.signatures > 15, "probes that outlast the idle time-out")
    assert_signs(server, lab.public_key)
    assert (hsm.device.idle_timeouts, hsm.device.C_Login.calls) == (0, 1)
    assert hsm.device.C_CloseSession.calls == 0


def test_idle_time_out_shorter_than_the_probe_costs_no_request(lab, hsm):
    hsm.device.idle_timeout_ms = 300
    hsm.settings["probe-interval-ms"] = 600
    server = lab.serve()
    wait_for(lambda: hsm.device.idle_timeouts, "the idle time-out")
    assert_signs(server, lab.public_key)


def test_probe_finds_a_dead_token_before_a_call_does(lab, hsm):
    hsm.settings["probe-interval-ms"] = 100
    server = lab.serve()
    hsm.device.C_Sign.fail(fault.CKR_DEVICE_ERROR)
    wait_for_readiness(server, 503)
    hsm.device.C_Sign.failures = 0
    wait_for_readiness(server, 200)


def test_deleted_key_stops_only_its_own_credential(lab, hsm):
    other_key = add_credential(lab, "other", hsm)
    server = lab.serve()
    hsm.token.tool("--delete-object", "--type", "privkey", "--label", "other")
    with Load(server, lab.public_key, "lab"):
        assert_exception(sign(server, other_key, "other"), "POL5000")
        wait_for_readiness(server, 503, "/readyz/signing/other")
    assert server.get("/readyz/signing/lab").status == 200


def test_recovery_costs_no_request_while_another_credential_lacks_its_key(lab, hsm):
    other_key = add_credential(lab, "other", hsm)
    server = lab.serve()
    hsm.token.tool("--delete-object", "--type", "privkey", "--label", "other")
    assert_exception(sign(server, other_key, "other"), "POL5000")
    hsm.device.latency_us = 200_000  # the request must outwait the look-up's test signature
    hsm.device.restart()
    assert_signs(server, lab.public_key, "lab")


def test_no_request_fails_when_sessions_go_again_during_recovery(lab, hsm):
    login = hsm.device.C_Login
    with Load(lab.serve(), lab.public_key):
        login.fail(fault.CKR_SESSION_HANDLE_INVALID, times=3)
        hsm.device.restart()
    assert login.failures == 0
