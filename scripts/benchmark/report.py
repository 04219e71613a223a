"""The results as Markdown tables, ready for docs/performance.md."""

import os
import re
from pathlib import Path
from statistics import median

from .wrk import Load, Run

Results = dict[str, dict[str, list[Run]]]
"""By scenario and then by server, of which the last is the baseline."""


def _table(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    rule = ["-" * width for width in widths]
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |"
        for row in [rows[0], rule, *rows[1:]]
    )


def _megabytes(count: int | None) -> str:
    return "needs root" if count is None else f"{count / 1e6:.1f}"


def conditions(load: Load, rounds: int) -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return (
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else os.uname().machine}, "
        f"shared with wrk; load average {os.getloadavg()[0]:.2f} at the start.\n"
        f"Medians of {rounds} x {load.seconds} s, over {load.connections} connections."
    )


def speed(results: Results) -> str:
    rows = [["Scenario", "Server", "Requests/s", "Slowest to fastest run", "p99 ms", "Rate ratio"]]
    for scenario, servers in results.items():
        baseline = median(run.rate for run in list(servers.values())[-1])
        for server, runs in servers.items():
            rates = [run.rate for run in runs]
            rows.append([
                scenario, server, f"{median(rates):,.0f}",
                f"{min(rates):,.0f} to {max(rates):,.0f}",
                f"{median(run.p99_ms for run in runs):.1f}", f"{median(rates) / baseline:.2f}",
            ])
    return _table(rows)


def memory(results: Results) -> str:
    rows = [["Scenario", "Server", "Processes", "Summed RSS, MB", "Summed PSS, MB"]]
    for scenario, servers in results.items():
        for server, runs in servers.items():
            peak = max((run.memory for run in runs), key=lambda reading: reading.rss_bytes)
            rows.append([
                scenario, server, str(peak.processes),
                _megabytes(peak.rss_bytes), _megabytes(peak.pss_bytes),
            ])
    return _table(rows)
