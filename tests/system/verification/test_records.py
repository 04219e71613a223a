"""verify.record-file: a line for each verification."""

import json
import os
import resource
import signal
from datetime import datetime

import pytest

from harness import atis, pki, sip
from harness.atis import CALLEE, CALLER
from harness.load import wait_for_readiness
from harness.sti_pa import StiPa
from harness.wait import now, wait_for


@pytest.fixture
def file(lab):
    lab.config["verify"] = {"record-file": "calls.jsonl"}
    return lab.directory / "calls.jsonl"


def lines(file):
    return file.read_bytes().split(b"\n")[:-1]


def records(file, count):
    wait_for(lambda: len(lines(file)) >= count, f"{count} records")
    return [json.loads(line) for line in lines(file)]


def request_ids(*files):
    return [json.loads(line)["request_id"] for file in files for line in lines(file)]


def test_format(lab, file, carrier):
    lab.config["clients"] = [{"name": "sbc", "addresses": ["127.0.0.1"]}]
    server, iat = lab.serve(), now()
    response = server.verify(carrier.identity(iat=iat))
    assert server.verify(atis.ABSENT).status == 400
    sip.verify(server, sip.request(identities=[carrier.identity(iat=iat - 600), "nonsense"]))
    passed, failed = records(file, 2)
    assert iat <= datetime.fromisoformat(passed.pop("time")).timestamp() <= now() + 1
    assert passed == {
        "version": 1, "request_id": response.request_id, "client": "sbc", "from": {"tn": CALLER},
        "to": {"tn": [CALLEE]}, "verstat": sip.PASSED, "rejected": False,
        "identities": [{"ppt": "shaken", "status": "pass", "attest": "A", "origid": atis.ORIGID,
                        "iat": iat, "x5u": carrier.x5u, "spc": pki.SPC}]}
    assert failed["request_uri"] == {"tn": CALLEE} and failed["verstat"] == sip.UNVERIFIED
    assert [each["cause"] for each in failed["identities"]] == ["stale", "malformed"]
    assert file.stat().st_mode & 0o777 == 0o600


def test_hostile_text_stays_short_and_on_its_line(lab, file, carrier):
    server = lab.serve()
    request = atis.verification_request(carrier.identity(origid='\n"' + "é" * 90))
    server.post(atis.VERIFICATION, request, {"X-RequestID": "\xff" * 1000})
    token = carrier.passport(carrier.header(ppt="x" * 5000))
    sip.verify(server, sip.request(identities=[f"{token};info=<{carrier.x5u}>"]))
    carrier.x5u = carrier.x5u.replace("//", "//user:secret@")
    atis.assert_failed(server.verify(carrier.identity()), "E8", "forbidden-url")
    assert [len(each["identities"]) for each in records(file, 3)] == [1, 1, 1]
    assert max(map(len, lines(file))) < 4000 and b"secret" not in file.read_bytes()


def test_rotation_under_load_loses_nothing(lab, file):
    server = lab.serve()
    rotated = [file.with_suffix(f".{index}") for index in range(3)]

    def work(connection, index):
        sent = []
        for path in rotated:
            sent += [connection.verify("x").request_id for _ in range(20)]
            if index == 0:
                file.rename(path)
                server.hang_up()
        return sent + [connection.verify("x").request_id]

    sent = sum(server.in_parallel(3, work), [])
    server.stop()
    assert sorted(request_ids(*rotated, file)) == sorted(sent)
    assert all(lines(each) for each in (*rotated, file))


def test_a_new_front_goes_on_and_a_reload_can_stop_it(lab, file):
    server = lab.serve()
    front = server.child("front")
    os.kill(front, signal.SIGKILL)
    wait_for(lambda: server.child("front") != front, "another front")
    wait_for_readiness(server, 200)
    recorded = server.verify("x").request_id
    del lab.config["verify"]
    lab.save()
    server.hang_up()
    server.verify("x")
    server.stop()
    assert request_ids(file) == [recorded]


def test_failed_reload_does_not_move_the_record(lab, file, tmp_path, authority):
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        server = lab.serve()
        lab.config["verify"]["record-file"] = "other.jsonl"
        lab.config["trust"]["crl"] = [pa.publish(b"no CRL")]  # which only the front can tell
        lab.save()
        server.hang_up("reload-failed")
    recorded = server.verify("x").request_id
    server.stop()
    assert request_ids(file) == [recorded]


def test_full_disk_costs_records_and_says_so(lab, file):
    """A limit on the size of files stands in for it. The record is made the largest file."""
    size = 1 << 20
    file.write_bytes(b"\n" * size)
    server = lab.serve(
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size + 10, size + 10)))
    assert [server.verify("x").status for _ in range(3)] == [200] * 3
    wait_for(lambda: lab.run("status", "--json").json["records_lost"] == 3, "the loss to show")
    file.write_bytes(file.read_bytes()[size:])
    recorded = server.verify("x").request_id
    server.stop()
    torn, note, record = lines(file)
    assert len(torn) == 10 and json.loads(note)["lost"] == 3
    assert json.loads(record)["request_id"] == recorded


def test_slow_reader_of_a_pipe_delays_no_call_and_misses_nothing(lab, file):
    os.mkfifo(file)
    with open(os.open(file, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        server = lab.serve()
        sent = [f"{index:0500}" for index in range(200)]  # more than a pipe holds
        with server.connect() as connection:
            for each in sent:
                connection.post(atis.VERIFICATION, atis.verification_request("x"),
                                {"X-RequestID": each})
        received = bytearray()
        wait_for(lambda: received.extend(pipe.read() or b"") or received.count(b"\n") == len(sent),
                 "every record")
    assert [json.loads(line)["request_id"] for line in received.splitlines()] == sent


def test_file_that_cannot_be_opened_is_refused(lab):
    lab.config["verify"] = {"record-file": "missing/calls.jsonl"}
    assert "verify.record-file" in lab.refusal()
