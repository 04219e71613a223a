"""`audit find --warehouse` and `audit verify --warehouse`, as a user who may only read."""

import csv
import hashlib
import io
import json
import shutil

import pytest
import yaml

from harness import atis, audit, pki
from harness.clickhouse import ClickHouse
from harness.programs import stirvault

CHAIN = "custodian-hsm-1"
OTHER = "14155550123"
HOSTILE = "x') OR 1=1 --"
KEY = pki.new_key()
COLUMNS = ["node", "chain", "seq", "hash", "time", "event", "orig", "dest", "diverted", "origid",
           "record"]


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    with ClickHouse(tmp_path_factory.mktemp("reading") / "clickhouse") as house:
        house.run("SYSTEM STOP MERGES")
        yield house


class Node:
    """A state directory, and a configuration with nothing but the warehouse."""

    def __init__(self, house, directory, name="east", database=None):
        self.house, self.directory = house, directory / name
        self.settings = house.settings(name, database)
        self.database = self.settings["database"]
        self.table = f"{self.database}.audit_records"
        self.log = self.directory / "audit"
        self.chain = audit.Chain(self.log, CHAIN, "2024-03-01T00:00:00.000Z")
        (self.directory / "key.pem").write_bytes(audit.public_pem(KEY.public_key()))

    def run(self, *words, user=ClickHouse.READER, **options):
        config = self.directory / "stirvault.yaml"
        config.write_text(yaml.safe_dump({"state-dir": str(self.directory),
                                          "audit": {"warehouse": self.settings | {"user": user}}}))
        return stirvault("audit", *words, "-c", config, **options)

    def ship(self, **options):
        self.run("ship", user=ClickHouse.USER, **options)

    def find(self, *words, **options):
        return self.run("find", "--warehouse", *words, **options)

    def verify(self, *words, status=0):
        return self.run("verify", "--warehouse", "--key", self.directory / "key.pem", "--json",
                        *words, status=status).json

    def problems(self, *words):
        return [(each["kind"], each["seq"], each["through"])
                for each in self.verify(*words, status=1)["problems"]]

    def sign_daily(self, days):
        """Each day has a file of a `start` or `rotate`, two signatures and a seal."""
        for day in days:
            self.chain.time = f"2024-03-{day:02}T12:00:00.000Z"
            self.chain.rotate() if self.chain.last["seq"] else self.chain.add("start")
            self.chain.sign(f"{day}a")
            self.chain.sign(f"{day}b")
            self.chain.seal(KEY)
        return self

    def variant(self, *selections):
        """Moves to a new database, with the rows of each (condition, changed columns)."""
        database = self.house.settings("")["database"]
        self.house.run(f"CREATE DATABASE {database}")
        self.house.run(f"CREATE TABLE {database}.audit_records AS {self.table}")
        self.house.run("SYSTEM STOP MERGES")
        for condition, changes in selections:
            self.house.run(f"INSERT INTO {database}.audit_records ({','.join(COLUMNS)}) SELECT "
                           f"{','.join(changes.get(name, name) for name in COLUMNS)} "
                           f"FROM {self.table} WHERE {condition}")
        self.settings["database"] = database
        return self

    def altered(self, seq, **changes):
        return self.variant((f"seq != {seq}", {}), (f"seq = {seq}", changes))

    def with_forgery(self, seq, old, new, **changes):
        """Adds a changed copy of a record, with a hash that suits it."""
        [record] = [each for each in audit.records(self.log) if each["seq"] == seq]
        hashed = audit.line_of(record).rpartition(audit.HASH_MEMBER)[0].replace(old, new)
        digest = hashlib.sha256(hashed).hexdigest()
        line = hashed + audit.HASH_MEMBER + digest.encode() + b'"}'
        return self.variant(("1", {}), (f"seq = {seq}", changes | {
            "hash": f"'{digest}'", "record": f"unhex('{line.hex()}')"}))


def requests(output):
    return [json.loads(line)["request_id"] for line in output.stdout.splitlines()]


def test_a_search_of_the_fleet_gives_what_each_node_would(house, tmp_path):
    east = Node(house, tmp_path)
    west = Node(house, tmp_path, "west", east.database)
    for index, (node, time, changes) in enumerate([
            (west, "01T23:59:59.998", {}),
            (east, "01T23:59:59.999", {"dest": {"tn": [OTHER]}, "origid": HOSTILE}),
            (west, "02T00:00:00.000", {"orig": {"tn": OTHER}, "origid": "Second"}),
            (east, "02T12:00:00.500", {"dest": {"tn": [atis.CALLEE, OTHER]}}),
            (west, "02T12:00:01.000", {"div": {"hi": "1.1", "tn": OTHER}}),
            (east, "03T00:00:00.000", {"orig": {"tn": OTHER + "4"}, "origid": OTHER})]):
        node.chain.time = f"2024-03-{time}Z"
        node.chain.add("sign-failed", claims=atis.claims(**changes))
        node.chain.sign(str(index), **changes)
    east.ship()
    west.ship()
    east.variant(("1", {}), ("seq > 2", {}))

    for options, calls in [
            ([], "012345"), (["--tn", "+1-415-555-0123"], "1234"), (["--tn", OTHER[1:-1]], ""),
            (["--origid", "sECOND"], "2"), (["--origid", HOSTILE], "1"), (["--origid", "'"], ""),
            (["--origid", atis.ORIGID, "--tn", OTHER], "34"), (["--since", "2024-03-02"], "2345"),
            (["--until", "2024-03-02"], "01234"), (["--since", "2200-01-01"], ""),
            (["--since", "2024-03-02T13:00:00+01:00", "--until", "1709380800"], "3")]:
        found = east.find("--json", *options)
        assert "".join(requests(found)) == calls, options
        assert sorted(found.stdout.splitlines()) == [
            f'{{"node":"{node.settings["node"]}",{line[1:]}' for node in (east, west)
            for line in node.run("find", "--json", *options).stdout.splitlines()]
        assert ("No signature matches" in found.stderr) == (not calls)
        assert (f"west: the copy of {CHAIN} reaches from 2024-03-01T23:59:59Z to "
                "2024-03-02T12:00:01Z") in found.stderr

    for form, split in [([], lambda text: [line.split() for line in text.splitlines()]),
                        (["--csv"], lambda text: list(csv.reader(io.StringIO(text))))]:
        heading, row = split(west.run("find", "--origid", "second", *form).stdout)
        assert split(east.find("--origid", "second", *form).stdout) == [
            ["node" if form else "NODE", *heading], ["west", *row]]


def test_more_than_a_page_comes_once_and_in_order(house, tmp_path):
    node = Node(house, tmp_path)
    for index in range(8500):
        node.chain.time = f"2024-03-01T00:00:{max(0, index - 4200) // 1000:02}.000Z"
        node.chain.add("sign", request_id=index)
    node.ship()
    node.variant(("1", {}), ("seq > 2", {}))
    assert requests(node.find("--json")) == list(range(8500))
    assert node.verify()["records"] == node.verify("--node", "east")["records"] == 8500


def test_a_second_with_too_many_matches_to_list(house, tmp_path):
    node = Node(house, tmp_path)
    for index in range(8400):
        node.chain.time = f"2024-03-01T00:00:0{(index >= 50) + (index >= 8350)}.000Z"
        node.chain.add("sign", request_id=index)
    node.ship()
    assert requests(node.find("--json")) == list(range(8400))


def test_a_search_names_the_forgeries_that_it_can_see(house, tmp_path):
    node = Node(house, tmp_path).sign_daily([1, 2, 3])
    node.ship()
    assert "two histories" not in node.variant(("1", {}), ("1", {})).find().stderr

    found = node.with_forgery(6, b'"2a"', b'"forged"').find("--json")
    assert {"2a", "forged"} < set(requests(found))
    assert "two histories within records 6 to 6" in found.stderr
    assert "two histories" not in node.find("--since", "2024-03-03").stderr

    for old, new, changes, complaint in [
            (CHAIN.encode(), b"command-1", {"chain": "'command-1'"}, "outside a custodian's"),
            (b'"2a"', b'"2a"}\n{"request_id":"forged"', {}, "bytes that no record can have")]:
        found = node.with_forgery(6, old, new, **changes).find("--json", status=1)
        assert requests(found) == ["1a", "1b", "2a", "2b", "3a", "3b"] and complaint in found.stderr


def test_a_clock_that_ran_ahead_does_not_hide_a_lag(house, tmp_path):
    east = Node(house, tmp_path).sign_daily([1, 30, 2])
    west = Node(house, tmp_path, "west", east.database).sign_daily([1, 2, 3, 4])
    east.ship()
    west.ship()
    first, second = east.find().stderr.splitlines()
    assert first.endswith("03-30T12:00:00Z, but its last record is from 2024-03-02T12:00:00Z")
    assert second.endswith("to 2024-03-04T12:00:00Z")


def test_a_search_never_gives_a_false_no(house, tmp_path):
    node = Node(house, tmp_path).sign_daily([1, 2, 3])
    assert "HTTP 404" in node.find(status=1).stderr
    node.ship()
    assert "not both" in node.find("--dir", node.log, status=2).stderr
    assert "holds no custodian's records" in node.variant().find(status=1).stderr

    for changes, complaint in [({"record": "replaceOne(record, 'sbc', 'pbx')"}, "its own hash"),
                               ({"orig": f"'{OTHER}'"}, "its columns"),
                               ({"time": "time + 1"}, "its columns"),
                               ({"record": "'junk'", "event": "''"}, "lacks records 6 to 6")]:
        found = node.altered(6, **changes).find("--json", status=1)
        assert requests(found) == ["1a", "1b", "2b", "3a", "3b"] and complaint in found.stderr

    # The doubled rows make up the count, and the sum.
    node.variant(("seq NOT IN (6, 7)", {}), ("seq IN (5, 8)", {}))
    assert "lacks records 6 to 7" in node.find("--tn", OTHER, status=1).stderr
    assert requests(node.find("--json", "--since", "2024-03-03")) == ["3a", "3b"]
    node.find("--since", "2024-03-03", "--read-all", status=1)

    assert "lacks records 1 to 4" in node.variant(("seq > 4", {})).find(status=1).stderr
    node.find("--since", "2024-03-02")


def test_a_log_is_held_against_its_copy(house, tmp_path):
    node = Node(house, tmp_path).sign_daily([1, 2, 3])
    node.ship()
    report = node.verify()
    assert report["verdict"] == "whole" and report["copy"] == {"node": "east", "alone": False}
    node.sign_daily([4])
    assert f"{CHAIN}: records 13 to 16: not shipped yet" in node.verify()["notes"]

    edited = {"record": "replaceOne(record, 'sbc', 'pbx')"}
    assert node.altered(6, **edited).problems() == [("copy-altered", 6, 6)]
    assert node.altered(6, orig="''").problems() == [("copy-altered", 6, 6)]
    assert node.variant(("1", {}), ("seq = 6", edited)).problems() == [("copy-altered", 6, 6)]
    assert node.variant(("seq NOT IN (1, 6, 7)", {})).problems() == [
        ("copy-hole", 1, 1), ("copy-hole", 6, 7)]

    node.settings["database"] = node.database
    for file in audit.files(node.log)[2:]:
        file.unlink()
    node.run("verify", "--key", node.directory / "key.pem")
    assert node.problems() == [("copy-longer", 9, 12)]
    node.chain = audit.Chain(node.log, CHAIN)
    node.sign_daily([5])
    assert node.problems() == [("copy-differs", 9, 12)]

    twin = Node(house, tmp_path / "twin")
    shutil.copytree(node.log, twin.log, dirs_exist_ok=True)
    twin.ship()
    house.run(f"INSERT INTO {node.table} SELECT * FROM {twin.table}")
    assert node.problems() == node.problems("--node", "east") == [("copy-forked", 9, 12)]


def test_a_lost_node_is_proved_from_its_copy(house, tmp_path):
    node = Node(house, tmp_path).sign_daily([1, 2, 3])
    command = audit.Chain(node.log, "command-1")
    command.add("key-generated")
    node.chain.add("prune", before="2024-03-02T00:00:00.000Z", through={CHAIN: 4})
    node.chain.seal(KEY, command)
    node.chain.sign("unsealed")
    node.ship()
    audit.files(node.log, CHAIN)[0].unlink()
    on_disk = node.verify()
    assert any("records 1 to 4: only in the copy" in note for note in on_disk["notes"])
    assert node.variant(("seq != 3", {})).problems() == [("copy-hole", 3, 3)]

    shutil.rmtree(node.log)
    report = node.variant((f"seq > 4 OR chain != '{CHAIN}'", {})).verify()
    assert report["copy"]["alone"] and report["chains"] == on_disk["chains"]
    assert report["unsealed"] == 1 and len(requests(node.find("--json"))) == 5
    assert node.problems("--max-unsealed", 0) == [("unsealed", 14, 14)]
    keyless = node.run("verify", "--warehouse", status=1).stdout
    assert "unknown key" in keyless and "Only the warehouse's copy of east" in keyless

    elsewhere = Node(house, tmp_path, "desk", node.database)
    assert elsewhere.verify("--node", "east")["records"] == 16
    assert "no record of the node" in elsewhere.run(
        "verify", "--warehouse", "--node", HOSTILE, status=1).stderr
    elsewhere.run("verify", "--node", "east", status=2)

    assert node.variant(("seq != 7", {})).problems() == [("order", 7, 7)]
    assert node.variant((f"seq > 8 OR chain != '{CHAIN}'", {})).problems() == [("missing", 1, 8)]
    assert node.variant((f"chain = '{CHAIN}'", {})).verify(status=1)["verdict"] == "cannot-tell"
    [problem] = node.altered(7, record="replaceOne(record, 'sbc', 'pbx')").verify(
        status=1)["problems"]
    assert (problem["file"], problem["line"]) == (f"east/{CHAIN}.000000000005.jsonl", 3)


def test_a_real_servers_log_with_acknowledged_damage(house, lab):
    server = lab.serve()
    assert server.post(atis.SIGNING, atis.signing_request()).status == 200
    server.stop()
    [file] = audit.files(audit.directory_of(lab), "custodian-*")
    file.write_bytes(file.read_bytes().replace(atis.CALLER.encode(), OTHER.encode()))
    lab.run("audit", "acknowledge", "--reason", "a bad disk", "--yes")
    lab.config.setdefault("audit", {})["warehouse"] = house.settings("east")
    lab.run("audit", "ship", status=1)
    for words in [], ["--node", "east"]:
        report = lab.run("audit", "verify", "--warehouse", "--json", *words).json
        assert report["verdict"] == "acknowledged"
