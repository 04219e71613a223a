"""The load on the SIP redirect listeners: INVITEs over UDP and TCP, each of them sent twice."""

import json
import random
import re
import socket
import threading
from base64 import urlsafe_b64decode
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product

from benchmark import BenchmarkError, calls
from benchmark.calls import Call
from benchmark.process import TIMEOUT_SECONDS

from .cases import FAILED, PASSED, SIGNED, STRANGER, UNVERIFIED
from .dialects import invite
from .site import SWITCH_ADDRESS, Site
from .traffic import Signed

UNSIGNED = "unsigned"


@dataclass(frozen=True)
class Ask:
    call: Call
    fields: tuple[str, ...]
    expected: str
    """SIGNED, UNSIGNED or a verstat."""


def _field(response: str, name: str) -> str:
    found = re.search(f"\r\n{name}: ([^\r]*)", response)
    return found[1] if found else ""


class Line:
    """One socket to one listener."""

    def __init__(self, port: int, kind: socket.SocketKind) -> None:
        self.socket = socket.socket(type=kind)
        self.socket.settimeout(TIMEOUT_SECONDS)
        self.socket.bind((SWITCH_ADDRESS, 0))
        self.socket.connect(("127.0.0.1", port))
        if kind == socket.SOCK_STREAM:
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unread = ""

    def _final(self, call: Call) -> str:
        while True:
            response, end, rest = self._unread.partition("\r\n\r\n")
            if end:
                self._unread = rest
                if _field(response, "Call-ID") == call.origid and response[8] != "1":
                    return response
            elif more := self.socket.recv(65536):
                self._unread += more.decode()
            else:
                raise ConnectionError("the server closed it")

    def exchange(self, ask: Ask) -> str:
        request = invite(ask.call, *ask.fields)
        answers = set()
        for _ in range(2):
            self.socket.sendall(request.encode())
            answers.add(self._final(ask.call))
        answer = answers.pop()
        if answers:
            raise BenchmarkError(f"a retransmission got another answer:\n{answer}\n{answers.pop()}")
        ack = re.sub("\r\nTo: [^\r]*", f"\r\nTo: {_field(answer, 'To')}", invite(ask.call))
        self.socket.sendall(ack.replace("INVITE", "ACK").encode())
        return answer


class Switch:
    """Its sockets last as long as it does, so the server's descriptors can be compared."""

    def __init__(self, site: Site, signed: Signed) -> None:
        self.answered = 0
        self._site, self._signed = site, signed
        self._lines = [(service, Line(port, kind)) for (service, port), kind in product(
            site.redirect_ports().items(), (socket.SOCK_DGRAM, socket.SOCK_STREAM))]
        self._threads = ThreadPoolExecutor(len(self._lines))

    def _draw(self, service: str) -> Ask:
        call = calls.nth_call(random.getrandbits(32))
        if service == "signing":
            return random.choice([Ask(call, (), SIGNED),
                                  Ask(replace(call, orig=STRANGER), (), UNSIGNED)])
        chain, expected = random.choice([("good", PASSED), ("revoked", FAILED), ("", UNVERIFIED)])
        site = self._site
        identity = chain and calls.sign(call, site.chains[chain].leaf.key, site.x5u[chain])
        return Ask(call, (f"Identity: {identity}",), expected)

    def _judge(self, ask: Ask, answer: str) -> None:
        identity = _field(answer, "Identity")
        verstat = re.search(r"verstat=([\w-]+)", _field(answer, "P-Asserted-Identity"))
        outcome = SIGNED if identity else verstat[1] if verstat else UNSIGNED
        if outcome != ask.expected or not answer.startswith("SIP/2.0 302 "):
            raise BenchmarkError(f"wrong answer: {outcome}, not {ask.expected}\n{answer}")
        if identity:  # the server chooses the level and the origid
            origid = json.loads(urlsafe_b64decode(identity.split(".")[1] + "=="))["origid"]
            self._signed.append((replace(ask.call, attest="A", origid=origid), identity))

    def _send(self, service: str, line: Line, enough: threading.Event) -> int:
        judged = 0
        try:
            while not (judged and enough.is_set()):
                ask = self._draw(service)
                self._judge(ask, line.exchange(ask))
                judged += 1
        except OSError as error:
            raise BenchmarkError(f"the {service} listener failed: {error}") from error
        return judged

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Keeps a call on every line for as long as the block lasts."""
        enough = threading.Event()
        senders = [self._threads.submit(self._send, *each, enough) for each in self._lines]
        try:
            yield
        finally:
            enough.set()
        self.answered += sum(sender.result() for sender in senders)

    def close(self) -> None:
        self._threads.shutdown()
        for _, line in self._lines:
            line.socket.close()
