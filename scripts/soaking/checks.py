"""What must hold at the end. Each check raises BenchmarkError if it does not."""

from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmark import BenchmarkError, calls, pki
from benchmark.stirvault import Lab

from .site import Usage
from .traffic import Signed

Readings = list[dict[str, Usage]]
"""By round, and then by process."""

CHUNK = 2000
# A file or a link may be in the middle of being replaced.
SPARE_DESCRIPTORS = 3


def _verify(chain: Path, signed: Signed) -> None:
    key = pki.leaf_key(chain)
    for call, identity in signed:
        if (claims := calls.verified_claims(identity, key)) != call.claims():
            raise BenchmarkError(f"signed {claims} when asked for {call.claims()}")


def signatures_verify(signed: Signed, chain: Path) -> None:
    if not signed:
        raise BenchmarkError("nothing was signed")
    chunks = (signed[start:start + CHUNK] for start in range(0, len(signed), CHUNK))
    with ProcessPoolExecutor() as processes:
        list(processes.map(partial(_verify, chain), chunks))


def signatures_are_recorded(signed: Signed, records: Iterable[dict[str, Any]]) -> None:
    missing = {identity.partition(";")[0].rpartition(".")[2]: call for call, identity in signed}
    for record in records:
        call = missing.get(record["signature"]) if record["event"] == "sign" else None
        if call and call.claims() == record["claims"]:
            del missing[record["signature"]]
    if missing:
        raise BenchmarkError(f"{len(missing)} signatures are not in the audit log, such as that "
                             f"for {missing.popitem()[1]}")


def audit_verifies(lab: Lab) -> None:
    done = lab.run("audit", "verify", "-c", str(lab.file),
                   "--service-log", str(lab.directory / "server.log"))
    if done.returncode != 0:
        raise BenchmarkError(f"audit verify failed:\n{done.stdout}{done.stderr}")


def usage_is_flat(readings: Readings, growth_mb: float) -> None:
    """The first quarter is warm-up. A leak lifts even the least reading of the last quarter above
    the greatest of the second, which a passing peak does not."""
    quarter = max(1, len(readings) // 4)
    for process in readings[0]:
        for field, allowed in ("memory_mb", growth_mb), ("descriptors", SPARE_DESCRIPTORS):
            series = [getattr(reading[process], field) for reading in readings]
            early, late = max(series[quarter:2 * quarter]), min(series[-quarter:])
            if late > early + allowed:
                raise BenchmarkError(f"the {process}'s {field} grew from {early:g} to {late:g}")


def describe(reading: dict[str, Usage]) -> str:
    return ", ".join(f"{name} {each.memory_mb:.1f} MB and {each.descriptors} descriptors"
                     for name, each in reading.items())
