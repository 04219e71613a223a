"""An audit log that a release wrote: two tokens' signatures, seals, rotated files and a command."""

import json
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness import atis, audit
from harness.fault import Hsm, add_credential
from harness.load import sign
from harness.passport import Passport
from harness.wait import wait_for

CHAINS = {"custodian-lab-1", "custodian-second-1", "supervisor-1", "command-1"}


@dataclass
class Log:
    directory: Path
    keys: dict  # each credential's public key
    origids: list  # of every call signed
    service_log: Path

    def add_calls(self, lab):
        """Runs a server until a file has been rotated, and keeps its log."""
        server = lab.serve()
        rotations = len(audit.records(self.directory, "rotate"))
        for credential, key in [*self.keys.items()] * 10:
            identity = sign(server, key, credential).identity
            self.origids.append(Passport.parse(identity).payload["origid"])
        wait_for(lambda: len(audit.records(self.directory, "rotate")) > rotations, "a rotation")
        server.stop()
        with open(self.service_log, "a") as file:
            file.write(server.stderr)


@pytest.fixture
def log(lab):
    lab.config["audit"] = {"sync-ms": 10, "rotate-kb": 4}
    keys = {"lab": lab.public_key, "other": add_credential(lab, "other", Hsm(lab, "second"))}
    log = Log(audit.directory_of(lab), keys, [], lab.directory / "service.log")
    lab.run("key", "generate", "--token", "lab", "--label", "spare")
    log.add_calls(lab)
    assert {seal["chain"] for seal in audit.records(log.directory, "seal")} == {
        "custodian-lab-1", "custodian-second-1"}
    assert {record["chain"] for record in audit.records(log.directory)} == CHAINS
    return log


def proved(lab, log):
    """What `audit verify` says of each chain, once it and the harness have passed the log."""
    audit.assert_whole(lab, *log.keys.values())
    report = lab.run("audit", "verify", "--service-log", log.service_log, "--json").json
    assert report["notes"] == []
    return {each["chain"]: (each["records"], each["signatures"], each["sealed_through"])
            for each in report["chains"]}


def found(lab, *conditions):
    lines = lab.run("audit", "find", "--json", *conditions).stdout.splitlines()
    return [json.loads(line) for line in lines]


def origids(records):
    return sorted(record["claims"]["origid"] for record in records)


def test_it_is_proved_as_the_release_proved_it(lab, log):
    before = proved(lab, log)
    lab.upgrade()
    assert proved(lab, log) == before


def test_tracebacks_find_its_calls(lab, log):
    before = found(lab)
    lab.upgrade()
    assert found(lab) == before
    assert origids(found(lab, "--tn", atis.CALLER)) == sorted(log.origids)
    assert origids(found(lab, "--origid", log.origids[0])) == log.origids[:1]


def test_its_chains_go_on_and_stay_whole(lab, log):
    before = proved(lab, log)
    written = {file: file.read_bytes() for file in audit.files(log.directory)}
    lab.upgrade()
    lab.run("key", "generate", "--token", "lab", "--label", "another")
    log.add_calls(lab)
    after = proved(lab, log)
    assert all(after[chain] > before[chain] for chain in CHAINS), (before, after)
    assert all(file.read_bytes().startswith(content) for file, content in written.items())
    assert origids(found(lab)) == sorted(log.origids)


def test_its_seals_still_expose_a_change(lab, log):
    lab.upgrade()
    assert lab.run("audit", "verify", "--json").json["ok"]
    files = {file: audit.lines(file) for file in audit.files(log.directory, "custodian-lab-1")}
    chain = b"\n".join(sum(files.values(), [])).replace(b'"attest":"A"', b'"attest":"C"', 1)
    forged = iter(audit.rechained(chain.split(b"\n")))
    for file, lines in files.items():
        audit.write(file, [next(forged) for _ in lines])
    assert lab.run("audit", "verify", "--json", status=1).json["problems"]
