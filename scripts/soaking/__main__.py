"""Sends good and bad requests while reloading and injecting token faults, and checks it all."""

import argparse
import sys
import time
from contextlib import closing

from benchmark import BenchmarkError, command
from benchmark.world import World

from . import checks
from .cases import Deck
from .disturbances import DISTURBANCES
from .site import Site
from .switch import Switch
from .traffic import Traffic


def parse_arguments() -> argparse.Namespace:
    parser = command.new_parser("scripts/soak", __doc__)
    add, between = parser.add_argument, command.between
    add("--requests", type=between(1000, 10**8), default=2_000_000, help="(default: 2000000)")
    add("--rounds", type=between(3, 1000), default=16,
        help="times that each disturbance happens (default: 16)")
    add("--growth-mb", type=between(0, 10_000), default=4,
        help="what a process may grow by after warm-up (default: 4)")
    return command.parse(parser)


def disturb_under_load(site: Site, traffic: Traffic, switch: Switch, requests: int,
                       rounds: int) -> checks.Readings:
    readings = []
    steps = rounds * len(DISTURBANCES)
    for number in range(1, rounds + 1):
        deck = Deck(site)  # A new one, so that no request goes stale.
        for disturb in DISTURBANCES:
            with switch.calling(), traffic.flowing(deck, (requests - traffic.answered) // steps):
                disturb(site)
            steps -= 1
        readings.append(site.read_usage())
        print(f"{number}/{rounds}: {traffic.answered:,} answers; {checks.describe(readings[-1])}",
              file=sys.stderr)
    return readings


def soak(world: World, arguments: argparse.Namespace) -> None:
    started = time.monotonic()
    site = Site(world)
    with (closing(Traffic(site.server.port)) as traffic,
          closing(Switch(site, traffic.signed)) as switch):
        readings = disturb_under_load(site, traffic, switch, arguments.requests, arguments.rounds)
    print(f"{traffic.answered:,} answers in {time.monotonic() - started:.0f} s, all as expected, "
          f"through {arguments.rounds * len(DISTURBANCES)} disturbances")
    print(f"{switch.answered:,} calls on the redirect listeners, each answered alike twice")
    site.stop()

    checks.signatures_verify(traffic.signed, site.lab.directory / "chain.pem")
    checks.signatures_are_recorded(traffic.signed, site.audit_records("custodian"))
    checks.audit_verifies(site.lab)
    print(f"{len(traffic.signed):,} signatures verify and are in the audit log, which is whole")
    checks.usage_is_flat(readings, arguments.growth_mb)
    print(f"Flat after warm-up: {checks.describe(readings[-1])}")


def main() -> int:
    arguments = parse_arguments()
    command.unwind_on_signals()
    try:
        with World(arguments.build) as world:
            soak(world, arguments)
    except BenchmarkError as error:
        print(f"soak: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
