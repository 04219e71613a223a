"""The log: JSON lines on standard error, one for each failure."""

import json

from harness import atis
from harness.atis import SIGNING, VERIFICATION


def lines_about(server, request_id):
    """Stops the server first, so that the log is complete."""
    server.stop()
    records = map(json.loads, server.stderr.splitlines())
    return [each for each in records if each.get("request_id") == request_id]


def test_every_line_is_a_structured_record(lab, server):
    server.verify(server.sign().identity)
    server.sign(attest="D")
    server.stop()

    records = [json.loads(line) for line in server.stderr.splitlines()]
    assert len(records) >= 4
    for record in records:
        assert record["time"] and record["program"] and record["event"]
        assert record["level"] in ("info", "warning", "error")
    assert lab.token.pin not in server.stderr


def test_refused_request_is_logged_once(server):
    response = server.sign(attest="D")
    [line] = lines_about(server, response.request_id)
    assert (line["event"], line["status"], line["message_id"]) == ("request-failed", 400, "SVC4005")
    assert "attest" in line["detail"]


def test_failed_verification_is_logged_once(server, carrier):
    carrier.publish(b"no certificate")
    response = server.post(VERIFICATION, atis.verification_request(carrier.identity()),
                           {"X-RequestID": "call-7"})
    [line] = lines_about(server, "call-7")
    assert line["event"] == "verification-failed"
    assert line["cause"] == response.json["verificationResponse"]["cause"] == "not-a-certificate"
    assert line["detail"]


def test_success_is_not_logged_as_a_failure(server):
    atis.assert_passed(server.verify(server.sign().identity))
    server.stop()
    assert not server.events("request-failed") + server.events("verification-failed")


def test_request_id_cannot_forge_a_field(server):
    request_id = 'x","event":"forged\\'
    server.post(SIGNING, b"{", {"X-RequestID": request_id})
    assert [line["event"] for line in lines_about(server, request_id)] == ["request-failed"]


def test_bytes_that_are_not_utf8_do_not_lose_the_line(server):
    server.post(SIGNING, b"{", {"X-RequestID": "call-\xff"})
    assert server.wait_for_event("request-failed")["request_id"].startswith("call-")


def test_concurrent_failures_each_get_a_whole_line(server):
    batches = server.in_parallel(
        8, lambda connection, _: [connection.sign(attest="D").request_id for _ in range(20)])
    server.stop()
    logged = [line["request_id"] for line in server.events("request-failed")]
    assert sorted(logged) == sorted(each for batch in batches for each in batch)
