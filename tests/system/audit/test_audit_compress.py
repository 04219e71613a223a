"""`audit.compress`."""

import json
import os
import signal

import pytest

from harness import audit, packed
from harness.load import Load, assert_signs
from harness.programs import run
from harness.wait import wait_for

OLD = "custodian-old-1"
BUSY = {"compress": True, "rotate-kb": 4, "sync-ms": 10, "seal-seconds": 1}
LABEL = b"\x5a\x2a\x4d\x18\x60\0\0\0"


@pytest.fixture
def chain(lab):
    """Has a closed file of several blocks, and one signature after it."""
    chain = audit.Chain(audit.directory_of(lab), OLD)
    for index in range(1500):
        chain.sign(str(index))
    chain.rotate()
    chain.sign("last")
    return chain


def first_file(chain, suffix=""):
    return chain.directory / f"{chain.name}.{1:012}.jsonl{suffix}"


def found(lab, *options, status=0):
    lines = lab.run("audit", "find", "--json", *options, status=status).stdout.splitlines()
    return [json.loads(line)["request_id"] for line in lines]


def test_closed_files_unpack_to_the_same_bytes_and_read_the_same(lab, chain):
    before, calls = packed.contents(chain.directory), found(lab)
    first_file(chain).chmod(0o640)
    packed.compress(lab, chain)
    assert packed.contents(chain.directory).items() >= before.items()
    assert chain.file.exists() and first_file(chain, ".zst").stat().st_mode & 0o777 == 0o640
    assert found(lab) == calls
    assert lab.run("audit", "verify", "--json").json["signatures"] == len(calls)


def test_nothing_is_compressed_unasked_but_a_draft_is_removed(lab, chain):
    (chain.directory.parent / "locks").mkdir(exist_ok=True)
    (chain.directory / ".compressing").write_bytes(b"half")
    lab.serve().stop()
    assert {file.suffix for file in chain.directory.iterdir()} == {".jsonl"}


@pytest.mark.parametrize("left", ["a draft", "both forms", "half a .zst"])
def test_what_a_crash_leaves_is_read_once_and_tidied(lab, chain, left):
    plain, calls = first_file(chain).read_bytes(), found(lab)
    packed.compress(lab, chain)
    first_file(chain).write_bytes(plain)
    if left == "a draft":
        first_file(chain, ".zst").rename(chain.directory / ".compressing")
    elif left == "half a .zst":
        os.truncate(first_file(chain, ".zst"), first_file(chain, ".zst").stat().st_size // 2)
    assert found(lab) == calls
    packed.compress(lab, chain)
    assert packed.unpack(first_file(chain, ".zst")) == plain
    assert not (chain.directory / ".compressing").exists()


def test_compressed_file_with_other_records_is_never_overwritten(lab, chain):
    run("zstd", "-q", chain.file, "-o", first_file(chain, ".zst"))
    lab.config["audit"] = {"compress": True}
    lab.serve().wait_for_event("audit-compress-failed")
    assert packed.unpack(first_file(chain, ".zst")) == chain.file.read_bytes()
    assert first_file(chain).exists()


def test_damage_is_never_taken_for_a_short_file(lab, chain):
    packed.compress(lab, chain)
    file = first_file(chain, ".zst")
    ours = file.read_bytes()
    file.with_name("copy").write_bytes(packed.unpack(file))
    run("zstd", "-q", "--rm", file.with_name("copy"))
    theirs = file.with_name("copy.zst").read_bytes()

    def flipped(data, at):
        return data[:at] + bytes([data[at] ^ 1]) + data[at + 1:]

    for damaged in (b"", ours[:50], ours[:104], ours[:ours.rindex(LABEL)], ours[:-1], ours + b"x",
                    flipped(ours, 60), flipped(ours, 160), flipped(ours, 1000), theirs[:-1],
                    flipped(theirs, 1000)):
        file.write_bytes(damaged)
        assert found(lab, status=1)[-1] == "last"
        assert file.name in lab.run("audit", "verify", status=1).stdout


def test_log_compressed_by_hand_is_read_and_written_on(lab, server):
    assert_signs(server, lab.public_key)
    server.stop()
    directory = audit.directory_of(lab)
    before = packed.contents(directory)
    run("zstd", "-q", "--rm", *directory.glob("*.jsonl"))
    server = lab.serve()
    assert_signs(server, lab.public_key)
    server.stop()
    assert packed.contents(directory).items() > before.items()
    assert lab.run("audit", "verify", "--json").json["signatures"] == 2


def test_readers_and_kills_beside_two_custodians_lose_and_double_nothing(lab):
    lab.config["audit"] = BUSY
    lab.config["tokens"][0]["processes"] = 2
    directory = audit.directory_of(lab)
    server = lab.serve()
    with Load(server, lab.public_key, clients=2, may_fail=True) as load:
        seen = []
        for _ in range(3):
            count = len(list(directory.glob("*.zst")))
            wait_for(lambda: len(list(directory.glob("*.zst"))) > count, "compression")
            lines = lab.run("audit", "find", "--json").stdout.splitlines()
            assert len(set(lines)) == len(lines) and set(lines) >= set(seen)
            seen = lines
            started = len(server.events("child-started"))
            os.kill(server.child("custodian"), signal.SIGKILL)
            wait_for(lambda: len(server.events("child-started")) > started, "a new custodian")
            load.advance()
    server.stop()
    signatures = sum(text.count(b'"event":"sign"') for text in packed.contents(directory).values())
    assert lab.run("audit", "verify", "--json").json["signatures"] == signatures >= len(seen)
