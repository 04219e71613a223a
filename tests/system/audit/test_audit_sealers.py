"""Which key may seal what, and seals among very many chains."""

import json
import os
import shutil
import signal

import pytest

from harness import audit, pki
from harness.fault import CKR_FUNCTION_FAILED, Hsm
from harness.metrics import Admin
from harness.process import is_running
from harness.programs import stirvault
from harness.server import Server
from harness.tenants import Tenants
from harness.wait import wait_for

CHAIN = "custodian-lab-1"


@pytest.fixture
def tenants(lab, authority):
    lab.config["audit"] = {"sync-ms": 10, "seal-seconds": 1}
    return Tenants(lab, authority)


def report(lab, *options, status=0):
    return lab.run("audit", "verify", "--json", *options, status=status).json


def add_audit_key(tenants):
    key = pki.new_key()
    tenants.hsm.token.import_key("audit", key)
    (tenants.lab.directory / "audit.pem").write_bytes(audit.public_pem(key.public_key()))
    tenants.hsm.settings |= {"audit-key": "audit", "audit-public-key": "audit.pem"}


def rewrite(lab, key):
    """Lowers every attestation, and leaves only this chain, with seals by that key."""
    for file in audit.files(audit.directory_of(lab)):
        if not file.name.startswith(CHAIN):
            file.unlink()
    [file] = audit.files(audit.directory_of(lab))
    audit.reseal(file, lambda lines: [each.replace(b'"attest":"A"', b'"attest":"C"')
                                      for each in lines], key)
    audit.verify(file.parent, key.public_key())


def forget_other_chains(lab):
    for file in audit.sealers_of(lab).iterdir():
        if file.stem != CHAIN:
            file.unlink()


def wait_for_seal_by(tenant, lab):
    wait_for(lambda: audit.fingerprint(tenant.public_key) in [
        each["key"] for each in audit.records(audit.directory_of(lab), "seal")], "its seal")


@pytest.mark.parametrize("forger", ["the sealer", "another"])
def test_tenants_key_cannot_rewrite_what_has_been_sealed(tenants, lab, forger):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    tenants.serve(amber, birch).stop()
    [sealer] = {each["key"] for each in audit.records(audit.directory_of(lab), "seal")}
    rewrite(lab, next(each.key for each in (amber, birch)
                      if (audit.fingerprint(each.public_key) == sealer) == (forger != "another")))
    assert report(lab, status=1)["verdict"] == "damaged"


@pytest.mark.parametrize("case, text", [("audit key", "not the audit key"),
                                        ("revoked", "has been revoked"),
                                        ("other token", "not known to belong")])
def test_wrong_key_proves_nothing_even_with_the_notes_gone(tenants, lab, case, text):
    amber = tenants.add("amber")
    birch = tenants.add("birch", managed=True,
                        hsm=Hsm(lab, "second") if case == "other token" else None)
    if case == "audit key":
        add_audit_key(tenants)
    tenants.serve(amber, birch).stop()
    if case == "revoked":
        assert birch.revoke().status == 0
    rewrite(lab, birch.key)
    shutil.rmtree(audit.sealers_of(lab))
    result = report(lab, status=1)
    assert result["verdict"] == "cannot-tell" and text in result["problems"][0]["text"]


@pytest.mark.parametrize("chain", ["custodian-lab-9", "custodian-gone-1"])
@pytest.mark.parametrize("whose", ["a tenant's", "the thief's"])
def test_forged_prune_excuses_no_deleted_file(tenants, lab, whose, chain):
    amber = tenants.add("amber")
    key = amber.key if whose == "a tenant's" else pki.new_key()
    if key is amber.key:
        add_audit_key(tenants)
    tenants.serve(amber).stop()
    directory = audit.directory_of(lab)
    end = audit.Chain(directory, CHAIN).rotate()["seq"] - 1
    forger = audit.Chain(directory, chain, "2998-01-01T00:00:00.000Z")
    forger.add("prune", before="2999-01-01T00:00:00.000Z", through={CHAIN: end})
    forger.note_sealer(key)
    forger.seal(key)
    tenants.serve(amber).stop()
    lab.config["audit"]["retention-days"] = 30
    audit.files(directory, CHAIN)[0].unlink()
    assert "pruning is in doubt" in report(lab, status=1)["problems"][0]["text"]


def test_pruning_by_a_tenant_that_has_left_still_counts(tenants, lab):
    audit.Chain(audit.directory_of(lab), CHAIN).sign()
    lab.config["audit"]["retention-days"] = 30
    amber = tenants.add("amber")
    tenants.serve(amber)
    wait_for(lambda: audit.records(audit.directory_of(lab), "prune"), "retention")
    tenants.server.stop()
    amber.leave()
    tenants.add("birch")
    assert audit.records(audit.directory_of(lab), chain=CHAIN)[0]["seq"] > 1
    assert report(lab)["verdict"] == "whole"


@pytest.mark.parametrize("event", ["leaves", "is replaced", "is revoked"])
def test_honest_log_stays_whole_when_its_sealer(tenants, lab, event):
    amber = tenants.add("amber", managed=event == "is revoked")
    lab.config["api"]["deadline-ms"] = 2000  # a replaced key stays for this long
    server = tenants.serve(amber)
    wait_for_seal_by(amber, lab)
    old_key = amber.public_key
    birch = tenants.add("birch")
    tenants.reload()
    if event == "is revoked":
        assert amber.revoke().status == 0
    else:
        amber.leave() if event == "leaves" else amber.roll_over()
        tenants.reload()
    wait_for(lambda: len(audit.notes_of_sealers(audit.sealers_of(lab))[CHAIN]) > 1, "a new term")
    assert report(lab)["verdict"] == "whole"
    birch.assert_signs()
    server.stop()
    assert audit.assert_whole(lab, old_key, amber.public_key, birch.public_key)["unsealed"] == 0


def test_log_of_a_token_that_has_left_stays_whole(tenants, lab):
    amber, birch = tenants.add("amber"), tenants.add("birch", hsm=Hsm(lab, "second"))
    tenants.serve(amber, birch).stop()
    birch.leave()
    lab.config["tokens"].pop()
    assert report(lab)["verdict"] == "whole"


def test_key_that_is_revoked_after_a_crash_waits_for_a_better_seal(tenants, lab):
    amber = tenants.add("amber", managed=True)
    server = Server(lab.save()).__enter__()  # its exit would require a clean stop
    try:
        custodian = server.child("custodian")
        server.wait_for_event("audit-sealed")
    finally:
        os.killpg(server.process.pid, signal.SIGKILL)
    server.process.wait()
    wait_for(lambda: not is_running(custodian), "the custodian to end")
    assert amber.revoke().status == 0
    assert report(lab, status=1)["verdict"] == "cannot-tell"
    tenants.serve(tenants.add("birch")).stop()
    assert report(lab)["verdict"] == "whole"


def test_auditor_with_every_key_and_the_notes_sees_a_seal_out_of_turn(tenants, lab):
    amber, birch = tenants.add("amber"), tenants.add("birch", hsm=Hsm(lab, "second"))
    tenants.serve(amber, birch).stop()
    rewrite(lab, birch.key)
    forget_other_chains(lab)
    (lab.directory / "keys.pem").write_bytes(audit.public_pem(amber.public_key, birch.public_key))
    assert "another was this chain's sealer" in stirvault(
        "audit", "verify", "--dir", audit.directory_of(lab), "--key", lab.directory / "keys.pem",
        "--sealers", audit.sealers_of(lab), status=1).stdout
    with pytest.raises(audit.Broken, match="not the sealer"):
        audit.verify(audit.directory_of(lab), birch.public_key, sealers=audit.sealers_of(lab))


def test_seals_stay_small_and_cover_every_one_of_many_chains(lab):
    directory = audit.directory_of(lab)
    directory.mkdir(parents=True, exist_ok=True)
    for number in range(1200):
        name = f"custodian-{'t' * 64}{number}-1"
        audit.write(directory / f"{name}.{1:012}.jsonl", [audit.line_of(
            {"version": 1, "chain": name, "seq": 1, "prev": audit.NO_HASH,
             "time": "2020-01-01T00:00:00.000Z", "event": "start"})])
    lab.config["audit"] = {"sync-ms": 10}
    server = lab.serve()
    wait_for(lambda: len(server.events("audit-sealed")) >= 5, "seals")
    server.stop()
    sizes = [len(each["heads"]) for each in audit.records(directory, "seal", CHAIN)]
    assert max(sizes) == 256 and sum(sizes) < 1220
    assert audit.assert_whole(lab)["unsealed"] == 0


@pytest.mark.parametrize("fault", ["token", "notes"])
def test_sealing_that_keeps_failing_shows_everywhere(lab, fault):
    hsm = Hsm.of(lab)
    lab.config["audit"] = {"sync-ms": 10, "seal-seconds": 1}
    obstacle = audit.sealers_of(lab) / f"{CHAIN}.jsonl"
    if fault == "notes":
        obstacle.mkdir(parents=True)
    admin = Admin(lab)
    if fault == "token":
        hsm.device.C_Sign.fail(CKR_FUNCTION_FAILED)
    admin.server.sign()
    admin.wait_until("audit_sealing", 0)
    assert lab.run("status", "--json", status=1).json["tokens"][0]["audit_sealing"] is False
    assert "keeps failing to seal" in lab.run("check", status=1).stdout

    obstacle.rmdir() if fault == "notes" else hsm.device.C_Sign.fail(0, times=0)
    admin.wait_until("audit_sealing", 1)
    admin.server.stop()
    assert audit.assert_whole(lab)["unsealed"] == 0


def test_term_may_begin_at_the_record_where_the_last_one_ended(lab):
    keys = [pki.new_key() for _ in range(5)]
    chain = audit.Chain(audit.directory_of(lab), CHAIN)
    audit.sealers_of(lab).mkdir()
    chain.sign()
    for key in keys:
        chain.note_sealer(key)
        chain.seal(key)
        chain.sign()
        with open(audit.sealers_of(lab) / f"{CHAIN}.jsonl", "a") as file:
            print(json.dumps({"version": 1, "head": audit.head(chain.last)}), file=file)
        audit.assert_whole(lab, *(each.public_key() for each in keys))


@pytest.mark.parametrize("token", ["gone", "second"])
def test_tenants_key_does_not_seal_another_tokens_signatures(tenants, lab, token):
    amber, birch = tenants.add("amber"), tenants.add("birch", hsm=Hsm(lab, "second"))
    directory = audit.directory_of(lab)
    rewritten = audit.Chain(directory, CHAIN)
    rewritten.sign(amber.name)
    forger = audit.Chain(directory, f"custodian-{token}-1")
    forger.add("start")
    forger.seal(birch.key, rewritten)
    assert [each["unsealed"] for each in report(lab)["chains"] if each["chain"] == CHAIN] == [1]
    assert report(lab, "--max-unsealed", 0, status=1)["verdict"] == "cannot-tell"


@pytest.mark.parametrize("chain", ["command", "gone"])
def test_tenants_key_acknowledges_nothing_beside_an_audit_key(tenants, lab, chain):
    amber = tenants.add("amber")
    tenants.serve(amber).stop()
    [file] = audit.files(audit.directory_of(lab), CHAIN)
    file.write_bytes(file.read_bytes().replace(b'"attest":"A"', b'"attest":"C"'))
    lab.run("audit", "acknowledge", "--reason", "mine", "--yes")
    if chain == "gone":
        [record] = audit.records(file.parent, "damage-acknowledged")
        forger = audit.Chain(file.parent, "custodian-gone-1")
        forger.add("damage-acknowledged", reason="mine", problems=record["problems"])
        forger.seal(amber.key)
    add_audit_key(tenants)
    tenants.serve().stop()
    assert report(lab, status=1)["verdict"] == "damaged"


def test_notes_that_cannot_be_read_are_not_taken_as_none(lab):
    lab.serve().stop()
    notes = audit.sealers_of(lab) / f"{CHAIN}.jsonl"
    notes.unlink()
    os.mkfifo(notes)
    assert report(lab, status=1)["verdict"] == "cannot-tell"
