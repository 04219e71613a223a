"""`stirvault token probe`."""

import pytest

from harness import fault
from harness.fault import Hsm


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


def probe(lab, *options, sessions=8, step_ms=100):
    return lab.run("token", "probe", "--max-sessions", sessions, "--step-ms", step_ms, "--json",
                   *options).json


def test_report_follows_the_token(lab, hsm):
    hsm.device.latency_us = 20_000
    report = probe(lab)
    assert report["token"]["label"] == hsm.token.label
    assert "CKM_ECDSA" in report["mechanisms"] and report["test_signature"] is True
    assert [step["sessions"] for step in report["steps"]] == [1, 2, 4, 8]
    for step in report["steps"]:
        assert 20 <= step["p50_ms"] <= step["p99_ms"]
        assert 0 < step["per_second"] <= 50 * step["sessions"]
    best = max(step["per_second"] for step in report["steps"])
    assert report["suggested_sessions"] == min(
        step["sessions"] for step in report["steps"] if step["per_second"] >= 0.9 * best)


def test_steps_end_at_the_session_limit(lab, hsm):
    hsm.device.session_limit = 3
    report = probe(lab, step_ms=20)
    assert report["token"]["max_sessions"] == 3
    assert [step["sessions"] for step in report["steps"]] == [1, 2, 3]
    assert "CKR_SESSION_COUNT" in report["session_limit"]


def test_suggestion_stays_below_throttling(lab, hsm):
    hsm.device.latency_us = 50_000
    hsm.device.throttle_above = 2
    report = probe(lab, sessions=4, step_ms=300)
    assert report["steps"][-1]["failures"] > 0
    assert report["suggested_sessions"] <= 2


def test_temporary_key_is_not_left_behind(lab, hsm):
    before = hsm.token.tool("--list-objects")
    lab.config["credentials"] = []
    probe(lab, sessions=1, step_ms=20)
    hsm.device.C_Sign.crashes = 1
    lab.run("token", "probe", status=1)
    assert hsm.device.C_GenerateKeyPair.calls == 2
    assert hsm.token.tool("--list-objects") == before


def test_token_that_cannot_sign_does_not_qualify(lab, hsm):
    hsm.device.C_Sign.fail(fault.CKR_DEVICE_ERROR)
    assert "CKR_DEVICE_ERROR" in lab.run("token", "probe", status=1).stderr


def test_text_ends_in_the_suggestion(lab, hsm):
    text = lab.run("token", "probe", "--max-sessions", 1, "--step-ms", 20).stdout
    assert "sessions: 1" in text.splitlines()[-1]
