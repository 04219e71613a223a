"""Measures tracebacks over a fleet's records in ClickHouse. Those that are looked up are shipped
from a log; the rest are made in ClickHouse, of the same form and size but with false hashes. It
needs 12 GB in TMPDIR for twenty million. Exits 3 if the target is missed, and 1 with no results if
an answer is wrong.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import yaml
from harness.clickhouse import ClickHouse

from . import BenchmarkError, command, table

TARGET_SECONDS = 1.0
START = 1704067200
SHIPPED = 200_000
STEP_MS = 250
SPAN = SHIPPED * STEP_MS // 1000
MINUTE = START + SPAN // 2  # only shipped records lie in it
NODES = 4
BATCH = 250_000


def bulk(node: int, first: int, count: int, total: int) -> str:
    """The INSERT of those records of one node, which has `total` in all."""
    return f"""INSERT INTO stirvault.audit_records
(node, chain, seq, hash, time, event, orig, dest, diverted, origid, record)
SELECT 'bulk-{node}', 'custodian-bench-1', seq, hash, toDateTime(at), 'sign', orig, [callee], '',
 origid,
 concat('{{"version":1,"chain":"custodian-bench-1","seq":', toString(seq), ',"prev":"', hash,
 '","time":"2024-01-01T00:00:00.000Z","event":"sign","client":"sbc","request_id":"', origid,
 '","credential":"carrier","header":{{"alg":"ES256","ppt":"shaken","typ":"passport","x5u":',
 '"https://cr.example.net/a.pem"}},"claims":{{"attest":"A","dest":{{"tn":["', callee, '"]}},"iat":',
 toString(at), ',"orig":{{"tn":"', orig, '"}},"origid":"', origid, '"}},"signature":"', noise,
 '0123456789012345678901","hash":"', hash, '"}}')
FROM (SELECT number + {first + 1} AS seq, {START} + intDiv(seq * {SPAN}, {total}) AS due,
 toUInt32(if(due >= {MINUTE}, due + 60, due)) AS at, intHash64(seq * {NODES} + {node}) AS n,
 toString(13000000000 + n % 1000000) AS orig, toString(20000000000 + n % 8000000000) AS callee,
 hex({random_bytes(1)}) AS hash, hex({random_bytes(5)}) AS noise,
 UUIDNumToString(sipHash128(toString(n))) AS origid FROM numbers({count}))
SETTINGS max_block_size = 2048"""


def random_bytes(salt: int) -> str:
    """32 of them."""
    return "concat(%s)" % ", ".join(
        f"reinterpretAsString(bitOr(intHash64(n + {salt + i}), 0x8000000000000000))"
        for i in range(4))


def fill(build: Path, directory: Path, house: ClickHouse, records: int) -> Path:
    """Returns the configuration."""
    log = directory / "state" / "audit"
    log.mkdir(parents=True)
    subprocess.run([build / "tests" / "audit-log", "write", log, str(SHIPPED), str(STEP_MS)],
                   check=True)
    config = directory / "stirvault.yaml"
    config.write_text(yaml.safe_dump({
        "state-dir": str(log.parent), "audit": {"warehouse": house.settings("east", "stirvault")}}))
    subprocess.run([build / "stirvault", "audit", "ship", "-c", config], check=True,
                   capture_output=True)
    # Merging would go on for minutes, and take a core from the searches.
    house.run("SYSTEM STOP MERGES")
    total = (records - SHIPPED) // NODES
    size = max(BATCH, total // 25)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(house.run, [bulk(node, first, min(size, total - first), total)
                                  for first in range(0, total, size) for node in range(NODES)]))
    return config


def searches(log: Path) -> list[tuple[str, list[str], set[str]]]:
    """Each one's name and options, and the hashes that it must give."""
    calls = [(each["hash"], each["claims"]) for file in sorted(log.glob("*.jsonl"))
             for each in map(json.loads, file.read_bytes().splitlines()) if "claims" in each]
    wanted = calls[len(calls) // 3][1]
    found = [(name, ["--tn", number], {key for key, claims in calls
                                       if number in (claims["orig"]["tn"], *claims["dest"]["tn"])})
             for name, number in [("Caller", wanted["orig"]["tn"]),
                                  ("Callee", wanted["dest"]["tn"][0])]]
    return [*found,
            ("origid", ["--origid", wanted["origid"]], {calls[len(calls) // 3][0]}),
            ("One minute", ["--since", str(MINUTE), "--until", str(MINUTE + 59)],
             {key for key, claims in calls if MINUTE <= claims["iat"] < MINUTE + 60})]


def find(build: Path, config: Path, options: list[str], hashes: set[str]) -> tuple[float, float]:
    """Seconds, and peak memory in MB."""
    began = time.monotonic()
    done = subprocess.run(["/usr/bin/time", "-f", "%M", str(build / "stirvault"), "audit", "find",
                           "-c", str(config), "--warehouse", "--json", *options],
                          capture_output=True, check=True)
    seconds = time.monotonic() - began
    if sorted(json.loads(line)["hash"] for line in done.stdout.splitlines()) != sorted(hashes):
        raise BenchmarkError(f"the search by {' '.join(options)} gave the wrong records")
    return seconds, int(done.stderr.split()[-1]) / 1000


def measure(build: Path, records: int) -> list[tuple[str, bool]]:
    rows = []
    with tempfile.TemporaryDirectory(prefix="stirvault-bench-") as name, \
            ClickHouse(Path(name) / "clickhouse") as house:
        began = time.monotonic()
        config = fill(build, Path(name), house, records)
        print(f"bench: filled in {time.monotonic() - began:.0f} s", file=sys.stderr)
        os.sync()
        for search, options, hashes in searches(Path(name) / "state" / "audit"):
            runs = [find(build, config, options, hashes) for _ in range(5)]
            seconds = statistics.median(run[0] for run in runs)
            rows.append((f"| {records:,} | {search} | {len(hashes)} | {seconds:.3f} s | "
                         f"{max(run[1] for run in runs):.1f} MB |", seconds < TARGET_SECONDS))
    return rows


def main() -> int:
    parser = command.new_parser("scripts/bench traceback", __doc__)
    parser.add_argument("--records", type=command.between(10**6, 10**8), default=20 * 10**6,
                        metavar="N", help="in the warehouse (default: 20000000)")
    arguments = command.parse(parser)
    return table.run(["Records", "Search", "Matches", "Time", "Peak memory"],
                     lambda: measure(arguments.build, arguments.records))


if __name__ == "__main__":
    sys.exit(main())
