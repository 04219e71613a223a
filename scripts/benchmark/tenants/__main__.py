"""Measures a server with many credentials, each with its own key and client, on loopback.
Exits 3 if a target is missed, and 1 with no results if a signature is wrong."""

import argparse
import os
import sys
from pathlib import Path

from .. import BenchmarkError, command, report
from ..world import World
from . import figures
from .figures import Readings
from .scenarios import SCENARIOS
from .setups import TITLES, Bench
from .stock import Stock

TARGET_MISSED = 3


def parse_arguments() -> argparse.Namespace:
    parser = command.new_parser("scripts/bench tenants", __doc__)
    add, between = parser.add_argument, command.between
    add("--credentials", type=between(3, 1024), default=1000, metavar="N", help="(default: 1000)")
    add("--setup", action="append", choices=TITLES, help="may be repeated (default: both)")
    add("--scenario", action="append", choices=SCENARIOS,
        help="may be repeated (default: all); the start and memory are always measured")
    add("--rate", type=between(10, 500), default=100, help="requests a second (default: 100)")
    add("--seconds", type=between(1, 60), default=3,
        help="the least traffic after each fault (default: 3)")
    add("--keep", type=Path, metavar="DIR",
        help="keep the keys here for later runs, with the logs of the latest")
    return command.parse(parser)


def conditions(arguments: argparse.Namespace) -> str:
    return (f"{report.processors()}, shared with the clients; "
            f"load average {os.getloadavg()[0]:.2f} at the start.\n"
            f"{arguments.credentials:,} credentials with distinct keys; "
            f"{arguments.rate} requests a second.")


def measure(world: World, arguments: argparse.Namespace) -> dict[str, Readings]:
    stock = Stock(world, arguments.keep or world.new_directory(), arguments.credentials)
    bench = Bench(world, stock, arguments.rate, arguments.seconds, arguments.keep)
    chosen = [name for name in SCENARIOS if name in (arguments.scenario or SCENARIOS)]
    return {title: bench.measure(setup, chosen) for setup, title in TITLES.items()
            if setup in (arguments.setup or TITLES)}


def main() -> int:
    arguments = parse_arguments()
    command.unwind_on_signals()

    heading = conditions(arguments)
    try:
        with World(arguments.build) as world:
            columns = measure(world, arguments)
    except (BenchmarkError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    print(heading, "", figures.table(columns), sep="\n")
    return 0 if all(map(figures.are_met, columns.values())) else TARGET_MISSED


if __name__ == "__main__":
    sys.exit(main())
