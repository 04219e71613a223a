"""Measures stirvault against its targets, on loopback. Fails if any answer is wrong."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from . import BenchmarkError, chart, command, report, usage
from .scenarios import SCENARIOS, Figure, Results
from .trials import Maker
from .world import World
from .wrk import Load


def parse_arguments() -> argparse.Namespace:
    parser = command.new_parser("scripts/bench", __doc__)
    parser.epilog = "For a server with many credentials, see scripts/bench tenants --help."
    add, between = parser.add_argument, command.between
    add("--scenario", action="append", choices=SCENARIOS, help="may be repeated (default: all)")
    # These limits end the longest benchmark while its requests are still fresh.
    add("--rounds", type=between(1, 15), default=5, help="runs of each trial (default: 5)")
    add("--seconds", type=between(1, 10), default=2, help="length of a run (default: 2)")
    add("--connections", type=between(1, 1000), default=32, help="kept alive (default: 32)")
    add("--chart", type=Path, metavar="FILE", help="also draw the ratios, as SVG")
    return command.parse(parser)


def measure(world: World, figures: list[Figure], load: Load, rounds: int) -> Results:
    makers: dict[Maker, None] = {maker: None for figure in figures for maker in figure.needs}
    trials = []
    for maker in makers:
        print(f"preparing {report.name_of(maker)}", file=sys.stderr)
        trial = maker(world)
        trial(replace(load, seconds=1))  # To warm up.
        trials.append((maker, trial))

    results: Results = {maker: [] for maker in makers}
    for number in range(1, rounds + 1):
        for maker, trial in trials:
            steal = usage.StealMeter()
            run = replace(trial(load), stolen=steal.share())
            results[maker].append(run)
            print(f"{number}/{rounds} {report.name_of(maker)}: {run.rate:,.0f}/s, "
                  f"{run.stolen:.0%} stolen", file=sys.stderr)
        # A machine that slows down or speeds up over time then favours none.
        trials.reverse()
    return results


def main() -> int:
    arguments = parse_arguments()
    command.unwind_on_signals()

    chosen = arguments.scenario or SCENARIOS
    figures = [figure for name in SCENARIOS if name in chosen for figure in SCENARIOS[name]]
    load = Load(arguments.seconds, arguments.connections)
    conditions = report.conditions(load, arguments.rounds)
    try:
        with World(arguments.build) as world:
            results = measure(world, figures, load, arguments.rounds)
    except BenchmarkError as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    print(conditions, report.steal(results), "", report.targets(figures, results), sep="\n")
    if arguments.chart:
        arguments.chart.write_text(chart.draw(figures, results))
    return 0


if __name__ == "__main__":
    sys.exit(main())
