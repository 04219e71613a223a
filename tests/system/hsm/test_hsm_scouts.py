"""New keys that a module shows only once it is initialised again."""

import shutil

import pytest

from harness.fault import Hsm, add_credential
from harness.load import Load, assert_signs
from harness.programs import BUILD


@pytest.fixture
def hsm(lab):
    hsm = Hsm.of(lab)
    hsm.share_pin()
    hsm.device.set(objects_cached=True, latency_us=2000)
    return hsm


def add_key(lab, hsm):
    key = add_credential(lab, "new", hsm)
    lab.save()
    return key


def why_the_scout_failed(lab, server):
    server.hang_up("reload-failed")
    assert_signs(server, lab.public_key, "lab")
    assert not server.events("scout-adopted")
    [failure] = server.events("scout-failed", token="lab")
    return failure["detail"]


def test_scout_that_proves_the_key_takes_over(lab, hsm):
    server = lab.serve()
    with Load(server, lab.public_key, "lab"):
        key = add_key(lab, hsm)
        server.hang_up()
        assert_signs(server, key, "new")
    assert [each["pid"] for each in server.events("scout-adopted")] == [server.child("scout")]


def test_scout_that_would_lose_a_key_that_signs_goes(lab, hsm):
    server = lab.serve()
    hsm.token.generate_key("lab-key")  # only a fresh module sees two of that label
    add_key(lab, hsm)
    assert "'lab' signs now" in why_the_scout_failed(lab, server)
    server.wait_for_event("child-exited", pid=server.child("scout"))


def test_scout_that_crashes_changes_nothing(lab, hsm):
    server = lab.serve()
    add_key(lab, hsm)
    hsm.device.C_Initialize.crashes = 1
    assert "signal" in why_the_scout_failed(lab, server)


def test_scout_that_cannot_start_is_logged_once(lab, hsm, tmp_path):
    for program in BUILD.glob("stirvault*"):
        if program.is_file():
            shutil.copy(program, tmp_path)
    server = lab.serve(program=tmp_path / "stirvault")
    (tmp_path / "stirvault-custodian").unlink()
    add_key(lab, hsm)
    assert "stirvault-custodian" in why_the_scout_failed(lab, server)
