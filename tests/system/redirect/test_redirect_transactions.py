"""The listeners' transactions and connections: repeats, CANCEL, slow calls and framing."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import audit, pki, redirect
from harness.atis import ABSENT, CALLER
from harness.kamailio import Message, Phone
from harness.passport import Passport
from harness.redirect import Switch, ask, follow_up, invite, verstat
from harness.repository import Gate, reply
from harness.sip import PASSED

TRANSPORTS = pytest.mark.parametrize("transport", ["udp", "tcp"])


@pytest.fixture(scope="module")
def listeners(shared_lab):
    redirect.listen(shared_lab)
    return redirect.addresses(shared_lab.serve())


@pytest.fixture
def gate(carrier):
    """Holds the download of the carrier's chain."""
    gate = Gate(reply(pki.pem(*carrier.chain)))
    carrier.publish(gate)
    yield gate
    gate.open()


def signatures(lab, request):
    return sum(each["request_id"] == Message(request)["Call-ID"]
               for each in audit.records(lab.directory / "state" / "audit", "sign"))


def test_retransmission_gets_the_same_answer_and_no_second_signature(shared_lab, listeners):
    request = invite()
    with Switch(listeners[0]) as switch:
        switch.send(*[request] * 5)
        first = switch.final(request)
        switch.send(request)
        assert switch.final(request) == first
        with Switch(listeners[0], "tcp") as again:
            assert again.ask(request)["Identity"] == first["Identity"]
    assert signatures(shared_lab, request) == 1


def test_answer_is_repeated_until_its_ack(listeners):
    request, ping, later = invite(), invite(method="OPTIONS"), invite()
    with Switch(listeners[0]) as switch:
        switch.send(request)
        first = switch.final(request)
        assert switch.final(request) == first
        switch.send(follow_up("ACK", request, first))
        switch.ask(ping)
        switch.send(request, later)
        assert switch.receive()["Call-ID"] == Message(later)["Call-ID"]


@pytest.mark.parametrize("via", ["SIP/2.0/UDP a.test", "SIP/2.0/UDP a.test;branch=z9hG4bKsame"])
def test_two_calls_are_never_one_transaction(listeners, via):
    with Switch(listeners[0], "tcp") as switch:
        for caller in (CALLER, "12125550142"):
            request = invite(f"P-Asserted-Identity: <tel:+{caller}>", Via=via, Call_ID="same")
            switch.send(request)
            assert Passport.parse(switch.final(request)["Identity"]).payload["orig"]["tn"] == caller


def test_answer_goes_only_to_the_source(listeners):
    with Phone() as other, Switch(listeners[0]) as switch:
        host, port = other.address
        answer = switch.ask(invite(
            Via=f"SIP/2.0/UDP {host}:{port};maddr={host};received={host};rport, SIP/2.0/UDP b"))
        assert answer["Via"] == (f"SIP/2.0/UDP {host}:{port};maddr={host};received=127.0.0.1;"
                                 f"rport={switch.socket.getsockname()[1]}, SIP/2.0/UDP b")
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.recv(1)


@pytest.mark.parametrize("via", ["127.0.0.2:%d;maddr=127.0.0.2;received=127.0.0.2",
                                 "[::1] : %d ;x=rport, SIP/2.0/UDP b:1;rport"])
def test_answer_without_rport_goes_to_the_port_in_via(listeners, via):
    with Switch(listeners[0]) as sender, Switch(listeners[0]) as hearer:
        via = "SIP/2.0/UDP " + via % hearer.socket.getsockname()[1]
        request, ping = invite(Via=via), invite(Via=via, method="OPTIONS")
        sender.send(request)
        answer = hearer.final(request)
        sender.send(follow_up("ACK", request, answer), ping)
        assert answer.all("Identity") and hearer.final(ping).status == 200
        assert sender.ask(invite(Via=ABSENT)).status == 400


@TRANSPORTS
def test_slow_call_gets_100_and_holds_up_no_other(listeners, carrier, gate, transport):
    slow = [invite(identities=[carrier.identity()]) for _ in range(20)]
    with Switch(listeners[1], transport) as switch:
        switch.send(*slow)
        assert switch.receive().lines[0] == "SIP/2.0 100 Trying"
        assert switch.ask(invite()).status == 302
        gate.open()
        answers = {}
        while len(answers) < len(slow):
            if (answer := switch.receive()).status != 100:
                answers[answer["Call-ID"]] = verstat(answer)
    assert set(answers.values()) == {PASSED}


@TRANSPORTS
def test_cancel_ends_its_own_call_only(listeners, carrier, gate, transport):
    request, fork = (invite(identities=[carrier.identity()], Call_ID=transport) for _ in range(2))
    cancel = follow_up("CANCEL", request)
    with Switch(listeners[1], transport) as switch:
        switch.send(request, fork, cancel)
        accepted, ended = switch.final(cancel), switch.final(request)
        assert (accepted.status, ended.status, ended["To"]) == (200, 487, accepted["To"])
        switch.send(follow_up("ACK", request, ended))
        switch.ask(invite(method="OPTIONS"))
        gate.open()
        answer = switch.final(fork)
        branch = Message(fork)["Via"].removesuffix(";rport")
        assert verstat(answer) == PASSED and answer["Via"].startswith(branch)


def test_many_calls_on_one_connection_wait_for_a_slow_reader(listeners):
    calls = [invite(Via="SIP/2.0/TCP a.test;padding=" + "x" * 20000) for _ in range(400)]
    with Switch(listeners[1], "tcp") as switch, ThreadPoolExecutor(1) as sender:
        sending = sender.submit(switch.send, *calls)
        answered = set()
        while len(answered) < len(calls):
            if (answer := switch.receive()).status == 302:
                answered.add(answer["Call-ID"])
        sending.result()


def test_stream_is_framed_however_it_is_cut(listeners):
    with Switch(listeners[0], "tcp") as switch:
        switch.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        switch.send(b"\r\n\r\n")
        assert switch.socket.recv(2) == b"\r\n"
        request = invite(body=invite(), Content_Type="message/sip")
        for byte in request:
            switch.send(bytes([byte]))
        assert switch.final(request).all("Identity")

        large, after = invite(body=invite() * 400), invite()
        switch.send(large, after)
        switch.socket.shutdown(socket.SHUT_WR)
        answers = {each["Call-ID"]: len(each.all("Identity"))
                   for each in iter(switch.receive, None) if each.status == 302}
        assert answers == {Message(large)["Call-ID"]: 0, Message(after)["Call-ID"]: 1}


@pytest.mark.parametrize("broken", [
    invite("Content-Length: 5"), invite(Content_Length="many"), b"INVITE " + b"x" * 65530,
    invite(body=b"v=0\r\n", Content_Length=ABSENT)], ids=["twice", "text", "endless", "absent"])
def test_unframed_message_ends_its_connection_after_earlier_answers(listeners, broken):
    request = invite()
    with Switch(listeners[0], "tcp") as switch:
        switch.send(request, broken)
        assert switch.final(request).all("Identity")
        assert switch.receive() is None
    assert ask(listeners[0], invite(), "tcp").all("Identity")
