"""The memory of a process and all its descendants, from /proc."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Memory:
    processes: int
    rss_bytes: int
    pss_bytes: int | None
    """Unknown without root if a process has made itself undumpable, as one with a PIN should."""


def _field(pid: int, file: str, name: str) -> int:
    lines = Path(f"/proc/{pid}/{file}").read_text(errors="replace").splitlines()
    # A process that has exited but is not yet reaped has no memory fields.
    return next((int(line.split()[1]) for line in lines if line.startswith(f"{name}:")), 0)


def process_tree(root: int) -> list[int]:
    parents = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # Other processes come and go, or are hidden from us.
            parents[int(entry.name)] = _field(int(entry.name), "status", "PPid")
    tree = [root]
    for pid in tree:
        tree.extend(child for child, parent in parents.items() if parent == pid)
    return tree


def measure(pids: list[int]) -> Memory:
    rss = 1024 * sum(_field(pid, "status", "VmRSS") for pid in pids)
    try:
        pss = 1024 * sum(_field(pid, "smaps_rollup", "Pss") for pid in pids)
    except PermissionError:
        return Memory(len(pids), rss, None)
    return Memory(len(pids), rss, pss)
