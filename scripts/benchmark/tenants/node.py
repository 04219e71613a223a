"""The running server as seen from outside: its answers, its log and its processes."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

from .. import calls, pki, usage
from ..calls import Call
from ..process import TIMEOUT_SECONDS
from ..stirvault import Lab, Stirvault
from .roster import Tenant

NO_ANSWER = 0


@dataclass(frozen=True)
class Answer:
    tenant: Tenant
    call: Call
    status: int
    body: str
    received_at: float

    @property
    def is_signed(self) -> bool:
        return self.status == HTTPStatus.OK


class Node(Stirvault):
    # A server that misses a target by far should still get its figure.
    patience_seconds = 300

    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        super().__init__(lab)

    def _exchange(self, method: str, path: str, body: bytes | None,
                  headers: dict[str, str]) -> tuple[int, str]:
        try:
            with closing(HTTPConnection("127.0.0.1", self.port, TIMEOUT_SECONDS)) as connection:
                connection.request(method, path, body, headers)
                response = connection.getresponse()
                return response.status, response.read().decode()
        except (OSError, HTTPException) as error:
            return NO_ANSWER, repr(error)

    def is_ready(self) -> bool:
        return self._exchange("GET", "/readyz", None, {})[0] == HTTPStatus.OK

    def ask(self, tenant: Tenant) -> Answer:
        """Asks for a signature. Any thread may."""
        call = calls.nth_call(0)
        headers = {"Content-Type": self.signing.content_type, "Authorization": tenant.authorization}
        body = self.signing_body(call).encode()
        status, text = self._exchange("POST", self.signing.path, body, headers)
        return Answer(tenant, call, status, text, time.monotonic())

    def x5u_in(self, answer: Answer) -> str | None:
        return calls.x5u_of(self.identity_in(answer.body)) if answer.is_signed else None

    def check(self, answer: Answer, tenant: Tenant) -> None:
        """Raises unless the call was signed with that tenant's x5u and its certificate's key."""
        if self.x5u_in(answer) != tenant.x5u:
            raise self.failure(f"did not sign with {tenant.x5u}: {answer.status} {answer.body}")
        key = pki.leaf_key(self.lab.directory / tenant.certificate)
        calls.check_signed(self.identity_in(answer.body), key, {answer.call.origid: answer.call})

    def ask_until(self, tenant: Tenant, is_wanted: Callable[[Answer], bool], what: str) -> Answer:
        answers: list[Answer] = []

        def ask_again() -> bool:
            answers.append(self.ask(tenant))
            return is_wanted(answers[-1])

        self.wait_until(ask_again, what)
        return answers[-1]

    def await_signature(self, tenant: Tenant) -> float:
        """Returns when it came."""
        answer = self.ask_until(tenant, lambda each: each.is_signed, f"sign for {tenant.name}")
        self.check(answer, tenant)
        return answer.received_at

    def await_readiness(self) -> float:
        """Returns when it came."""
        self.wait_until(self.is_ready, "become ready")
        return time.monotonic()

    def _reloads(self) -> int:
        return self.log.read_bytes().count(b'"event":"reloaded"')

    @contextmanager
    def reloading(self) -> Iterator[float]:
        """Yields the time of the SIGHUP, and leaves the block once the reload is over."""
        before, sent_at = self._reloads(), time.monotonic()
        self.process.send_signal(signal.SIGHUP)
        yield sent_at
        self.wait_until(lambda: self._reloads() > before, "reload")

    def processes(self) -> list[int]:
        return usage.process_tree(self.process.pid)

    def custodians(self) -> list[int]:
        found = []
        for pid in self.processes():
            with suppress(OSError):  # One that was replaced may be on its way out.
                if usage.program(pid) == "stirvault-custodian"[:15]:
                    found.append(pid)
        return found

    def custodian(self) -> int:
        """Its pid, once there is just one."""
        self.wait_until(lambda: len(self.custodians()) == 1, "come to have one custodian")
        return self.custodians()[0]
