"""A search reads only what its period can touch, and misses nothing when the clock has stepped."""

import json

import pytest

from harness import audit, packed
from harness.programs import run, stirvault

CHAIN = "custodian-old-1"
FILES = [  # each is the times that the clock showed, in turn
    ["2024-03-01T10:00", "2024-03-01T03:00", "2024-03-01T22:00", "2024-03-01T11:00"],
    ["2024-03-01T12:00", "2024-03-02T00:00"],
    ["2024-03-02T00:01", "2026-03-02T09:00"],
    ["2026-03-02T09:01", "2024-03-02T09:02"],
    ["2024-03-02T09:03", "2020-01-01T00:00"],
    ["2024-03-05T08:00"],
]
PADDING = "x" * 70_000


def fill(chain, files, **promise):
    for times in files:
        chain.time = f"{times[0]}:00.000Z"
        if chain.last["seq"]:
            chain.file = chain.directory / f"{chain.name}.{chain.last['seq'] + 1:012}.jsonl"
            chain.add("rotate", after=chain.last["time"], **promise)
        else:
            chain.add("start")
        for time in times:
            chain.time = f"{time}:00.000Z"
            chain.add("sign-refused", reason=PADDING)
            chain.sign(time)
    return chain


def find(directory, minute, *options, status=0):
    output = stirvault("audit", "find", "--dir", directory, "--json", "--since", f"{minute}:00Z",
                       "--until", f"{minute}:59Z", *options, status=status)
    return [json.loads(line)["request_id"] for line in output.stdout.splitlines()]


def spoil(file):
    """Puts damage in the middle, which any search that reads it reports."""
    lines = audit.lines(file)
    audit.write(file, [lines[0], b"damage", *lines[1:]])


@pytest.mark.parametrize("form", ["plain", "compressed", "compressed by hand"])
def test_every_record_is_found_however_the_clock_stepped(lab, form):
    chain = fill(audit.Chain(audit.directory_of(lab), CHAIN), FILES)
    if form == "compressed":
        packed.compress(lab, chain)
    elif form == "compressed by hand":
        run("zstd", "-q", "--rm", *audit.files(chain.directory, CHAIN)[:-1])
    for time in sum(FILES, []):
        assert find(chain.directory, time) == [time]


def test_files_of_other_days_are_not_read(tmp_path):
    fill(audit.Chain(tmp_path, CHAIN), FILES)
    for file in audit.files(tmp_path)[:2]:
        spoil(file)
    assert find(tmp_path, FILES[3][1]) == [FILES[3][1]]
    assert find(tmp_path, FILES[3][1], "--read-all", status=1) == [FILES[3][1]]


def test_ordered_files_of_the_same_day_are_not_read(tmp_path):
    hours = [[f"2024-03-01T{hour}:00", f"2024-03-01T{hour}:50"] for hour in (10, 11, 12)]
    fill(audit.Chain(tmp_path, CHAIN), hours, ordered=True)
    spoil(audit.files(tmp_path)[1])
    assert find(tmp_path, hours[2][0]) == [hours[2][0]]
    assert find(tmp_path, hours[1][1], status=1) == [hours[1][1]]


def test_moment_on_another_date_is_found_by_reading_all_or_once_compressed(lab):
    away = "2031-01-01T00:00"
    chain = fill(audit.Chain(audit.directory_of(lab), CHAIN),
                 [["2024-03-01T10:00", away, "2024-03-01T10:01"], ["2024-03-01T11:00"]])
    assert find(chain.directory, away, "--read-all") == [away]
    packed.compress(lab, chain)
    assert find(chain.directory, away) == [away]


def test_record_that_fails_its_hash_is_withheld_and_fails_the_search(tmp_path):
    chain = audit.Chain(tmp_path, CHAIN)
    chain.sign("edited")
    record = chain.sign("honest")
    chain.file.write_bytes(chain.file.read_bytes().replace(b"edited", b"Edited"))
    output = stirvault("audit", "find", "--dir", tmp_path, "--json", status=1)
    assert output.json == record
    assert f"{chain.file}:1: " in output.stderr and "hash" in output.stderr
