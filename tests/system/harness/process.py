"""A process of ours, as /proc shows it."""

import re
from pathlib import Path

# Anything larger is a sanitizer's shadow, terabytes long and with no data of the program's.
LARGEST_REGION = 256 << 20


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def mapped_files(pid):
    return set(re.findall(r" (/.*)", Path(f"/proc/{pid}/maps").read_text()))


def is_dumpable(pid):
    """The kernel gives root:root the files of a process that is not; so ours must not be both."""
    owner = Path(f"/proc/{pid}/mem").stat()
    return (owner.st_uid, owner.st_gid) != (0, 0)


def memory_holds(pid, text):
    """Whether `text` is in any writable region that the process has touched."""
    regions = re.findall(r"^(\w+)-(\w+) rw.*?^Rss: +(\d+)", Path(f"/proc/{pid}/smaps").read_text(),
                         re.MULTILINE | re.DOTALL)
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        for start, end, resident in regions:
            start, end = int(start, 16), int(end, 16)
            if int(resident) and end - start <= LARGEST_REGION:
                memory.seek(start)
                if text.encode() in memory.read(end - start):
                    return True
    return False
