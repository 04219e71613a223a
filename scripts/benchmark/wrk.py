"""One timed run of wrk against one server."""

import subprocess
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from . import BenchmarkError, memory
from .server import TIMEOUT_SECONDS, Route, Server

SCRIPT = Path(__file__).with_name("load.lua")


@dataclass(frozen=True)
class Load:
    seconds: int
    connections: int


@dataclass(frozen=True)
class Run:
    rate: float
    p99_ms: float
    memory: memory.Memory
    samples: list[str]
    """Bodies of some of the good answers."""


def _execute(command: list[str], load: Load, server: Server) -> tuple[str, memory.Memory]:
    """Returns wrk's output, and the server's largest memory while its connections were open."""
    pids = memory.process_tree(server.process.pid)
    readings = [memory.measure(pids)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
        try:
            for _ in range(2 * (load.seconds + TIMEOUT_SECONDS)):
                try:
                    output, _ = wrk.communicate(timeout=0.5)
                except subprocess.TimeoutExpired:
                    readings.append(memory.measure(pids))
                    continue
                if wrk.returncode != 0:
                    raise BenchmarkError(f"wrk exited with status {wrk.returncode}")
                return output, max(readings, key=lambda reading: reading.rss_bytes)
            raise BenchmarkError("wrk did not finish")
        except (FileNotFoundError, ProcessLookupError) as error:
            raise server.failure("lost a process under load") from error
        finally:
            wrk.kill()


def run(server: Server, route: Route, bodies: list[str], load: Load) -> Run:
    """Raises if a single request fails, since failing is often quicker than succeeding."""
    with tempfile.NamedTemporaryFile("w", dir=server.log.parent) as file:
        print(*bodies, sep="\n", file=file, flush=True)
        command = [
            "wrk", "--threads=1", f"--connections={load.connections}",
            f"--duration={load.seconds}s", f"--script={SCRIPT}",
            f"http://127.0.0.1:{server.port}{route.path}",
            "--", file.name, route.content_type, route.success,
        ]
        output, peak = _execute(command, load, server)

    values = defaultdict(list)
    for line in output.splitlines():
        kind, _, value = line.partition(" ")
        values[kind].append(value)
    good, bad, lost, duration_us, p99_us = (
        sum(map(int, values[kind])) for kind in ("good", "bad", "lost", "duration-us", "p99-us")
    )
    if bad or lost or not good:
        raise server.failure(
            f"gave {good} good answers and {bad} bad ones on {route.path}, with {lost} socket "
            f"errors and timeouts. {' '.join(values['first-bad'])}"
        )
    return Run(good * 1e6 / duration_us, p99_us / 1e3, peak, values["sample"])
