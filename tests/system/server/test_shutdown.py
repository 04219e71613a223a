"""SIGTERM finishes what is in flight, and leaves nothing behind."""

import signal

import pytest

from harness import atis, pki, process
from harness.atis import SIGNING, VERIFICATION, assert_exception, assert_passed
from harness.client import request_bytes
from harness.passport import Passport
from harness.repository import Gate, reply
from harness.wait import wait_for


@pytest.fixture
def begin_draining(server):
    """A function that sends SIGTERM, and returns the first refusal on a connection already open."""
    with server.connect() as connection, server.connect() as spare:
        assert connection.sign().status == spare.sign().status == 200

        def refusal():
            response = connection.sign()
            if response.status == 200 and response.headers["Connection"] == "close":
                return spare.sign()  # that request was itself in flight as the drain began
            return response.status != 200 and response

        def begin():
            server.signal(signal.SIGTERM)
            return wait_for(refusal, "the server to start draining")

        yield begin


def test_verification_waiting_on_a_download_is_finished(server, carrier, begin_draining):
    gate = Gate(reply(pki.pem(*carrier.chain)))
    carrier.publish(gate)
    with server.connect() as connection:
        connection.send(request_bytes("POST", VERIFICATION,
                                      atis.verification_request(carrier.identity())))
        wait_for(lambda: carrier.downloads, "the download to start")

        refusal = begin_draining()
        gate.open()

        assert_passed(connection.receive())
    assert_exception(refusal, "POL5030")
    assert int(refusal.headers["Retry-After"]) > 0
    server.wait_for_exit()


def test_signing_whose_headers_have_arrived_is_finished(lab, server, begin_draining):
    request = request_bytes("POST", SIGNING, atis.signing_request(), {"Expect": "100-continue"})
    head, blank_line, body = request.partition(b"\r\n\r\n")
    with server.connect() as connection:
        connection.send(head + blank_line)
        assert connection.receive().status == 100

        assert_exception(begin_draining(), "POL5030")
        connection.send(body)

        assert Passport.parse(connection.receive().identity).verified(lab.public_key)
    server.wait_for_exit()


def test_idle_connection_does_not_delay_the_exit(server):
    with server.connect() as connection:
        assert connection.get("/healthz").status == 200
        server.stop()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=["SIGTERM", "SIGINT"])
def test_children_are_gone_when_the_supervisor_exits(server, number):
    children = [server.child("front"), server.child("custodian")]
    assert all(map(process.is_running, children))
    server.signal(number)
    server.wait_for_exit()
    assert not any(map(process.is_running, children))
