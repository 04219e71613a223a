"""A benchmark whose whole result is one table."""

import os
import subprocess
import sys
from collections.abc import Callable

from . import BenchmarkError, command, report

TARGET_MISSED = 3


def run(columns: list[str], measure: Callable[[], list[tuple[str, bool]]]) -> int:
    """Returns the exit status. `measure` gives each row, and whether it meets its target."""
    command.unwind_on_signals()
    heading = f"{report.processors()}; load average {os.getloadavg()[0]:.2f} at the start."
    try:
        rows = measure()
    except (AssertionError, BenchmarkError, OSError, subprocess.CalledProcessError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    print(heading, "", f"| {' | '.join(columns)} |", "|---" * len(columns) + "|",
          *(text for text, _ in rows), sep="\n")
    return 0 if all(met for _, met in rows) else TARGET_MISSED
