"""What a server writes to the audit log, and that an honest log always verifies."""

import itertools
import os
import resource
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives import serialization

from harness import atis, audit, pki
from harness.fault import CKR_FUNCTION_FAILED, Hsm, add_credential
from harness.lab import X5U
from harness.load import Load, assert_signs, wait_for_readiness, wait_until_signing
from harness.passport import Passport, canonical, decode, encode
from harness.process import is_running
from harness.programs import stirvault
from harness.server import Server
from harness.wait import wait_for

CHAIN = "custodian-lab-1"


def records(lab, event=None, chain=None):
    return audit.records(audit.directory_of(lab), event, chain)


def signature_of(response):
    return encode(Passport.parse(response.identity).signature)


def test_record_tells_who_signed_what(lab):
    lab.config["clients"] = [{"name": "sbc", "addresses": ["127.0.0.1/32"], "max-attest": "A"}]
    response = lab.serve().post(atis.SIGNING, atis.signing_request(),
                                {"X-RequestID": "call-1", "X-InstanceID": "east"})
    [record] = records(lab, "sign")
    assert list(record)[:6] == ["version", "chain", "seq", "prev", "time", "event"]
    assert [record[name] for name in ("client", "request_id", "instance_id", "credential")] == [
        "sbc", "call-1", "east", lab.credential["name"]]
    assert record["header"]["x5u"] == X5U and "late" not in record
    assert Passport.parse(response.identity) == Passport(
        canonical(record["header"]), canonical(record["claims"]), decode(record["signature"]))


def test_chain_runs_on_across_restarts_and_each_run_ends_sealed(lab):
    lab.run("key", "generate", "--token", "lab", "--label", "next")
    for _ in range(2):
        server = lab.serve()
        assert_signs(server, lab.public_key)
        server.stop()
    events = [each["event"] for each in records(lab, chain=CHAIN)]
    assert [each for each in events if each not in ("seal", "rotate")] == [
        "start", "login", "key-proved", "sign", "stop"] * 2
    assert records(lab, "custodian-start")[-1]["pid"] == server.child("custodian")
    generated = records(lab, "key-generated")[-1]
    assert generated["key"] == audit.fingerprint(lab.token.public_key("next"))
    assert generated["uid"] == os.getuid()
    last = records(lab, "seal")[-1]
    assert server.events("audit-sealed", hash=last["heads"][0]["hash"], signature=last["signature"])

    lab.token.pin_file.unlink()
    report = audit.assert_whole(lab)
    assert (report["signatures"], report["unsealed"], report["notes"]) == (2, 0, [])


def test_seals_come_at_intervals(lab):
    lab.config["audit"] = {"sync-ms": 10, "seal-seconds": 1}
    assert_signs(lab.serve(), lab.public_key)
    [record] = records(lab, "sign")
    wait_for(lambda: any(seal["heads"][0]["seq"] >= record["seq"] for seal in records(lab, "seal")),
             "a seal over the signature")


def test_kill_of_every_process_loses_no_signature(lab):
    lab.config["audit"] = {"sync-ms": 10, "rotate-kb": 16}
    received = []

    def sign_until_killed(server):
        with pytest.raises((AssertionError, OSError, ValueError)), server.connect() as connection:
            while True:
                received.append(signature_of(connection.sign()))

    for goal in (100, 200):
        server = Server(lab.save()).__enter__()  # its exit would require a clean stop
        with ThreadPoolExecutor(6) as pool:
            try:
                custodian = server.child("custodian")
                clients = [pool.submit(sign_until_killed, server) for _ in range(6)]
                wait_for(lambda: len(received) >= goal, "signatures")
            finally:
                os.killpg(server.process.pid, signal.SIGKILL)
        server.process.wait()
        wait_for(lambda: not is_running(custodian), "the custodian to end")
        assert [client.result() for client in clients] == [None] * 6
        assert set(received) <= {each["signature"] for each in records(lab, "sign")}
        audit.assert_whole(lab)


def test_next_custodian_seals_what_a_crash_left(lab):
    lab.config["audit"] = {"sync-ms": 60_000}
    server = lab.serve()
    assert_signs(server, lab.public_key)
    assert audit.assert_whole(lab)["unsealed"] > 0
    with open(audit.files(audit.directory_of(lab), CHAIN)[-1], "ab") as file:
        file.write(b'{"version":1,"cha')
    lost = server.child("custodian")
    os.kill(lost, signal.SIGKILL)
    wait_for(lambda: server.child("custodian") != lost, "a new custodian")
    wait_until_signing(server, lab.public_key)
    server.stop()
    assert [each["pid"] for each in records(lab, "custodian-lost")] == [lost]
    report = audit.assert_whole(lab)
    assert report["unsealed"] == 0 and "did not stop cleanly" in report["notes"][0]


def test_nothing_is_signed_while_the_log_cannot_be_written(lab):
    """A limit on the size of files stands in for a full disk. The log is made the largest file."""
    server = lab.serve()
    received = [signature_of(server.sign()) for _ in range(60)]
    size = audit.files(audit.directory_of(lab), CHAIN)[-1].stat().st_size
    custodian = server.child("custodian")
    before = resource.prlimit(custodian, resource.RLIMIT_FSIZE)
    resource.prlimit(custodian, resource.RLIMIT_FSIZE, (size + 100, before[1]))

    assert "audit log" in atis.assert_exception(server.sign(), "POL5000")["detail"]
    wait_for_readiness(server, 503)
    assert "File too large" in server.wait_for_event("audit-failed")["detail"]
    assert server.sign().status == 500

    resource.prlimit(custodian, resource.RLIMIT_FSIZE, before)
    wait_for_readiness(server, 200)
    received.append(signature_of(server.sign()))
    server.stop()
    assert [each["signature"] for each in records(lab, "sign")] == received
    assert "File too large" in records(lab, "resume")[0]["after_failure"]
    assert server.events("audit-resumed") and audit.assert_whole(lab)["unsealed"] == 0


def test_attempts_that_fail_or_come_too_late_are_recorded(lab):
    hsm = Hsm.of(lab)
    lab.config["api"]["deadline-ms"] = 300
    server = lab.serve()
    hsm.device.latency_us = 600_000
    assert server.sign().status == 500
    wait_for(lambda: [each for each in records(lab, "sign") if each.get("late")], "a late record")
    hsm.device.latency_us = 0
    hsm.device.C_Sign.fail(CKR_FUNCTION_FAILED)
    assert server.sign().status == 500
    failed = wait_for(lambda: records(lab, "sign-failed"), "a record of the failure")[0]
    assert failed["claims"]["origid"] == atis.ORIGID and failed["reason"]


def test_log_verifies_throughout_rotation_and_a_reload_with_two_tokens(lab):
    other_key = add_credential(lab, "other", Hsm(lab, "second"))
    lab.config["audit"] = {"sync-ms": 10, "seal-seconds": 1, "rotate-kb": 16}
    lab.config["api"]["deadline-ms"] = 2000  # a replaced custodian stays for this long
    server = lab.serve()
    with Load(server, lab.public_key, lab.credential["name"], clients=1, may_fail=True), \
            Load(server, other_key, "other", clients=1, may_fail=True):
        lab.config["audit"]["sync-ms"] = 11
        lab.save()
        server.signal(signal.SIGHUP)
        wait_for(lambda: stirvault("audit", "verify", "-c", lab.config_file)
                 and len(server.events("child-exited")) == 2, "the old custodians to go")
    server.stop()
    assert records(lab, "rotate") and records(lab, "start", "custodian-lab-2")
    assert audit.assert_whole(lab, other_key)["notes"] == []


def test_audit_key_takes_over_and_replaced_keys_are_remembered(lab):
    lab.serve().stop()
    old_key = lab.public_key
    pem = lab.run("key", "generate", "--label", "audit").stdout
    (lab.directory / "audit.pem").write_text(pem)
    audit_key = serialization.load_pem_public_key(pem.encode())
    lab.config["tokens"][0] |= {"audit-key": "audit", "audit-public-key": "audit.pem"}
    lab.token.generate_key("next")
    lab.use_key("next")
    lab.serve().stop()
    assert [key for key, _ in itertools.groupby(each["key"] for each in records(lab, "seal"))] == [
        audit.fingerprint(old_key), audit.fingerprint(audit_key)]

    [note] = audit.assert_whole(lab, old_key, audit_key)["notes"]
    assert audit.fingerprint(old_key) in note
    shutil.rmtree(audit.sealers_of(lab))
    assert audit.fingerprint(old_key) in lab.run("audit", "verify", status=1).stdout
    (lab.directory / "old.pem").write_bytes(audit.public_pem(old_key))
    lab.config["audit"] = {"seal-keys": "old.pem"}
    audit.assert_whole(lab, old_key, audit_key)


@pytest.mark.parametrize("days, kept", [(0, 4), (30, 0), (7300, 4)])
def test_retention_deletes_what_is_old_and_the_log_stays_whole(lab, days, kept):
    old_key = pki.new_key()
    for name in (CHAIN, "custodian-retired-1"):
        chain = audit.Chain(audit.directory_of(lab), name)
        chain.sign(origid="old")
        chain.rotate()
        chain.sign(origid="old")
        chain.seal(old_key)
    (lab.directory / "old.pem").write_bytes(audit.public_pem(old_key.public_key()))
    lab.config["audit"] = {"sync-ms": 10, "retention-days": days, "seal-keys": "old.pem"}
    server = lab.serve()
    assert_signs(server, lab.public_key)
    server.wait_for_event("audit-sealed")
    server.stop()
    assert [each["claims"]["origid"] for each in records(lab, "sign")].count("old") == kept
    assert bool(records(lab, "prune")) == (kept == 0)
    assert audit.assert_whole(lab, old_key.public_key())["signatures"] == kept + 1


def test_new_day_does_not_keep_an_old_file_from_expiring(lab):
    old = audit.Chain(audit.directory_of(lab), CHAIN)
    record = old.sign()
    lab.serve().stop()
    assert audit.lines(old.file) == [audit.line_of(record)]
    audit.assert_whole(lab)


def test_turning_records_off_is_said_everywhere(lab):
    lab.config["audit"] = {"record-signatures": False}
    server = lab.serve()
    assert_signs(server, lab.public_key)
    server.stop()
    assert server.events("audit-off") and "record-signatures" in lab.run("check").stdout
    assert "not to record signatures" in audit.assert_whole(lab)["notes"][0]
