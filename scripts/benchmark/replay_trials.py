"""Verification with replay detection. A PASSporT that a server has not seen costs it the most, so
each run has a new server and a new Redis, and about as many PASSporTs as it can verify."""

import json
import secrets
import sys
from contextlib import ExitStack, closing
from functools import cache
from typing import Any

from . import calls, wrk
from .process import Process, free_port, is_listening
from .stirvault import Lab, Stirvault
from .trials import Trial
from .world import World
from .wrk import Load, Run

# A faster machine comes round to them again. Each request is still a new call, and is counted.
PASSPORTS_A_SECOND = 15_000
MAX_USES = 100
# A Redis that shares the cores is sometimes late. Beyond this share the run measures its absence.
ALONE_MAX = 0.02


class Redis(Process):
    name = "redis"

    def __init__(self, world: World, password: str) -> None:
        directory, port = world.new_directory(), free_port()
        self.url = f"redis://127.0.0.1:{port}"
        (directory / "redis.conf").write_text(
            f'bind 127.0.0.1\nport {port}\ndir {directory}\nsave ""\nrequirepass {password}\n')
        super().__init__(["redis-server", str(directory / "redis.conf")], directory / "log", {},
                         lambda: is_listening(port))


@cache
def _x5u(world: World) -> str:
    """Other trials empty the repository as they are prepared, so these must come last."""
    return world.repository.publish(world.carrier)


@cache
def _signed_calls(world: World, count: int) -> list[tuple[calls.Call, str]]:
    return [(call, calls.sign(call, world.carrier.leaf.key, _x5u(world)))
            for call in calls.varied_calls(count)]


def _status(lab: Lab) -> Any:
    return json.loads(lab.run("status", "--json", "-c", str(lab.file)).stdout)["replay"]


def _check_counts(server: Stirvault, status: Any, answers: float) -> None:
    uses = sum(band["count"] for band in status["uses"])
    alone = status.get("redis", {}).get("counted_alone", 0)
    print(f"{uses:,} uses of {status['passports']:,} PASSporTs; Redis missed {alone:,}",
          file=sys.stderr)
    if uses < 0.9 * answers or alone > ALONE_MAX * uses:
        raise server.failure(f"did not count its calls as it was meant to: {status}")


def _trial(world: World, settings: dict[str, Any] | None, has_redis: bool = False) -> Trial:
    def trial(load: Load) -> Run:
        signed = _signed_calls(world, PASSPORTS_A_SECOND * load.seconds)
        lab = world.new_lab()
        with ExitStack() as stack:
            if settings:
                lab.config["replay"] = dict(settings)
            if has_redis:
                password = secrets.token_hex(16)
                (lab.directory / "redis-password").write_text(password)
                redis = stack.enter_context(closing(Redis(world, password)))
                lab.config["replay"] |= {"redis": redis.url, "password-file": "redis-password"}
            server = stack.enter_context(closing(Stirvault(lab)))
            server.wait_until(lambda: not has_redis or _status(lab)["redis"]["up"], "reach Redis")
            bodies = [server.verification_body(*each) for each in signed]
            if refused := server.refusals(bodies[-1:]):
                raise server.failure(f"refused a good call: {refused[0]}")
            run = wrk.run(server, server.verification, bodies, load)[0]
            if settings:
                _check_counts(server, _status(lab), run.rate * load.seconds)
        return run

    return trial


def replays_unchecked(world: World) -> Trial:
    return _trial(world, None)


def replays_on_one_node(world: World) -> Trial:
    return _trial(world, {"max-uses": MAX_USES})


def replays_in_redis(world: World) -> Trial:
    return _trial(world, {"max-uses": MAX_USES}, has_redis=True)
