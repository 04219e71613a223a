"""No command uses a key without a record before, and the log tells how each one ended."""

import contextlib

import pytest

from harness import audit, fault, pki
from harness.fault import Hsm, held_at
from harness.managed import Managed, labels
from harness.wait import TIMEOUT

CSR = ("csr", "--label", "spare", "--spc", pki.SPC, "--org", "Example", "--country", "US")
REPORT = ("key", "report", "--label", "spare")
DELETE = ("key", "delete", "--label", "spare", "--yes")
GENERATE = ("key", "generate", "--label", "new")
PROBE = ("token", "probe", "--max-sessions", "1", "--step-ms", "10")


@pytest.fixture
def device(lab):
    lab.token.generate_key("spare")
    return Hsm.of(lab).device


def records(lab, event):
    return audit.records(audit.directory_of(lab), event)


def last_operation(lab):
    """Its intent, and its outcome or None."""
    intent = max(records(lab, "key-intent"), key=lambda each: each["time"])
    outcomes = [each for each in records(lab, "key-outcome")
                if each["operation"] == intent["operation"]]
    assert len(outcomes) <= 1
    return intent, next(iter(outcomes), None)


@contextlib.contextmanager
def unwritable_log(lab):
    """A file in the directory's place stops root too."""
    log, aside = audit.directory_of(lab), lab.directory / "log"
    log.rename(aside)
    log.touch()
    yield
    log.unlink()
    aside.rename(log)


def test_nothing_is_signed_made_or_deleted_while_the_log_is_unwritable(lab, device):
    with unwritable_log(lab):
        for command in (CSR, REPORT, DELETE, GENERATE, PROBE):
            refused = lab.run(*command, status=1)
            assert "not a directory" in refused.stderr and not refused.stdout
        said = lab.run("check", status=1).stdout
        assert "nothing can be signed" in said and "expires" in said
        lab.run("token", "list")
    assert not (device.C_Sign.calls or device.C_DestroyObject.calls
                or device.C_GenerateKeyPair.calls)


def test_only_a_local_revocation_goes_on_without_the_log(lab, authority, device):
    managed = Managed(lab, authority).use_acme()
    managed.renew()
    managed.renew("--force")
    chain = authority.chain(lab.token.public_key("spare"))
    signatures = device.C_Sign.calls
    with unwritable_log(lab):
        for refused in (managed.install(chain, status=1), managed.renew("--force", status=1),
                        managed.cert("rollback", status=1),
                        managed.cert("revoke", "--yes", status=1)):
            assert "audit log" in refused.stderr
        assert "not in the audit log" in managed.cert("revoke", "--yes", "--locally").stderr
    assert device.C_Sign.calls == signatures and managed.current["revoked"]


def test_each_intent_has_its_outcome(lab, device):
    key = audit.fingerprint(lab.token.public_key("spare"))
    for command, action in ((CSR, "request"), (REPORT, "report"), (PROBE, "probe"),
                            (("check",), "check"), (GENERATE, "generate"), (DELETE, "delete")):
        lab.run(*command)
        intent, outcome = last_operation(lab)
        assert (intent["action"], outcome["result"]) == (action, "done")
    for record in (intent, *records(lab, "key-deleted")):
        assert (record["label"], record["key"]) == ("spare", key)
    device.C_GenerateKeyPair.fail(fault.CKR_DEVICE_ERROR)
    lab.run("key", "generate", "--label", "never", status=1)
    assert "CKR_DEVICE_ERROR" in last_operation(lab)[1]["detail"]
    assert not list((lab.directory / "state" / "locks").glob("intent-*"))


def test_killed_at_each_step_of_signing_it_leaves_an_intent_and_no_signature(lab, device):
    for step in ("C_Initialize", "C_Login", "C_SignInit", "C_Sign"):
        with held_at(lab, getattr(device, step), *CSR):
            intent, outcome = last_operation(lab)
            assert (intent["action"], intent["label"], outcome) == ("request", "spare", None)
    assert len(records(lab, "key-intent")) == 4
    device.C_Sign.late_crashes = 1
    assert not lab.run(*CSR, status=1).stdout
    assert last_operation(lab)[1]["result"] == "interrupted"


def test_signature_whose_outcome_cannot_be_recorded_is_withheld(lab, device):
    with held_at(lab, device.C_Sign, *CSR) as process, unwritable_log(lab):
        device.cause("end_hangs")
        stdout, stderr = process.communicate(timeout=TIMEOUT)
    assert process.returncode == 1 and not stdout and "withheld" in stderr


@pytest.mark.parametrize("command, label, step, present", [
    (DELETE, "spare", "C_DestroyObject", True),
    (GENERATE, "new", "C_Login", False),
    (GENERATE, "new", "C_GenerateKeyPair", False),
    (GENERATE, "new", "C_Sign", True),
])
def test_change_that_was_killed_is_settled_by_the_next_command(lab, device, command, label, step,
                                                               present):
    with held_at(lab, getattr(device, step), *command):
        assert last_operation(lab)[1] is None
    for _ in range(2):
        lab.run("key", "list")
    outcome = last_operation(lab)[1]
    assert (outcome["label"], outcome["result"], outcome["present"]) == (
        label, "interrupted", present)
    assert (label in labels(lab.token, "privkey")) == present


def test_change_under_way_is_not_settled_and_one_without_a_log_is_later(lab, device):
    with held_at(lab, device.C_DestroyObject, *DELETE) as process:
        lab.run("key", "list")
        assert last_operation(lab)[1] is None
        with unwritable_log(lab):
            device.cause("end_hangs")
            assert process.wait(TIMEOUT) == 0
    lab.run("key", "list")
    assert last_operation(lab)[1]["present"] is False


@pytest.mark.parametrize("cell, present", [("crashes", True), ("late_crashes", False)])
def test_crash_in_a_deletion_is_settled_at_once(lab, device, cell, present):
    key = audit.fingerprint(lab.token.public_key("spare"))
    setattr(device.C_DestroyObject, cell, 1)
    lab.run("key", "delete", "--label", "pkcs11:object=spare", "--yes", status=1)
    outcome = last_operation(lab)[1]
    assert (outcome["label"], outcome["key"], outcome["present"]) == ("spare", key, present)
