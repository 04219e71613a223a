"""A token full of keys, which is made once and copied for each server."""

import json
import shutil
import sys
import time
from pathlib import Path

from ..stirvault import Lab
from ..world import World
from . import softhsm


def _copy_token(source: Path, target: Path) -> None:
    shutil.rmtree(target / "tokens", ignore_errors=True)
    shutil.copytree(source / "tokens", target / "tokens")
    shutil.copy(source / "pin", target / "pin")


class Stock:
    """Each size has its own directory under `home`, since spare keys would slow every search."""

    def __init__(self, world: World, home: Path, count: int) -> None:
        self._directory = home / f"{count}-keys"
        self._index = self._directory / "points.json"
        if not self._index.exists():
            self._make(world.new_lab(), count)
        self.keys = {label: softhsm.public_key(bytes.fromhex(point))
                     for label, point in json.loads(self._index.read_text()).items()}

    def _make(self, lab: Lab, count: int) -> None:
        print(f"making {count:,} keys", file=sys.stderr)
        began = time.monotonic()
        labels = (f"tenant-{n:04}" for n in range(count))
        with softhsm.logged_in(lab) as token:
            points = {label: token.generate(label).hex() for label in labels}
        self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        _copy_token(lab.directory, self._directory)
        # Last, so that an interrupted run leaves nothing that looks complete.
        unfinished = self._index.with_suffix(".new")
        unfinished.write_text(json.dumps(points))
        unfinished.rename(self._index)
        print(f"made them in {time.monotonic() - began:.1f} s", file=sys.stderr)

    def install(self, lab: Lab) -> None:
        """Replaces the lab's token."""
        _copy_token(self._directory, lab.directory)
