"""The load: pipelined requests on kept-alive connections, with every answer judged."""

import json
import re
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from benchmark import BenchmarkError
from benchmark.calls import Call
from benchmark.process import TIMEOUT_SECONDS

from .cases import SIGNED, Case, Deck

CONNECTIONS = 16
# Few enough to fit in a socket's buffer, so that sending never waits for us to read.
BATCH = 16
HEAD = re.compile(rb"HTTP/1\.1 (\d+) .*?\r\nContent-Length: (\d+)\r\n(?:[^\r]+\r\n)*\r\n", re.S)

Signed = list[tuple[Call, str]]
"""What was asked for, and the Identity value that came back."""


def judge(case: Case, status: int, body: bytes, signed: Signed) -> None:
    outcome = "unreadable"
    with suppress(LookupError, TypeError, ValueError):
        answer = json.loads(body)
        if status != 200:
            outcome = str(status)
        elif case.expected == SIGNED:
            signed.append((case.call, case.dialect.identity(answer)))
            outcome = SIGNED
        else:
            outcome = case.dialect.verdict(answer)
    if outcome != case.expected:
        raise BenchmarkError(f"wrong answer: {outcome}, not {case.expected}\n"
                             f"{case.request.decode()}\n{body.decode(errors='replace')}")


def _answers(connection: socket.socket) -> Iterator[tuple[int, bytes]]:
    received = b""
    while True:
        head = HEAD.match(received)
        if head and len(received) >= (end := head.end() + int(head[2])):
            yield int(head[1]), received[head.end():end]
            received = received[end:]
        elif more := connection.recv(65536):
            received += more
        else:
            raise ConnectionError("the server closed it")


class Traffic:
    """The connections last as long as this does, so the server's descriptors can be compared."""

    def __init__(self, port: int) -> None:
        self.answered = 0
        self.signed: Signed = []
        self._connections = [socket.create_connection(("127.0.0.1", port), TIMEOUT_SECONDS)
                             for _ in range(CONNECTIONS)]
        self._threads = ThreadPoolExecutor(CONNECTIONS)

    def _send(self, index: int, deck: Deck, count: int, begun: threading.Event) -> int:
        connection = self._connections[index]
        answers, judged = _answers(connection), 0
        try:
            while judged < count:
                cases = [deck.draw() for _ in range(min(BATCH, count - judged))]
                connection.sendall(b"".join(case.request for case in cases))
                begun.set()
                for case in cases:
                    judge(case, *next(answers), self.signed)
                    judged += 1
        except OSError as error:
            raise BenchmarkError(f"a connection failed: {error}") from error
        finally:
            begun.set()
        return judged

    @contextmanager
    def flowing(self, deck: Deck, count: int) -> Iterator[None]:
        """Enters the block once requests are in flight, and leaves once all are answered."""
        begun = threading.Event()
        senders = [self._threads.submit(self._send, n, deck, (count + n) // CONNECTIONS, begun)
                   for n in reversed(range(CONNECTIONS))]
        begun.wait()
        yield
        self.answered += sum(sender.result() for sender in senders)

    def close(self) -> None:
        for connection in self._connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self._threads.shutdown()
        for connection in self._connections:
            connection.close()
