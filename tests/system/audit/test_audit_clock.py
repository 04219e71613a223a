"""Retention beside a clock that is wrong."""

import datetime
import glob
import json
import os
import resource
import time

import pytest

from harness import audit, pki
from harness.load import assert_signs
from harness.metrics import Admin
from harness.wait import wait_for

CHAIN = "custodian-lab-1"
DAY = 86400


def days_from_now(days):
    then = datetime.datetime.now(datetime.timezone.utc) + datetime.timedelta(days)
    return then.strftime("%Y-%m-%dT%H:%M:%S.000Z")


def faked(**settings):
    [library] = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    return {"LD_PRELOAD": library, "FAKETIME_DONT_FAKE_MONOTONIC": 1,
            "FAKETIME_FORCE_MONOTONIC_FIX": 0} | settings


def set_clock(file, offset):
    file.with_name("draft").write_text(offset)
    file.with_name("draft").rename(file)


def run_once(lab, **options):
    server = lab.serve(**options)
    server.wait_for_event("audit-sealed")
    server.stop()
    return server


def signatures(lab):
    return len(audit.records(audit.directory_of(lab), "sign"))


def set_mark_back(lab, days):
    file = lab.directory / "state" / "audit-clock.json"
    mark = json.loads(file.read_text())
    file.write_text(json.dumps(mark | {"seen": mark["seen"] - days * DAY}))


@pytest.fixture
def old_key(lab):
    key = pki.new_key()
    (lab.directory / "old.pem").write_bytes(audit.public_pem(key.public_key()))
    lab.config["audit"] = {"sync-ms": 10, "retention-days": 30, "seal-keys": "old.pem"}
    return key


@pytest.mark.parametrize("offset", ["+2y", "+31d", "-2y"])
def test_run_with_a_wrong_clock_deletes_nothing(lab, old_key, offset):
    server = lab.serve()
    assert_signs(server, lab.public_key)
    server.stop()
    assert run_once(lab, env=faked(FAKETIME=offset)).events("audit-retention-held")
    assert run_once(lab).events("audit-retention-held"), "it stays held once the clock is right"
    assert signatures(lab) == 1 and not audit.records(audit.directory_of(lab), "prune")
    assert "confirm-clock" in lab.run("check").stdout

    lab.run("audit", "confirm-clock", "--yes")
    assert not run_once(lab).events("audit-retention-held")
    assert audit.assert_whole(lab)["signatures"] == 1
    audit.files(audit.directory_of(lab), CHAIN)[0].unlink()
    assert "retention does not account" in lab.run("audit", "verify", status=1).stdout


def test_jump_under_a_running_server_is_noticed_and_files_keep_to_one_day(lab, old_key):
    clock = lab.directory / "clock"
    clock.write_text("+0")
    server = lab.serve(env=faked(FAKETIME_TIMESTAMP_FILE=clock, FAKETIME_NO_CACHE=1))
    assert_signs(server, lab.public_key)
    for offset in ("+2y", "+0"):
        before = len(audit.records(audit.directory_of(lab), "rotate", CHAIN))
        set_clock(clock, offset)
        wait_for(lambda: len(audit.records(audit.directory_of(lab), "rotate", CHAIN)) > before,
                 "a new file")
        server.wait_for_event("audit-retention-held")
    assert_signs(server, lab.public_key)
    server.stop()
    assert audit.assert_whole(lab)["signatures"] == 2
    for file in audit.files(audit.directory_of(lab), CHAIN):
        assert len({json.loads(line)["time"][:10] for line in audit.lines(file)}) == 1


def test_jump_on_a_full_disk_is_not_forgotten(lab, old_key):
    """A limit on the size of files stands in for the disk."""
    clock = lab.directory / "clock"
    clock.write_text("+0")
    server = lab.serve(env=faked(FAKETIME_TIMESTAMP_FILE=clock, FAKETIME_NO_CACHE=1))
    server.wait_for_event("audit-sealed")
    custodian = server.child("custodian")
    limits = resource.prlimit(custodian, resource.RLIMIT_FSIZE)
    resource.prlimit(custodian, resource.RLIMIT_FSIZE, (0, limits[1]))
    set_clock(clock, "+2y")
    wait_for(lambda: "confirm-clock" in lab.run("check").stdout, "the hold, by the true clock")
    set_clock(clock, "+0")
    resource.prlimit(custodian, resource.RLIMIT_FSIZE, limits)
    server.stop()
    assert run_once(lab).events("audit-retention-held")
    lab.run("audit", "confirm-clock", "--yes")
    assert not run_once(lab).events("audit-retention-held")


def test_retention_goes_on_in_a_running_server_once_the_clock_is_confirmed(lab, old_key):
    run_once(lab)
    old = audit.Chain(audit.directory_of(lab), "custodian-retired-1")
    old.sign()
    old.seal(old_key)
    set_mark_back(lab, 8)
    lab.config["audit"]["seal-seconds"] = 1
    admin = Admin(lab)
    admin.wait_until("audit_retention_held", 1)
    admin.server.wait_for_event("audit-sealed")
    assert "--yes" in lab.run("audit", "confirm-clock", status=2).stderr
    assert signatures(lab) == 1

    lab.run("audit", "confirm-clock", "--yes")
    admin.wait_until("audit_retention_held", 0)
    wait_for(lambda: not old.file.exists(), "the old file to go")
    admin.server.stop()
    assert audit.records(audit.directory_of(lab), "clock-confirmed")
    assert audit.assert_whole(lab)["signatures"] == 0
    assert "not in doubt" in lab.run("audit", "confirm-clock").stdout


@pytest.mark.parametrize("harm, is_held", [
    (lambda lab, mark: set_mark_back(lab, 6), False),
    (lambda lab, mark: mark.write_text(""), True),
    (lambda lab, mark: mark.unlink(), True)], ids=["short stop", "damaged", "missing"])
def test_short_stop_is_no_jump_but_a_lost_mark_is(lab, old_key, harm, is_held):
    run_once(lab)
    harm(lab, lab.directory / "state" / "audit-clock.json")
    assert bool(run_once(lab).events("audit-retention-held")) == is_held


@pytest.mark.parametrize("age, stays", [(0, True), (40, False)])
def test_damaged_file_goes_with_the_next_only_if_it_is_old_itself(lab, old_key, age, stays):
    chain = audit.Chain(audit.directory_of(lab), CHAIN)
    chain.sign()
    damaged = chain.file
    chain.rotate()
    chain.sign()
    damaged.write_bytes(damaged.read_bytes().replace(b"sbc", b"cbs"))
    os.utime(damaged, (time.time() - age * DAY,) * 2)
    run_once(lab)
    assert damaged.exists() == stays


@pytest.mark.parametrize("through", [None, 1])
def test_prune_excuses_no_file_that_was_written_after_it(lab, old_key, through):
    chain = audit.Chain(audit.directory_of(lab), CHAIN, days_from_now(-3))
    chain.sign()
    chain.rotate()
    chain.add("prune", before=days_from_now(700), **{"through": {CHAIN: 1}} if through else {})
    chain.seal(old_key)
    copy = audit.Chain(chain.directory, "custodian-lab-2", chain.time)
    copy.add("prune", before=days_from_now(700), **{"through": {CHAIN: 1}} if through else {})
    copy.seal(old_key, chain)
    chain.sign()
    chain.rotate()
    chain.seal(old_key)
    first, second, _ = audit.files(chain.directory, CHAIN)
    first.unlink()
    audit.assert_whole(lab, old_key.public_key())
    second.unlink()
    assert "retention does not account" in lab.run("audit", "verify", status=1).stdout
    with pytest.raises(audit.Broken):
        audit.verify(chain.directory, old_key.public_key())


def test_file_dated_in_the_future_does_not_stop_retention(lab, old_key):
    chain = audit.Chain(audit.directory_of(lab), CHAIN)
    for days in (-50, 700, -40, -5):
        chain.time = days_from_now(days)
        if chain.last["seq"]:
            chain.rotate()
        chain.sign(origid=str(days))
    chain.seal(old_key)
    run_once(lab)
    assert [each["claims"]["origid"] for each in audit.records(chain.directory, "sign")] == ["-5"]
    audit.assert_whole(lab, old_key.public_key())


def test_excuse_outlives_the_prune_that_first_gave_it(lab, old_key):
    retired = audit.Chain(audit.directory_of(lab), "custodian-retired-1", days_from_now(-90))
    retired.sign()
    retired.rotate()
    chain = audit.Chain(retired.directory, CHAIN, days_from_now(-50))
    chain.add("prune", before=days_from_now(-80), through={retired.name: 1})
    chain.seal(old_key, retired)
    audit.files(retired.directory, retired.name)[0].unlink()
    run_once(lab)
    assert not chain.file.exists()
    audit.assert_whole(lab, old_key.public_key())
