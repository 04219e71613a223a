"""What processes use of the machine, from /proc."""

import os
from contextlib import suppress
from pathlib import Path


def _status(pid: int, name: str) -> int:
    lines = Path(f"/proc/{pid}/status").read_text(errors="replace").splitlines()
    # A process that has exited but is not yet reaped has no memory fields.
    return next((int(line.split()[1]) for line in lines if line.startswith(f"{name}:")), 0)


def process_tree(root: int) -> list[int]:
    parents = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # Other processes come and go, or are hidden from us.
            parents[int(entry.name)] = _status(int(entry.name), "PPid")
    tree = [root]
    for pid in tree:
        tree.extend(child for child, parent in parents.items() if parent == pid)
    return tree


def resident_mb(pid: int) -> float:
    return _status(pid, "VmRSS") * 1024 / 1e6


def proportional_mb(pid: int) -> float:
    """PSS. Raises PermissionError for an undumpable process, unless root asks."""
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("Pss:")) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    """User and system time, of all threads."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class StealMeter:
    """How much of the processors' time a virtual machine's host has taken since this was made."""

    def __init__(self) -> None:
        self._start = self._ticks()

    def share(self) -> float:
        spent = [now - then for now, then in zip(self._ticks(), self._start)]
        return spent[-1] / max(sum(spent), 1)

    @staticmethod
    def _ticks() -> list[int]:
        """From user time to stolen time. The fields after that are counted in these too."""
        return [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]


def descriptors(pid: int) -> int:
    try:
        return len(os.listdir(f"/proc/{pid}/fd"))
    except PermissionError:
        # Only root may list an undumpable process's. Linux counts them for anyone from 6.2 on;
        # before that there is only the size of their table, which grows in steps.
        return os.stat(f"/proc/{pid}/fd").st_size or _status(pid, "FDSize")


def program(pid: int) -> str:
    """The first 15 characters of its name."""
    return Path(f"/proc/{pid}/comm").read_text().strip()
