"""Measures tracebacks over a synthetic audit log, plain and compressed. It needs 7 GB in TMPDIR for
ten million records. Exits 3 if the target is missed, and 1 with no results if an answer is wrong.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from . import BenchmarkError, command, table

TARGET_SECONDS = 0.5
START = 1704067200
STEP_MS = 250
HOUR = 3600
RECORD_BYTES = 700


def find(build: Path, log: Path, *options: str) -> tuple[float, float, int]:
    """Seconds, peak memory in MB, and matches. GNU time is small, so the peak is the command's."""
    began = time.monotonic()
    done = subprocess.run(["/usr/bin/time", "-f", "%M", str(build / "stirvault"), "audit", "find",
                           "--dir", str(log), "--json", *options], capture_output=True, check=True)
    return time.monotonic() - began, int(done.stderr.split()[-1]) / 1000, done.stdout.count(b"\n")


def row(build: Path, log: Path, records: int, form: str) -> tuple[str, bool]:
    since = START + records * STEP_MS // 2000
    hour = ("--since", str(since), "--until", str(since + HOUR - 1))
    runs = [find(build, log, *hour) for _ in range(5)]
    if any(matches != HOUR * 1000 // STEP_MS for _, _, matches in runs):
        raise BenchmarkError("the search did not give every signature of the hour")
    seconds = statistics.median(run[0] for run in runs)
    size = sum(file.stat().st_size for file in log.iterdir())
    last = max(log.glob("*.jsonl"))
    closed = int(last.name.split(".")[1]) - 1
    return (f"| {records:,} | {form} | {(size - last.stat().st_size) / closed:.0f} | "
            f"{seconds:.3f} s | {max(run[1] for run in runs):.1f} MB |", seconds < TARGET_SECONDS)


def measure(build: Path, records: int) -> list[tuple[str, bool]]:
    tool = str(build / "tests" / "audit-log")
    with tempfile.TemporaryDirectory(prefix="stirvault-bench-") as name:
        log = Path(name)
        if shutil.disk_usage(log).free < records * RECORD_BYTES * 1.2:
            raise BenchmarkError(f"{log.parent} has too little room")
        subprocess.run([tool, "write", name, str(records), str(STEP_MS)], check=True)
        plain = row(build, log, records, "plain")
        with subprocess.Popen([tool, "compress", name], start_new_session=True) as compressor:
            try:
                while len(list(log.glob("*.jsonl"))) > 1:
                    if compressor.poll() is not None:
                        raise BenchmarkError("the compressor ended")
                    time.sleep(0.1)
            finally:
                compressor.kill()
        return [plain, row(build, log, records, "compressed")]


def main() -> int:
    parser = command.new_parser("scripts/bench audit", __doc__)
    parser.add_argument("--records", type=command.between(10**6, 10**9), action="append",
                        metavar="N", help="may be repeated (default: 1000000 and 10000000)")
    arguments = command.parse(parser)
    return table.run(["Records", "Form", "Bytes a record", "One hour's traceback", "Peak memory"],
                     lambda: [each for records in arguments.records or (10**6, 10**7)
                              for each in measure(arguments.build, records)])


if __name__ == "__main__":
    sys.exit(main())
