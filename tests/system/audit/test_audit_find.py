"""Tracebacks."""

import csv
import io
import json

import pytest

from harness import atis, audit
from harness.programs import stirvault

OTHER = "14155550123"
CALLS = [  # in the order of time, from two chains in turn
    ("2024-03-01T23:59:59.999Z", {}),
    ("2024-03-02T00:00:00.000Z", {"orig": {"tn": OTHER}, "origid": "second"}),
    ("2024-03-02T12:00:00.500Z", {"dest": {"tn": [atis.CALLEE, OTHER]}, "origid": "third"}),
    ("2024-03-03T00:00:00.000Z", {"orig": {"tn": OTHER + "4"}, "origid": OTHER}),
]


def find(directory, *options, status=0):
    return stirvault("audit", "find", "--dir", directory, *options, status=status)


def rows(output):
    return list(csv.DictReader(io.StringIO(output.stdout)))


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    directory = tmp_path_factory.mktemp("log")
    for index, (time, changes) in enumerate(CALLS):
        chain = audit.Chain(directory, f"custodian-hsm-{2 - index % 2}", time)
        chain.add("sign-failed", claims=atis.claims(**changes))
        chain.rotate()
        chain.sign(str(index), **changes)
    return directory


@pytest.mark.parametrize("options, calls", [
    ([], "0123"),
    (["--origid", atis.ORIGID.upper()], "0"),
    (["--origid", atis.ORIGID[:-1]], ""),
    (["--tn", OTHER], "12"),
    (["--tn", "+1-415-555-0123"], "12"),
    (["--tn", OTHER[1:-1]], ""),
    (["--since", "2024-03-02"], "123"),
    (["--until", "2024-03-02"], "012"),
    (["--since", "2024-03-02T13:00:00+01:00", "--until", "1709380800"], "2"),
    (["--tn", OTHER, "--until", "2024-03-02T11:59:59Z"], "1"),
])
def test_conditions_select_signatures_oldest_first(log, options, calls):
    output = find(log, "--json", *options)
    assert "".join(json.loads(line)["request_id"] for line in output.stdout.splitlines()) == calls
    assert ("No signature matches" in output.stderr) == (not calls)


def test_table_and_csv_show_the_call(log):
    heading, row = find(log, "--origid", "third").stdout.splitlines()
    assert heading.split()[:3] == ["TIME", "PPT", "ATTEST"]
    assert row.split() == [CALLS[2][0], "shaken", "A", atis.CALLER, atis.CALLEE, OTHER, "third",
                           "sbc", "carrier", "2"]
    [cells] = rows(find(log, "--origid", "third", "--csv"))
    assert cells.items() >= {"orig": atis.CALLER, "dest": f"{atis.CALLEE} {OTHER}", "seq": "6",
                             "chain": "custodian-hsm-2", "div": ""}.items()


@pytest.mark.parametrize("text, cell", [
    ("=1+1", "'=1+1"), ("+1", "'+1"), ("-1", "'-1"), ("@SUM(A1)", "'@SUM(A1)"), (" =1", "' =1"),
    ('a",=1,"', 'a",=1,"'), ('","origid":"x', '","origid":"x'), ("a\\", "a\\"), ("{é}", "{é}")])
def test_csv_cell_is_never_a_formula_nor_two_cells(tmp_path, text, cell):
    audit.Chain(tmp_path, "custodian-hsm-1").sign(text)
    [cells] = rows(find(tmp_path, "--csv"))
    assert (cells["request_id"], cells["origid"]) == (cell, atis.ORIGID)


@pytest.mark.parametrize("options", [[], ["--csv"]])
@pytest.mark.parametrize("text", ["\t=1", "\r=1", "a\n=1", "\x1b[2J"])
def test_control_characters_reach_neither_terminal_nor_spreadsheet(tmp_path, text, options):
    audit.Chain(tmp_path, "custodian-hsm-1").sign(text)
    lines = find(tmp_path, *options).stdout.splitlines()
    assert len(lines) == 2 and lines[1].isprintable() and '"=' not in lines[1]


@pytest.mark.parametrize("damage", [b"damage", b"x" * 300_000], ids=["short", "long"])
def test_damage_fails_the_search_but_hides_nothing_after_it(tmp_path, damage):
    chain = audit.Chain(tmp_path, "custodian-hsm-1")
    audit.write(chain.file, [damage])
    record = chain.sign()
    output = find(tmp_path, "--json", status=1)
    assert output.json == record and f"{chain.file}:1: " in output.stderr


@pytest.mark.parametrize("options", [["--since", "soon"], ["--tn", "abc"], ["--json", "--csv"]])
def test_bad_question_is_bad_usage(log, options):
    assert not find(log, *options, status=2).stdout


def test_running_server_is_searched_through_its_configuration(lab, server):
    identity = server.sign().identity
    found = lab.run("audit", "find", "--origid", atis.ORIGID, "--json").json
    assert f".{found['signature']};" in identity
