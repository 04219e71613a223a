"""One timed run against one server, of wrk or of a generator that reports as load.lua does."""

import subprocess
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from . import BenchmarkError, usage
from .process import TIMEOUT_SECONDS, Process
from .server import Route, Server

SCRIPT = Path(__file__).with_name("load.lua")


@dataclass(frozen=True)
class Load:
    seconds: int
    connections: int


@dataclass(frozen=True)
class Run:
    rate: float
    p99_ms: float = 0
    cpu_us: float = 0
    memory_mb: float = 0
    stolen: float = 0


def _execute(command: list[str], load: Load, server: Process) -> tuple[str, float, float]:
    """Returns the output, the server's CPU seconds, and its largest memory meanwhile."""
    pids = usage.process_tree(server.process.pid)
    before, peak = sum(map(usage.cpu_seconds, pids)), 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
        try:
            for _ in range(2 * (load.seconds + TIMEOUT_SECONDS)):
                peak = max(peak, sum(map(usage.resident_mb, pids)))
                try:
                    output, _ = wrk.communicate(timeout=0.5)
                except subprocess.TimeoutExpired:
                    continue
                if wrk.returncode != 0:
                    raise BenchmarkError(f"{command[0]} exited with status {wrk.returncode}")
                return output, sum(map(usage.cpu_seconds, pids)) - before, peak
            raise BenchmarkError(f"{command[0]} did not finish")
        except (FileNotFoundError, ProcessLookupError) as error:
            raise server.failure("lost a process under load") from error
        finally:
            wrk.kill()


def run(server: Server, route: Route, bodies: list[str], load: Load) -> tuple[Run, list[str]]:
    """Also returns some of the answers. Raises if one is bad, since failing is often quicker."""
    with tempfile.NamedTemporaryFile("w", dir=server.log.parent) as file:
        print(*bodies, sep="\n", file=file, flush=True)
        command = [
            "wrk", "--threads=1", f"--connections={load.connections}",
            f"--duration={load.seconds}s", f"--script={SCRIPT}",
            f"http://127.0.0.1:{server.port}{route.path}",
            "--", file.name, route.content_type, server.authorization, route.success,
        ]
        return measure(command, load, server, route.path)


def measure(command: list[str], load: Load, server: Process, what: str) -> tuple[Run, list[str]]:
    """The same, for any generator's command."""
    output, cpu_seconds, peak = _execute(command, load, server)
    values = defaultdict(list)
    for line in output.splitlines():
        kind, _, value = line.partition(" ")
        values[kind].append(value)
    good, bad, lost, duration_us, p99_us = (
        sum(map(int, values[kind])) for kind in ("good", "bad", "lost", "duration-us", "p99-us")
    )
    samples = values["sample"]
    if bad or lost or not good:
        raise server.failure(
            f"gave {good} good answers and {bad} bad ones on {what}, with {lost} socket "
            f"errors and timeouts. {' '.join(values['first-bad'])}"
        )
    return Run(good * 1e6 / duration_us, p99_us / 1e3, cpu_seconds * 1e6 / good, peak), samples
