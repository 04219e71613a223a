"""Measures `audit ship` from a synthetic log to a ClickHouse on the same cores. It needs 1.5 GB in
TMPDIR for a million records. Exits 3 if the target is missed, and 1 with no results if a record is
lost or doubled.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml
from harness.clickhouse import ClickHouse

from . import BenchmarkError, command, table
from .audit import STEP_MS

TARGET_RATE = 50_000


def ship(build: Path, config: Path) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    began = time.monotonic()
    done = subprocess.run(["/usr/bin/time", "-f", "%M", str(build / "stirvault"), "audit", "ship",
                           "-c", str(config)], capture_output=True, check=True)
    return time.monotonic() - began, int(done.stderr.split()[-1]) / 1000


def measure(build: Path, records: int) -> tuple[str, bool]:
    with tempfile.TemporaryDirectory(prefix="stirvault-bench-") as name, \
            ClickHouse(Path(name) / "clickhouse") as house:
        log, config = Path(name) / "audit", Path(name) / "stirvault.yaml"
        log.mkdir()
        subprocess.run([build / "tests" / "audit-log", "write", log, str(records), str(STEP_MS)],
                       check=True)
        os.sync()
        config.write_text(yaml.safe_dump({
            "state-dir": name, "audit": {"warehouse": house.settings("east", "stirvault")}}))
        seconds, peak = ship(build, config)
        shutil.rmtree(log.with_name("shipped"))
        again, _ = ship(build, config)
        [[rows, distinct, signatures]] = house.rows(
            "SELECT count(), uniqExact(seq), countIf(event = 'sign') FROM stirvault.audit_records")
    if rows != distinct or int(signatures) != records:
        raise BenchmarkError("the warehouse does not have each record once")
    return (f"| {records:,} | {records / seconds:,.0f}/s | {peak:.0f} MB | "
            f"{records / again:,.0f}/s |", records / seconds >= TARGET_RATE)


def main() -> int:
    parser = command.new_parser("scripts/bench shipping", __doc__)
    parser.add_argument("--records", type=command.between(10**4, 10**9), action="append",
                        metavar="N", help="may be repeated (default: 500000 and 5000000)")
    arguments = command.parse(parser)
    return table.run(["Records", "Shipped", "Peak memory", "Compared again, with no marks"],
                     lambda: [measure(arguments.build, records)
                              for records in arguments.records or (500_000, 5_000_000)])


if __name__ == "__main__":
    sys.exit(main())
