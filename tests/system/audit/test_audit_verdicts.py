"""Whole, damaged and cannot-tell, and damage that is acknowledged."""

import json

import pytest

from harness import audit, packed, pki
from harness.programs import stirvault

CHAIN = "custodian-lab-1"


class Log:
    def __init__(self, lab):
        self.lab, self.directory = lab, audit.directory_of(lab)
        self.service_log = lab.directory / "service.log"
        self.run_server()
        self.file = audit.files(self.directory, CHAIN)[0]

    def run_server(self):
        self.server = self.lab.serve()
        assert [self.server.sign().status for _ in range(4)] == [200] * 4
        self.server.stop()
        self.service_log.write_text(self.server.stderr)

    def change(self, how, call=1):
        lines = audit.lines(self.file)
        at = [i for i, line in enumerate(lines) if b'"event":"sign"' in line][call]
        audit.write(self.file, how(lines, at))

    def verify(self, *options, status=0):
        return self.lab.run("audit", "verify", "--json", *options, status=status).json

    def acknowledge(self, *options, status=0):
        return self.lab.run("audit", "acknowledge", "--reason", "bad disk", *options, status=status)


@pytest.fixture
def log(lab):
    return Log(lab)


def edit(lines, at):
    return [*lines[:at], lines[at].replace(b'"attest":"A"', b'"attest":"C"'), *lines[at + 1:]]


DAMAGE = {
    "edited": edit,
    "rehashed": lambda lines, at: audit.rechained(edit(lines, at)),
    "removed": lambda lines, at: lines[:at] + lines[at + 1:],
    "zeroed": lambda lines, at: [*lines[:at], bytes(len(lines[at])), *lines[at + 1:]],
    "cut": lambda lines, at: lines[:at],
    "emptied": lambda lines, at: [],
}


def test_without_keys_it_cannot_tell_unless_there_is_damage(log):
    def verdict():
        return stirvault("audit", "verify", "--dir", log.directory, "--json", status=1).json

    assert log.verify()["verdict"] == "whole"
    assert verdict()["verdict"] == "cannot-tell" and verdict()["unsealed"] > 0
    assert "Cannot tell" in stirvault("audit", "verify", "--dir", log.directory, status=1).stdout
    log.change(edit)
    assert verdict()["verdict"] == "damaged"


def test_log_stripped_of_its_seals_fails_with_max_unsealed(log):
    assert log.verify("--max-unsealed", 0)["verdict"] == "whole"
    for file in audit.files(log.directory):
        kept = [line for line in audit.lines(file) if b'"event":"seal"' not in line]
        audit.write(file, audit.rechained(kept)) if file == log.file else file.unlink()
    copy = ("--dir", log.directory)
    unsealed = log.verify(*copy)["unsealed"]
    assert log.verify(*copy, "--max-unsealed", unsealed)["verdict"] == "whole"
    assert log.verify(*copy, "--max-unsealed", unsealed - 1, status=1)["verdict"] == "cannot-tell"
    assert log.verify(status=1)["verdict"] == "damaged", "the notes of sealers name its end"
    assert "--max-unsealed" in log.lab.run("audit", "verify", "--max-unsealed=-1", status=2).stderr


def test_service_log_may_come_from_journalctl(log):
    log.service_log.write_text("".join(
        json.dumps({"__CURSOR": "s=1", "PRIORITY": "6", "MESSAGE": line}) + "\n"
        for line in log.server.stderr.splitlines()))
    options = ("--dir", log.directory, "--service-log", log.service_log)
    assert log.verify(*options)["verdict"] == "whole"
    log.change(DAMAGE["cut"])
    assert "the service log" in log.verify(*options, status=1)["problems"][-1]["text"]


@pytest.mark.parametrize("damage", DAMAGE)
def test_acknowledged_damage_stays_reported_and_covers_no_more(log, damage):
    log.change(DAMAGE[damage])
    problems = log.verify(status=1)["problems"]
    assert "--yes" in log.acknowledge(status=2).stderr
    log.acknowledge("--yes")
    log.run_server()
    log.run_server()
    report = log.verify("--max-unsealed", 0)
    assert (report["verdict"], report["problems"]) == ("acknowledged", [])
    assert [(each["text"], each["reason"]) for each in report["acknowledged"]] == [
        (each["text"], "bad disk") for each in problems]
    assert "bad disk" in log.lab.run("audit", "verify").stdout
    assert "no damage" in log.acknowledge("--yes", status=1).stderr

    if damage != "emptied":
        log.change(edit, call=0)
        assert log.verify(status=1)["verdict"] == "damaged"


def test_acknowledged_record_cannot_be_changed_again(log):
    log.change(edit)
    log.acknowledge("--yes")
    log.file.write_bytes(log.file.read_bytes().replace(b'"attest":"C"', b'"attest":"B"'))
    assert log.verify(status=1)["acknowledged"] == []


def test_acknowledgement_outlasts_compression(log):
    log.change(edit)
    log.acknowledge("--yes")
    chain = audit.Chain(log.directory, CHAIN)
    chain.rotate()
    packed.compress(log.lab, chain)
    assert not log.file.exists() and log.verify()["verdict"] == "acknowledged"


@pytest.mark.parametrize("sealed_by", ["the server", "a stranger"])
def test_acknowledgement_counts_only_under_its_own_seal(log, sealed_by):
    log.change(edit)
    log.acknowledge("--yes")
    [record] = audit.records(log.directory, "damage-acknowledged")
    for file in [*audit.files(log.directory, "command-*"),
                 *audit.sealers_of(log.lab).glob("command-*")]:
        file.unlink()
    forger = audit.Chain(log.directory, "command-7")
    forger.add("damage-acknowledged", reason="trust me", problems=record["problems"])
    log.run_server() if sealed_by == "the server" else forger.seal(pki.new_key())
    report = log.verify(status=1)
    assert (report["verdict"], report["acknowledged"]) == ("damaged", [])


def test_acknowledged_cut_fixes_what_is_left(log):
    log.change(DAMAGE["cut"], call=2)
    log.acknowledge("--yes")
    log.change(DAMAGE["rehashed"], call=0)
    assert log.verify(status=1)["verdict"] == "damaged"


def test_seals_after_a_damaged_compressed_file_still_count(log):
    chain = audit.Chain(log.directory, CHAIN)
    chain.rotate()
    packed.compress(log.lab, chain)
    damaged = audit.files(log.directory, CHAIN)[0]
    damaged.write_bytes(damaged.read_bytes()[:-20])
    log.acknowledge("--yes")
    log.run_server()
    assert log.verify("--max-unsealed", 0)["verdict"] == "acknowledged"


def test_log_that_a_command_began_on_the_mount_point_is_remarked_on(log):
    log.directory.parent.rename(log.lab.directory / "volume")
    log.lab.run("check")
    assert "is state-dir mounted?" in log.lab.run("audit", "verify").stdout
    assert log.verify("--max-unsealed", 0, status=1)["verdict"] == "cannot-tell"
    assert log.verify("--service-log", log.service_log, status=1)["verdict"] == "damaged"
