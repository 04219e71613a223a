"""Measures stirvault beside secsipidx on loopback. Fails if either gives a wrong answer."""

import argparse
import signal
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from . import BenchmarkError, pki, report
from .repository import Repository
from .scenarios import SCENARIOS, World
from .secsipidx import Secsipidx
from .server import Server
from .stirvault import Stirvault
from .wrk import Load, Run


def up_to(limit: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not 1 <= int(text) <= limit:
            raise argparse.ArgumentTypeError(f"must be from 1 to {limit}")
        return int(text)

    return number


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    add = parser.add_argument
    add("--scenario", action="append", choices=SCENARIOS, help="may be repeated (default: all)")
    add("--rounds", type=up_to(25), default=5, help="runs per server and scenario (default: 5)")
    add("--seconds", type=up_to(120), default=5, help="length of a run (default: 5)")
    add("--connections", type=up_to(1000), default=64, help="kept alive (default: 64)")
    add("--program", type=Path, required=True, help=argparse.SUPPRESS)
    return parser.parse_args()


def start_servers(stack: ExitStack, program: Path) -> tuple[World, list[Server]]:
    directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stirvault-bench.")))
    carrier = pki.shaken_chain("Benchmark")
    roots = directory / "roots.pem"
    roots.write_bytes(carrier.root.pem)
    repository = stack.enter_context(closing(Repository(directory)))
    ours = stack.enter_context(closing(Stirvault(program, directory / "lab", roots, repository)))
    theirs = stack.enter_context(closing(Secsipidx(directory / "secsipidx", roots, repository)))
    return World(carrier, repository), [ours, theirs]


def measure(name: str, program: Path, load: Load, rounds: int) -> dict[str, list[Run]]:
    """Each scenario has new servers, so that its memory does not depend on what ran before."""
    with ExitStack() as stack:
        world, servers = start_servers(stack, program)
        scenarios = [SCENARIOS[name](world, server) for server in servers]
        for scenario in scenarios:
            scenario.run(replace(load, seconds=1))  # To warm up.

        runs: dict[str, list[Run]] = {server.name: [] for server in servers}
        for number in range(1, rounds + 1):
            for scenario in scenarios:
                run, server = scenario.run(load), scenario.server.name
                runs[server].append(run)
                print(f"{name} {number}/{rounds}: {server} {run.rate:,.0f}/s", file=sys.stderr)
            # A machine that slows down or speeds up over time then favours neither.
            scenarios.reverse()
    return runs


def unwind_on_signals() -> None:
    """The servers are in sessions of their own, so only unwinding the stack stops them."""
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def unwind(received: int, _frame: object) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        for number in signals:
            signal.signal(number, lambda *_: None)
        sys.exit(128 + received)

    for number in signals:
        signal.signal(number, unwind)


def main() -> int:
    arguments = parse_arguments()
    unwind_on_signals()

    load = Load(arguments.seconds, arguments.connections)
    conditions = report.conditions(load, arguments.rounds)
    try:
        results = {
            name: measure(name, arguments.program, load, arguments.rounds)
            for name in arguments.scenario or SCENARIOS
        }
    except BenchmarkError as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    print(conditions, report.speed(results), report.memory(results), sep="\n\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
