"""SIGHUP changes tokens and credentials while requests keep coming."""

import signal

import pytest

from harness import process
from harness.atis import assert_exception
from harness.fault import Hsm, add_credential
from harness.load import Load, assert_signs, sign
from harness.passport import Passport
from harness.wait import wait_for


@pytest.fixture
def hsm(lab):
    lab.config["api"]["deadline-ms"] = 2000  # a replaced custodian stays for this long
    return Hsm.of(lab)


def reload(server, outcome="reloaded"):
    """Returns the log line, which must be that outcome."""
    def outcomes():
        return len(server.events("reloaded") + server.events("reload-failed"))

    before, expected_before = outcomes(), len(server.events(outcome))
    server.signal(signal.SIGHUP)
    wait_for(lambda: outcomes() > before, "the reload")
    assert len(server.events(outcome)) == expected_before + 1, server.stderr
    return server.events(outcome)[-1]


def test_unchanged_token_keeps_its_custodian(lab, hsm):
    server = lab.serve()
    with Load(server, lab.public_key):
        for _ in range(3):
            reload(server)
    assert hsm.device.C_Login.calls == 1


def test_changed_token_is_replaced_and_gives_its_sessions_back(lab, hsm):
    server = lab.serve()
    first = server.child("custodian")
    with Load(server, lab.public_key, clients=3):
        for sessions in (2, 5, 3):
            hsm.settings["sessions"] = sessions
            lab.save()
            reload(server)
        wait_for(lambda: len(server.events("child-exited")) == 3, "the old custodians to go")
    assert hsm.device.sessions_open == 3
    assert not process.is_running(first)


def test_credential_moves_to_another_token(lab, hsm):
    old, new = Hsm(lab, "old"), Hsm(lab, "new")
    key = add_credential(lab, "carrier", old, new)
    credential = lab.config["credentials"][-1]
    credential["tokens"] = ["old"]
    server = lab.serve()
    with Load(server, key, "carrier") as load:
        credential["tokens"] = ["new"]
        lab.config["tokens"].remove(old.settings)
        lab.save()
        reload(server)
        load.advance()
        old.device.remove()
    assert new.device.signatures > 30


def test_credential_comes_and_goes(lab, hsm):
    other_key = add_credential(lab, "other", hsm)
    other = lab.config["credentials"].pop()
    server = lab.serve()
    with Load(server, lab.public_key, "lab"):
        lab.config["credentials"].append(other)
        lab.save()
        reload(server)
        assert_signs(server, other_key, "other")
        lab.config["credentials"].remove(other)
        lab.save()
        reload(server)
        assert_exception(sign(server, other_key, "other"), "SVC4005", "X-Credential")


def test_rotation_never_pairs_a_key_with_the_other_x5u(lab, hsm):
    new_key = add_credential(lab, "next", hsm)
    successor = lab.config["credentials"].pop() | {"name": "lab"}
    keys = {lab.credential["x5u"]: lab.public_key, successor["x5u"]: new_key}
    server = lab.serve()
    lab.config["credentials"] = [successor]
    lab.save()

    def sign_until_rotated(api, index):
        for count in range(100_000):
            passport = Passport.parse(api.sign().identity)
            if passport.verified(keys[passport.header["x5u"]]).header["x5u"] == successor["x5u"]:
                return True
            if (index, count) == (0, 5):
                server.signal(signal.SIGHUP)

    assert all(server.in_parallel(6, sign_until_rotated))


@pytest.mark.parametrize("part, changes, reason", [
    ("tokens", {"sesions": 2}, "sesions"),
    ("tokens", {"uri": "pkcs11:token=elsewhere"}, "no token matches"),
    ("tokens", {"module": "/nonexistent/module.so"}, "module.so"),
    ("tokens", {"pin-file": "wrong-pin"}, "CKR_PIN_INCORRECT"),
    ("credentials", {"key": "missing"}, "no such private key"),
    ("credentials", {"key": "other"}, "does not match"),
    ("credentials", {"certificate": "missing.pem"}, "missing.pem"),
], ids=["misspelt", "no-token", "no-module", "wrong-pin", "no-key", "wrong-key", "no-certificate"])
def test_bad_file_changes_nothing_and_says_why(lab, hsm, part, changes, reason):
    hsm.token.generate_key("other")
    (lab.directory / "wrong-pin").write_text("not-the-pin")
    server = lab.serve()
    with Load(server, lab.public_key, clients=3):
        lab.config[part][0].update(changes)
        lab.save()
        for _ in range(2):
            assert reason in reload(server, "reload-failed")["detail"]
    assert hsm.device.wrong_pins == ("pin-file" in changes)

    # The old configuration must be able to recover, too.
    hsm.device.restart()
    assert_signs(server, lab.public_key)


def test_module_that_crashes_in_the_new_custodian_changes_nothing(lab, hsm):
    server = lab.serve()
    with Load(server, lab.public_key):
        hsm.device.C_Initialize.crashes = 1
        hsm.settings["sessions"] = 2
        lab.save()
        assert "signal" in reload(server, "reload-failed")["detail"]
        reload(server)
