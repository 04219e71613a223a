"""What the benchmark needs of a server under test, and the life of its process."""

import os
import signal
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec

from . import BenchmarkError
from .calls import Call

TIMEOUT_SECONDS = 20
# Requests are made before a run and repeated throughout it.
FRESHNESS_SECONDS = 3600


@dataclass(frozen=True)
class Route:
    path: str
    content_type: str
    success: str
    """Text that is in the body of every good answer and of no other."""


class Server(ABC):
    """Serves from the end of construction until close()."""

    name: str
    signing: Route
    verification: Route
    public_key: ec.EllipticCurvePublicKey
    port: int

    def __init__(self, command: list[str], log: Path, environment: Mapping[str, str]) -> None:
        self.log = log
        # A proxy would take the x5u downloads off loopback.
        inherited = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        with log.open("wb") as stderr:
            # secsipidx prints two lines a request, which must not cost it a file write.
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=stderr,
                env={**inherited, **environment}, start_new_session=True,
            )
        try:
            self.port = self._wait_for_port()
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def listening_port(self) -> int | None:
        """None while the server is still starting."""

    @abstractmethod
    def signing_body(self, call: Call) -> str:
        """The request to sign a call."""

    @abstractmethod
    def identity_in(self, answer: str) -> str:
        """The Identity value in a good answer to a signing request."""

    @abstractmethod
    def verification_body(self, call: Call, identity: str) -> str:
        """The request to verify a call."""

    def verifies(self, call: Call, identity: str) -> bool:
        route = self.verification
        with closing(HTTPConnection("127.0.0.1", self.port, TIMEOUT_SECONDS)) as connection:
            body = self.verification_body(call, identity)
            connection.request("POST", route.path, body, {"Content-Type": route.content_type})
            response = connection.getresponse()
            return response.status == 200 and route.success in response.read().decode()

    def failure(self, what: str) -> BenchmarkError:
        tail = self.log.read_text(errors="replace").splitlines()[-10:]
        return BenchmarkError("\n".join([f"{self.name} {what}", *tail]))

    def close(self) -> None:
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(TIMEOUT_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def _wait_for_port(self) -> int:
        deadline = time.monotonic() + TIMEOUT_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            if port := self.listening_port():
                return port
            time.sleep(0.02)
        raise self.failure("did not start")
