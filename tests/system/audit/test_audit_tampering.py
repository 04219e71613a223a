"""Changes to a log that a real server wrote. Both verifiers must find each."""

import shutil

import pytest

from harness import audit, pki
from harness.programs import stirvault

CHAIN = "custodian-lab-1"
FUTURE = "2999-01-01T00:00:00.000Z"


@pytest.fixture(scope="module")
def service_log(shared_lab):
    """Of two runs, each of which signed five calls and stopped cleanly."""
    logs = []
    for _ in range(2):
        server = shared_lab.serve()
        assert [server.sign().status for _ in range(5)] == [200] * 5
        server.stop()
        logs.append(server.stderr)
    file = shared_lab.directory / "service.log"
    file.write_text("".join(f"Jan 01 host stirvault[1]: {line}\n"
                            for line in "".join(logs).splitlines()))
    return file


class Copy:
    """The log as an auditor has it: with a certificate, and no configuration, token or PIN."""

    def __init__(self, lab, directory):
        self.directory = shutil.copytree(audit.directory_of(lab), directory)
        self.public_key, self._certificate = lab.public_key, lab.directory / "chain.pem"
        self.file = audit.files(directory, CHAIN)[-1]
        self.lines = audit.lines(self.file)
        self.signs = [i for i, line in enumerate(self.lines) if b'"event":"sign"' in line]

    def verify(self, *options, status=0):
        return stirvault("audit", "verify", "--dir", self.directory, "--key", self._certificate,
                         *options, status=status)

    def problems(self):
        with pytest.raises(audit.Broken):
            audit.verify(self.directory, self.public_key)
        return self.verify("--json", status=1).json["problems"]


@pytest.fixture
def log(shared_lab, service_log, tmp_path):
    return Copy(shared_lab, tmp_path / "copy")


def edited(line):
    return line.replace(b'"attest":"A"', b'"attest":"C"')


CHANGES = {
    "edited": lambda lines, at: [*lines[:at], edited(lines[at]), *lines[at + 1:]],
    "removed": lambda lines, at: lines[:at] + lines[at + 1:],
    "inserted": lambda lines, at: [*lines[:at], lines[at - 1], *lines[at:]],
    "reordered": lambda lines, at: [*lines[:at], lines[at + 1], lines[at], *lines[at + 2:]],
}


def test_untouched_copy_is_whole(log, service_log):
    audit.write(log.file, audit.rechained(log.lines))
    assert audit.lines(log.file) == log.lines, "the forger itself is broken"
    assert "whole, and sealed to its end" in log.verify("--service-log", service_log).stdout
    assert set(audit.verify(log.directory, log.public_key).values()) == {0}


@pytest.mark.parametrize("change", CHANGES)
def test_change_is_named_by_file_and_line(log, change):
    at = log.signs[2]
    audit.write(log.file, CHANGES[change](log.lines, at))
    first = log.problems()[0]
    assert (first["chain"], first["file"], first["line"]) == (CHAIN, str(log.file), at + 1)
    assert f"{log.file}:{at + 1}: " in log.verify(status=1).stdout


@pytest.mark.parametrize("call", [2, 7])
@pytest.mark.parametrize("change", CHANGES)
def test_change_with_recomputed_hashes_is_placed_between_seals(log, change, call):
    at = log.signs[call]
    sealed = [seal["heads"][0]["seq"] for seal in audit.records(log.directory, "seal")]
    start = max((seq for seq in sealed if seq <= at), default=0) + 1
    end = min(seq for seq in sealed if seq > at)
    audit.write(log.file, audit.rechained(CHANGES[change](log.lines, at)))
    assert f"records {start} to {end} " in log.problems()[0]["text"]


@pytest.mark.parametrize("names_own_key, text", [(True, "unknown key"), (False, "does not verify")])
def test_seal_by_another_key_is_a_failure(log, names_own_key, text):
    seal = audit.Chain(log.directory, CHAIN).seal(pki.new_key())
    if not names_own_key:
        seal["key"] = audit.fingerprint(log.public_key)
    audit.write(log.file, [*log.lines, audit.line_of(seal)])
    assert text in log.problems()[0]["text"]


@pytest.mark.parametrize("chain", [CHAIN, "supervisor-1"])
def test_deleted_chain_is_missed(log, chain):
    for file in audit.files(log.directory, chain):
        file.unlink()
    [problem] = log.problems()
    assert problem["chain"] == chain and "whole chain is missing" in problem["text"]


def test_cut_tail_is_found_only_with_the_service_log(log, service_log):
    audit.write(log.file, log.lines[:log.signs[7]])
    assert "unsealed tail" in log.verify().stdout
    assert "cut off: the service log" in log.verify("--service-log", service_log, status=1).stdout


def test_torn_last_line_is_only_noted(log):
    log.file.write_bytes(log.file.read_bytes() + log.lines[-1][:99])
    assert "unfinished" in log.verify().stdout
    assert audit.verify(log.directory, log.public_key)[CHAIN] == 0


def test_unfinished_line_within_a_chain_is_a_failure(log):
    audit.Chain(log.directory, CHAIN).rotate()
    log.file.write_bytes(log.file.read_bytes()[:-1])
    assert log.problems()[0]["line"] == len(log.lines)


@pytest.mark.parametrize("chain", ["command-1", "custodian-lab-2", CHAIN])
def test_thief_cannot_have_the_server_seal_a_prune_record(lab, tmp_path, chain):
    lab.serve().stop()
    directory = audit.directory_of(lab)
    audit.Chain(directory, CHAIN).rotate()
    audit.Chain(directory, chain).add("prune", before=FUTURE)
    lab.serve().stop()
    audit.files(directory, CHAIN)[0].unlink()
    assert "retention does not account" in Copy(lab, tmp_path / "copy").problems()[0]["text"]


@pytest.mark.parametrize("chain", ["command-1", "custodian-lab-2", CHAIN])
def test_signature_that_its_writer_never_sealed_is_noted(lab, chain):
    lab.serve().stop()
    directory = audit.directory_of(lab)
    seal = audit.records(directory, "seal")[-1]
    forger = audit.Chain(directory, chain)
    forger.sign()
    forger.add("seal", **{name: seal[name] for name in ("heads", "signed_at", "key", "signature")})
    lab.serve().stop()
    [note] = audit.assert_whole(lab)["notes"]
    assert note.startswith(f"{chain}: 1 signatures")
