"""A traceback that may be incomplete says so."""

import json
import subprocess
import time

import pytest

from harness import audit, packed
from harness.load import assert_signs
from harness.programs import STIRVAULT, run
from harness.wait import wait_for

CHAIN = "custodian-old-1"


def date(days_ago):
    return time.strftime("%Y-%m-%d", time.gmtime(time.time() - days_ago * 86400))


@pytest.fixture
def chain(lab):
    """Four files, each large enough to be passed over, with calls named for their age in days."""
    chain = audit.Chain(audit.directory_of(lab), CHAIN)
    for age in (40, 30, 20, 10):
        chain.time = f"{date(age)}T12:00:00.000Z"
        chain.rotate() if chain.last["seq"] else chain.add("start")
        chain.sign(str(age))
        chain.add("sign-refused", reason="x" * 70_000)
    return chain


def find(lab, *options, status=0):
    output = lab.run("audit", "find", "--json", *options, status=status)
    calls = [int(json.loads(line)["request_id"]) for line in output.stdout.splitlines()]
    return calls, output.stderr


@pytest.mark.parametrize("how", ["deleted", "emptied", "renamed", "compressed", "by hand"])
def test_missing_file_fails_only_the_periods_that_it_could_touch(lab, chain, how):
    if how == "compressed":
        packed.compress(lab, chain)
    elif how == "by hand":
        run("zstd", "-q", "--rm", *audit.files(chain.directory, CHAIN))
    assert find(lab) == ([40, 30, 20, 10], "")
    file = audit.files(chain.directory, CHAIN)[1]
    file.rename(f"{file}.1" if how == "renamed" else lab.directory / "away")
    if how == "emptied":
        file.touch()
    calls, said = find(lab, status=1)
    assert calls == [40, 20, 10] and f"{CHAIN} lacks records 4 to 6" in said
    assert "No signature" not in find(lab, "--since", date(30), "--until", date(30), status=1)[1]
    assert find(lab, "--since", date(25))[0] == [20, 10]
    assert find(lab, "--until", date(45))[0] == []


@pytest.mark.parametrize("line", [0, 1, 2])
def test_line_that_has_gone_is_named(lab, chain, line):
    file = audit.files(chain.directory, CHAIN)[1]
    audit.write(file, [each for index, each in enumerate(audit.lines(file)) if index != line])
    assert f"records {4 + line} to {4 + line}," in find(lab, status=1)[1]
    find(lab, "--since", date(15))


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("creates", [False, True])
def test_end_that_was_renamed_as_logrotate_does_is_named(lab, chain, count, creates):
    for file in audit.files(chain.directory, CHAIN)[-count:]:
        file.rename(f"{file}.1")
        if creates:
            file.touch()
    calls, said = find(lab, status=1)
    assert calls == [40, 30, 20][:4 - count] and f"{chain.file.name}.1" in said


def test_spare_copy_and_the_empty_file_of_a_crash_are_no_gap(lab, chain):
    chain.file.with_suffix(".jsonl.found-1").write_bytes(chain.file.read_bytes())
    (chain.directory / f"{CHAIN}.{13:012}.jsonl").touch()
    assert find(lab) == ([40, 30, 20, 10], "")


def test_start_may_be_missing_only_as_far_as_retention_goes(lab, chain):
    audit.files(chain.directory, CHAIN)[0].unlink()
    assert "records 1 to 3" in find(lab, status=1)[1]
    find(lab, "--since", date(35))
    run(STIRVAULT, "audit", "find", "--dir", chain.directory)
    for days, status in ((35, 0), (45, 1)):
        lab.config["audit"] = {"retention-days": days}
        assert find(lab, status=status)[0] == [30, 20, 10]
    chain.add("prune", before=f"{date(35)}T00:00:00.000Z")
    find(lab)


@pytest.mark.parametrize("fault", ["clock ahead", "edited"])
def test_prune_that_cannot_be_right_explains_no_gap(lab, chain, fault):
    audit.files(chain.directory, CHAIN)[0].unlink()
    if fault == "clock ahead":
        chain.time = f"{date(-730)}T12:00:00.000Z"
    chain.add("prune", before=f"{date(-700 if fault == 'clock ahead' else 45)}T00:00:00.000Z")
    chain.file.write_text(chain.file.read_text().replace(date(45), date(35)))
    assert "records 1 to 3" in find(lab, status=1)[1]


@pytest.mark.parametrize("days, status", [(15, 0), (35, 1)])
def test_files_that_go_during_a_search_fail_it_unless_they_had_expired(lab, chain, days, status):
    lab.config["audit"] = {"retention-days": days}
    first, second, *_ = audit.files(chain.directory, CHAIN)
    start, call, _ = audit.lines(first)
    audit.write(first, [start, *[call] * 5000])  # more than a pipe holds
    command = [STIRVAULT, "audit", "find", "--json", "-c", lab.save()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        first.unlink()
        second.unlink()
        assert json.loads(process.stdout.readlines()[-1])["request_id"] == "10"
    assert process.returncode == status


def test_log_that_a_server_has_pruned_is_whole(lab, chain):
    lab.config["audit"] = {"retention-days": 25}
    server = lab.serve()
    assert_signs(server, lab.public_key)
    first = chain.directory / f"{CHAIN}.{4:012}.jsonl"
    wait_for(lambda: not first.exists(), "the pruning")
    assert len(lab.run("audit", "find", "--json").stdout.splitlines()) == 3


def test_no_log_is_no_answer(lab, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "holds no log" in find(lab, "--dir", tmp_path / "empty", status=1)[1]
    assert "no custodian" in find(lab)[1]
