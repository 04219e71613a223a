"""docs/reference/custodian.md lists exactly the files that are linked into the custodian."""

import re
import subprocess
from pathlib import Path

from harness.programs import BUILD, CHECKOUT
from harness.wait import TIMEOUT


def listed():
    """From the table's second column, where each file is in the directory last named."""
    page = (CHECKOUT / "docs/reference/custodian.md").read_text()
    cells = " ".join(re.findall(r"^\|[^|]*\|([^|]*)\|", page, re.MULTILINE))
    directory = ""
    for name in re.findall(r"`([^`]+)`", cells):
        if name.endswith("/"):
            directory = name
        else:
            yield directory + name


def in_checkout(name):
    """By its ending, since a compiler cache may give the path in another tree, or a relative one.
    None for what is not ours, such as a sanitizer's runtime."""
    parts = Path(name).parts
    endings = (Path(*parts[i:]) for i, part in enumerate(parts) if part in ("src", "pkcs11"))
    return next((str(ending) for ending in endings if (CHECKOUT / ending).is_file()), None)


def linked():
    units = subprocess.check_output(
        ["readelf", "--debug-dump=info", "--dwarf-depth=1", BUILD / "stirvault-custodian"],
        text=True, timeout=TIMEOUT)
    names = re.findall(r"DW_AT_name\s*: (?:\(.*?\): )?(.+)", units)
    return [file for file in map(in_checkout, names) if file]


def test_the_page_lists_each_linked_file_once():
    files = linked()
    assert files, "the custodian was built without debug information"
    assert sorted(listed()) == sorted(files)
