"""Slow, silent and malformed clients are cut off, and good ones go on being served."""

import contextlib
import resource

import pytest

from harness import atis
from harness.atis import assert_exception
from harness.client import request_bytes
from harness.wait import TIMEOUT, wait_for

STRANGER = "127.0.0.2"
HEAD = f"POST {atis.SIGNING} HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n".encode()


@pytest.fixture(scope="module")
def impatient(shared_lab):
    shared_lab.config["api"]["read-timeout-ms"] = 1000
    return shared_lab.serve()


@pytest.fixture
def patient_lab(lab):
    """Only a lack of room can close a connection here."""
    lab.config["api"]["read-timeout-ms"] = 600000
    lab.config["clients"] = [{"name": "sbc", "addresses": ["127.0.0.1"], "max-attest": "A"}]
    return lab


@pytest.fixture
def crowd():
    """Holds connections open, with as many descriptors as we may have."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
    with contextlib.ExitStack() as stack:
        yield stack.enter_context
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def serve_with_few_descriptors(lab):
    return lab.serve(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256)))


def drip(connection):
    """Sends one more byte, and says whether the server has hung up."""
    with contextlib.suppress(ConnectionError):
        connection.send(b"x")
    return connection.is_closed_within(0.05)


def test_slow_clients_are_cut_off_and_an_idle_one_is_not(impatient, crowd):
    idle = crowd(impatient.connect())
    assert idle.sign().identity
    dripping = []
    for served in (False, True):
        for start in (HEAD + b"X-Slow: ", HEAD + b"Content-Length: 60000\r\n\r\n"):
            dripping.append(crowd(impatient.connect()))
            assert not served or dripping[-1].sign().identity
            dripping[-1].send(start)
    silent = crowd(impatient.connect())

    def all_are_cut():
        assert impatient.sign().identity
        return all([drip(each) for each in dripping])

    wait_for(all_are_cut, "the dripping clients to be cut off")
    assert silent.is_closed_within(TIMEOUT)
    assert idle.sign().identity


def test_client_that_reads_no_answers_is_cut_off(impatient):
    requests = request_bytes("GET", "/healthz", headers={"X-RequestID": "x" * 1000}) * 100
    with impatient.connect() as connection, pytest.raises(ConnectionError):
        for _ in range(10000):
            connection.send(requests)
    assert impatient.sign().identity


@pytest.mark.parametrize("framing, message_id", [
    (b"Content-Length: 0\r\nContent-Length: 5", "SVC4006"),
    (b"Content-Length: 5\r\ncontent-length: 5", "SVC4006"),
    (b"Content-Length: 5\r\nTransfer-Encoding: chunked", "SVC4006"),
    (b"Content-Length: 65537", "SVC4130"),
])
def test_bad_framing_gets_one_answer_and_the_connection_ends(impatient, framing, message_id):
    with impatient.connect() as connection:
        connection.send(HEAD + framing + b"\r\n\r\n0\r\n\r\n" + request_bytes("GET", "/healthz"))
        assert_exception(connection.receive(), message_id)
        assert connection.read_until_closed() == b""


def test_unknown_transfer_encoding_gets_one_answer_and_the_connection_ends(impatient):
    with impatient.connect() as connection:
        connection.send(HEAD + b"Transfer-Encoding: identity\r\nContent-Length: 5\r\n\r\n0\r\n\r\n"
                        + request_bytes("GET", "/healthz"))
        answer = connection.read_until_closed()
    assert answer.startswith(b"HTTP/1.1 400 ") and answer.count(b"HTTP/1.1 ") == 1
    # libmicrohttpd 1.0 answers before we see the request.
    assert b"SVC4006" in answer or b"<title>Unsupported Transfer-Encoding" in answer


def test_5000_idle_connections_leave_good_clients_served(patient_lab, crowd):
    server = patient_lab.serve()
    regular = crowd(server.connect())
    for _ in range(10):
        assert regular.sign().identity
        for _ in range(500):
            crowd(server.connect(source=STRANGER))
        assert server.sign().identity


@pytest.mark.parametrize("path", [None, "/nowhere", "/healthz"])
def test_strangers_make_room_when_descriptors_run_out(patient_lab, crowd, path):
    server = serve_with_few_descriptors(patient_lab)
    regular = crowd(server.connect())
    assert regular.sign().identity
    strangers = []
    for _ in range(400):
        strangers.append(crowd(server.connect(source=STRANGER)))
        if path:
            strangers[-1].get(path)
    assert server.sign().identity
    assert strangers[0].is_closed_within(TIMEOUT)
    assert not strangers[-1].is_closed_within(0)
    assert not regular.is_closed_within(0)
    assert regular.sign().identity


def test_restless_stranger_does_not_shield_those_behind_it(patient_lab, crowd):
    server = serve_with_few_descriptors(patient_lab)
    restless = crowd(server.connect(source=STRANGER))

    def is_cut():
        with contextlib.suppress(ConnectionError):
            restless.send(request_bytes("GET", "/nowhere"))
        return restless.is_closed_within(0)

    for _ in range(400):
        is_cut()
        crowd(server.connect(source=STRANGER))
    wait_for(is_cut, "the oldest stranger to make room")
    assert server.sign().identity


def test_longest_idle_client_makes_room_when_there_are_no_strangers(patient_lab, crowd):
    server = serve_with_few_descriptors(patient_lab)
    connections = []
    for _ in range(300):
        connections.append(crowd(server.connect()))
        assert connections[-1].sign().identity
        assert connections[0].sign().identity
    assert connections[1].is_closed_within(TIMEOUT)
