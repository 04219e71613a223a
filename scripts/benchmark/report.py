"""The results as Markdown, ready for docs/reference/performance.md."""

import os
import re
from pathlib import Path
from statistics import median

from .scenarios import UNITS, Figure, Results
from .trials import Maker
from .wrk import Load


def name_of(maker: Maker) -> str:
    return maker.__name__.replace("_", " ")


def processors() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else os.uname().machine}"


def conditions(load: Load, rounds: int) -> str:
    return (
        f"{processors()}, shared with the load generator; "
        f"load average {os.getloadavg()[0]:.2f} at the start.\n"
        f"Medians of {rounds} x {load.seconds} s, "
        f"with {load.connections} connections or SIP calls at once."
    )


def steal(results: Results) -> str:
    shares = [run.stolen for runs in results.values() for run in runs]
    return (f"The host took {median(shares):.0%} of the processors' time in the median run, "
            f"and {max(shares):.0%} in the worst.")


def _row(figure: Figure, results: Results) -> list[str]:
    show = UNITS[figure.field].format
    measured = show(figure.ours(results))
    if figure.against:
        measured = f"{figure.value(results):.2f} ({measured} to {show(figure.theirs(results))})"
    readings = figure.readings(results, figure.trial)
    spread = f"{show(min(readings))} to {show(max(readings))}"
    if not figure.target:
        return [figure.title, "", measured, "", spread]
    bound, limit = figure.target
    target = f"{bound} {limit if figure.against else show(limit)}"
    return [figure.title, target, measured, "yes" if figure.is_met(results) else "**no**", spread]


def table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])


def targets(figures: list[Figure], results: Results) -> str:
    return table(["Figure", "Target", "Measured", "Met", "Range of our runs"],
                 [_row(figure, results) for figure in figures])
