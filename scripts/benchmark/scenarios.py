"""What is measured. To add a scenario, subclass Scenario and list it in SCENARIOS."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from . import calls, pki, wrk
from .repository import Repository
from .server import Server

DISTINCT_CALLS = 2000


@dataclass(frozen=True)
class World:
    """What is outside the servers: a carrier whose root they trust, and its repository."""

    carrier: pki.Chain
    repository: Repository


class Scenario(ABC):
    """One kind of load on one server. Raises BenchmarkError rather than give a false figure."""

    def __init__(self, world: World, server: Server) -> None:
        self.world = world
        self.server = server

    @abstractmethod
    def run(self, load: wrk.Load) -> wrk.Run:
        """Makes fresh requests, and measures once."""


class Signing(Scenario):
    def run(self, load: wrk.Load) -> wrk.Run:
        server = self.server
        asked = {call.origid: call for call in calls.varied_calls(DISTINCT_CALLS)}
        bodies = [server.signing_body(call) for call in asked.values()]
        run = wrk.run(server, server.signing, bodies, load)
        for answer in run.samples:
            calls.check_signed(server.identity_in(answer), server.public_key, asked)
        return run


class Verification(Scenario):
    """Another carrier's calls, with its chain already downloaded."""

    def run(self, load: wrk.Load) -> wrk.Run:
        server, repository = self.server, self.world.repository
        # A new URL for each run, so that no cache entry can age out in the middle of one.
        x5u = repository.publish(self.world.carrier)
        self._prove_checks_are_on(x5u)

        key = self.world.carrier.leaf.key
        bodies = [
            server.verification_body(call, calls.sign(call, key, x5u))
            for call in calls.varied_calls(DISTINCT_CALLS)
        ]
        downloads = len(repository.downloads)
        run = wrk.run(server, server.verification, bodies, load)
        if len(repository.downloads) != downloads:
            raise server.failure("downloaded the chain under load: its cache is off")
        return run

    def _prove_checks_are_on(self, x5u: str) -> None:
        server, repository = self.server, self.world.repository
        stranger = pki.shaken_chain("Untrusted")
        stranger_x5u = repository.publish(stranger)
        [call] = calls.varied_calls(1)
        downloads = len(repository.downloads)

        if not server.verifies(call, calls.sign(call, self.world.carrier.leaf.key, x5u)):
            raise server.failure("refused a good call")
        if server.verifies(call, calls.sign(call, stranger.leaf.key, x5u)):
            raise server.failure("passed a signature by the wrong key")
        # The second time, the chain comes from the cache, as it does under load.
        for _ in range(2):
            if server.verifies(call, calls.sign(call, stranger.leaf.key, stranger_x5u)):
                raise server.failure("passed a chain from an unknown root: its chain check is off")
        # Otherwise the refusal might only mean that the download had failed.
        if len(set(repository.downloads[downloads:])) != 2:
            raise server.failure("gave its verdicts without downloading both chains")


SCENARIOS: dict[str, type[Scenario]] = {"signing": Signing, "verification": Verification}
