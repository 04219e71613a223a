"""`audit ship`: every line reaches the warehouse once, whatever happens on the way."""

import contextlib
import gzip
import json
import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import atis, audit, pki
from harness.clickhouse import ClickHouse
from harness.shipping import CHAIN, Node, Relay, Shipper, compress
from harness.wait import TIMEOUT, wait_for


@pytest.fixture(scope="module")
def clickhouse(tmp_path_factory):
    with ClickHouse(tmp_path_factory.mktemp("ship") / "clickhouse") as clickhouse:
        yield clickhouse


@pytest.fixture
def node(tmp_path, clickhouse):
    return Node(tmp_path / "east", clickhouse).prepare()


@pytest.fixture
def relay(tmp_path, node):
    with Relay(tmp_path / "relay", node.clickhouse) as relay:
        (node.directory / "ca.pem").write_bytes(pki.pem(relay.web_ca.root))
        node.warehouse |= {"url": relay.origin, "tls-ca-file": "ca.pem"}
        yield relay


def append(file, text):
    with open(file, "ab") as stream:
        stream.write(text)


def test_lines_arrive_once_through_rotation_compression_and_a_torn_end(node):
    chain = node.chain(2)
    chain.sign("é'\\\t", orig={"tn": "0012"}, dest={"tn": ["01", "02"], "uri": ["sip:a@b"]},
               div={"hi": "1.2", "tn": "03"})
    node.chain(name="command-1").add("check")
    assert node.ship().stdout == "Shipped 4 records.\n"
    assert node.clickhouse.rows(
        f"SELECT orig, dest, diverted, origid, toUInt32(time) FROM {node.table()} WHERE seq = 3"
    ) == [["0012", ["01", "02", "sip:a@b"], "03", atis.claims()["origid"], 1577836800]]

    for signs_first in (True, False):
        closed = chain.file
        if signs_first:
            chain.sign()
        chain.rotate()
        compress(closed)
        assert node.ship().stdout.startswith(f"Shipped {1 + signs_first} record")

    chain.sign()
    whole = chain.file.read_bytes()
    chain.file.write_bytes(whole[:-40] + bytes(300000))
    assert node.ship().stdout == "Shipped 0 records.\n"
    chain.file.write_bytes(whole)
    assert node.ship().stdout == "Shipped 1 record.\n"
    shutil.rmtree(node.directory / "state" / "shipped")
    node.config["tokens"] = "not read"
    assert node.ship().stdout == "Shipped 0 records.\n"
    assert node.shipped() == node.lines()


def test_an_insert_counts_once_whenever_it_runs(node, relay):
    def killed_after(forward):
        answer = forward()
        shipper.process.kill()
        return answer

    def killed_before(forward):
        late.append(forward)
        shipper.process.kill()
        return 500, b""

    late = []
    for hook in (killed_after, killed_before):
        node.chain(3)
        started = threading.Event()
        relay.on_insert = lambda forward: started.wait() and hook(forward)
        with Shipper(node.save()) as shipper:
            started.set()
            assert shipper.process.wait(TIMEOUT) == -signal.SIGKILL
        node.chain(1)
        node.ship()
    assert late[0]()[0] == 200
    assert node.shipped() == node.lines()

    # Between the shipper's question and its insert, another ships; then the table is emptied.
    for meanwhile in (node.ship, lambda: node.clickhouse.run(f"TRUNCATE TABLE {node.table()}")):
        node.chain(2)
        relay.on_insert = lambda forward: (meanwhile(), forward())[1]
        node.ship()
        assert node.shipped() == node.lines()


def test_an_insert_waits_for_the_one_before_it(node, relay):
    def behind_another(forward):
        name = f"ship/{node.warehouse['database']}/east/{CHAIN}"
        with ThreadPoolExecutor() as pool:
            other = pool.submit(relay.post, f"/?query_id={name}", b"SELECT sleep(1)", {
                "X-ClickHouse-User": ClickHouse.USER, "X-ClickHouse-Key": node.clickhouse.password})
            wait_for(lambda: other.done() or [name] in node.clickhouse.rows(
                "SELECT query_id FROM system.processes"), "the other statement")
            return forward()

    node.chain(2)
    relay.on_insert = behind_another
    assert node.ship().stdout == "Shipped 2 records.\n"
    assert node.shipped() == node.lines()


def test_marks_go_with_their_files(node):
    files = [node.chain(1, f"command-{number}").file for number in (1, 2)]
    node.ship()
    marks = node.directory / "state" / "shipped"
    for mark in marks.iterdir():
        os.utime(mark, (0, 0))
    files[0].unlink()
    node.ship()
    assert sorted(os.listdir(marks)) == [f"{files[1].stem}.json", "progress.json"]

    marks.symlink_to(marks.rename(node.directory / "elsewhere"))
    (marks / "other.json").touch()
    os.utime(marks / "other.json", (0, 0))
    node.ship()
    assert (marks / "other.json").exists()


def test_records_are_shipped_even_if_no_mark_can_be_written(node):
    for number in (1, 2):
        node.chain(2, f"command-{number}")
    (node.directory / "state" / "shipped").touch()
    assert "cannot write" in node.ship(status=1).stderr
    assert node.shipped() == node.lines()


def test_an_insert_keeps_within_100_partitions(node, relay):
    def counted(forward):
        answer = forward()
        first.append(len(node.shipped()))
        return answer

    chain, first = node.chain(), []
    for month in range(101):
        chain.time = f"{1970 + month // 12}-{1 + month % 12:02}-15T00:00:00.000Z"
        chain.sign()
    relay.on_insert = counted
    node.ship()
    assert first[0] <= 100 and node.shipped() == node.lines()


def test_a_node_that_only_verifies(node):
    state, records = node.directory / "state", node.directory / "calls.jsonl"
    node.config["verify"] = {"record-file": records.name}
    shutil.rmtree(state)
    records.write_text("{}\n")
    assert "state/audit" in node.ship(status=1).stderr and not state.exists()
    state.mkdir()
    records.unlink()
    os.mkfifo(records)
    assert "not a regular file" in node.ship(status=1).stderr
    assert not (state / "shipped" / "progress.json").exists()
    records.unlink()
    records.touch()
    node.ship()
    assert (state / "shipped" / "progress.json").exists()


def test_a_file_that_is_emptied_and_refilled_under_the_shipper(node, relay):
    def lines(name):
        return [json.dumps({name: number, "x": "x" * 100000}).encode() for number in range(92)]

    def copy_and_truncate(forward):
        shutil.copy(live, live.with_suffix(".jsonl.1"))
        audit.write(live, lines("new"))
        return forward()

    node.config["verify"] = {"record-file": "calls.jsonl"}
    live = node.directory / "calls.jsonl"
    audit.write(live, lines("old"))  # more than one batch
    relay.on_insert = copy_and_truncate
    node.ship()
    assert node.clickhouse.rows(
        f"SELECT count(), uniqExact(hash) FROM {node.table('verification_records')}"
    ) == [["184", "184"]]


def test_shippers_side_by_side_while_the_file_is_compressed(node, relay):
    chain = node.chain(1)
    for _ in range(90):  # more than one batch
        chain.add("note", text="x" * 100000)
    closed = chain.file
    chain.rotate()
    relay.on_insert = lambda forward: (compress(closed), forward())[1]
    with contextlib.ExitStack() as stack:
        config = node.save()
        for shipper in [stack.enter_context(Shipper(config)) for _ in range(2)]:
            assert shipper.process.wait(TIMEOUT) == 0
    assert node.clickhouse.rows(f"SELECT count(), uniqExact(seq) FROM {node.table()}") == [
        ["92", "92"]]


def test_failures_name_their_cause(node, relay):
    node.chain(1)
    relay.on_insert = lambda _: (502, f"bad key {node.clickhouse.password}".encode())
    assert "HTTP 502: bad key" in node.ship(status=1).stderr
    (node.directory / "wrong").write_text("not-the-password")
    (node.directory / "other.pem").write_bytes(pki.pem(pki.Authority().root))
    good = dict(node.warehouse)
    for changes, status, cause in [({"tls-ca-file": "other.pem"}, 1, "certificate"),
                                   ({"password-file": "wrong"}, 1, "Wrong password"),
                                   ({"password-file": "absent"}, 2, "password-file")]:
        node.config["audit"]["warehouse"] = good | changes
        output = node.ship(status=status)
        assert cause in output.stderr and output.stdout == ""
    del node.config["audit"]
    assert "audit.warehouse is not configured" in node.ship(status=2).stderr
    assert node.shipped() == []


def test_a_restored_warehouse_and_other_histories(node, tmp_path):
    chain = node.chain(3)
    shutil.copytree(node.directory, tmp_path / "backup")
    chain.sign()
    chain.rotate()
    node.ship()
    for sql in (f"CREATE TABLE {node.table('old')} AS {node.table()}",
                f"INSERT INTO {node.table('old')} (node, chain, seq, hash, time, record) SELECT "
                f"node, chain, seq, hash, time, record FROM {node.table()} WHERE seq < 3",
                f"DROP TABLE {node.table()}",
                f"RENAME TABLE {node.table('old')} TO {node.table()}"):
        node.clickhouse.run(sql)
    output = node.ship()
    assert output.stdout == "Shipped 3 records.\n" and "no longer has" in output.stderr

    everything = set(node.lines())
    shutil.copytree(node.directory / "state" / "shipped", tmp_path / "backup" / "state" / "shipped",
                    dirs_exist_ok=True)
    for name, first in (("backup", 4), ("namesake", 1)):
        other = Node(tmp_path / name, node.clickhouse, **node.warehouse)
        other.chain(3)
        assert f"another record {first} of {CHAIN}" in other.ship(status=1).stderr
        everything |= set(other.lines())
        assert node.shipped() == sorted(everything)


def test_damage_is_reported_and_stops_nothing(node):
    chain = node.chain(4)
    first, sound = chain.file, audit.lines(chain.file)
    chain.rotate()
    second = chain.file
    chain.rotate()
    damaged = [sound[0], sound[1].replace(b"sbc", b"pbx"), b"\xff\r\0--", *sound[2:]]
    audit.write(first, damaged[:3] + [b"x" * 400000] + damaged[3:])
    lost = audit.lines(second)
    packed = compress(second)
    whole = packed.read_bytes()
    packed.write_bytes(whole[:20])
    said = node.ship(status=1).stderr
    assert "record 2 is damaged" in said and "too long" in said and "cut short" in said
    assert node.shipped() == sorted(damaged + audit.lines(chain.file))
    assert "cut short" in node.ship(status=1).stderr
    assert not (node.directory / "state" / "shipped" / "progress.json").exists()

    audit.write(first, sound)
    packed.write_bytes(whole)
    node.ship(status=1)
    node.ship()
    assert node.shipped() == sorted(damaged + audit.lines(chain.file) + lost + sound[1:2])


def test_verification_records_are_followed_through_renames(node):
    def record(second):
        return json.dumps({"from": {"tn": "012"}, "to": {"tn": ["034"]}, "verstat": "V",
                           "time": f"2026-01-01T00:00:0{second}.000Z", "version": 1}).encode()

    node.config["verify"] = {"record-file": "calls.jsonl"}
    live, rotated = node.directory / "calls.jsonl", node.directory / "calls.jsonl.1"
    live.write_bytes(record(1) + b"\n" + record(1) + b"\n" + record(2)[:9])
    (node.directory / "calls.jsonl.2.gz").write_bytes(gzip.compress(record(0)) + b"\n")
    assert node.ship().stdout == "Shipped 2 records.\n"
    live.rename(rotated)
    append(rotated, record(2)[9:] + b"\n")
    audit.write(live, [bytes(9) + record(3), b'{"cut', record(4)])
    assert "record 1 is damaged" in node.ship(status=1).stderr
    assert node.ship().stdout == "Shipped 0 records.\n"
    assert node.shipped("verification_records") == sorted(audit.lines(live) + audit.lines(rotated))
    assert node.clickhouse.rows(f"SELECT DISTINCT orig, dest, verstat FROM "
                                f"{node.table('verification_records')} WHERE orig != ''") == [
        ["012", ["034"], "V"]]


def test_following_outlasts_the_warehouse(node):
    def caught_up():
        node.chain(2)
        wait_for(lambda: node.shipped() == node.lines(), "the records")

    clickhouse = node.clickhouse
    with Shipper(node.save(), "--follow") as shipper:
        caught_up()
        clickhouse.process.kill()
        clickhouse.process.wait()
        assert "connect" in node.ship(status=1).stderr
        shipper.wait_for_event("ship-failing")
        clickhouse.start()
        shipper.wait_for_event("ship-recovered")
        clickhouse.run(f"TRUNCATE TABLE {node.table()}")
        shipper.wait_for_event("ship-warehouse-lost-records")
        caught_up()
        clickhouse.process.send_signal(signal.SIGSTOP)
        try:
            node.chain(2)
            wait_for(shipper.has_socket, "a request to wait")
            assert shipper.stop() == 0
        finally:
            clickhouse.process.send_signal(signal.SIGCONT)
    assert shipper.events() == ["ship-started", "ship-failing", "ship-recovered",
                                "ship-warehouse-lost-records", "ship-stopped"]
    node.ship()
    assert node.shipped() == node.lines()
