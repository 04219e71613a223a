"""The control file of the module in tests/fault, whose control.h says what each cell means."""

import mmap
import re
from pathlib import Path

HEADER = Path(__file__).resolve().parents[2] / "tests" / "fault" / "control.h"


def _listed(macro: str) -> list[str]:
    [body] = re.findall(rf"#define {macro}\(X\)((?:.*\\\n)*.*)", HEADER.read_text())
    return re.findall(r"\bX\((\w+)\)", body)


class Device:
    """The cells by name: `device["absent"]`, `device["C_Sign.calls"]`."""

    def __init__(self, path: Path) -> None:
        [layout] = re.findall(r"struct control \{([^}]*)\}", HEADER.read_text())
        self._names = [name for macro in re.findall(r"(\w+)\(AS_CELL\)", layout)
                       for name in _listed(macro)]
        self._names += [f"{function}.{cell}" for function in _listed("FUNCTIONS")
                        for cell in _listed("FUNCTION_CELLS")]
        with path.open("w+b") as file:
            file.truncate(8 * len(self._names))
            self._cells = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")

    def __getitem__(self, name: str) -> int:
        return self._cells[self._names.index(name)]

    def __setitem__(self, name: str, value: int) -> None:
        self._cells[self._names.index(name)] = value
