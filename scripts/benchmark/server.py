"""What the benchmark needs of a server under test."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection

from cryptography.hazmat.primitives.asymmetric import ec

from .calls import Call
from .process import TIMEOUT_SECONDS, Process

# Requests are made before the first run and repeated until the last.
FRESHNESS_SECONDS = 3600


@dataclass(frozen=True)
class Route:
    path: str
    content_type: str
    success: str
    """Text that is in the body of every good answer and of no other."""


class Server(Process, ABC):
    signing: Route
    verification: Route
    public_key: ec.EllipticCurvePublicKey
    port: int
    authorization = ""

    @abstractmethod
    def signing_body(self, call: Call) -> str:
        """The request to sign a call."""

    @abstractmethod
    def identity_in(self, answer: str) -> str:
        """The Identity value in a good answer to a signing request."""

    @abstractmethod
    def verification_body(self, call: Call, identity: str) -> str:
        """The request to verify a call."""

    def refusals(self, bodies: Iterable[str]) -> list[str]:
        """Sends those verification requests, and returns the answers that are no pass."""
        route, refused = self.verification, []
        headers = {"Content-Type": route.content_type, "Authorization": self.authorization}
        with closing(HTTPConnection("127.0.0.1", self.port, TIMEOUT_SECONDS)) as connection:
            for body in bodies:
                connection.request("POST", route.path, body.encode(), headers)
                response = connection.getresponse()
                answer = response.read().decode()
                if response.status != 200 or route.success not in answer:
                    refused.append(answer)
        return refused
