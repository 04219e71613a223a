"""docs/conformance.md names only tests that exist."""

import re

from harness.programs import CHECKOUT


def exists(file, name):
    path = CHECKOUT / "tests" / ("unit" if file.endswith(".c") else "system") / file
    return path.exists() and re.search(rf"^(def {name}\(|TEST\({name}\))", path.read_text(), re.M)


def test_every_named_test_exists():
    page = (CHECKOUT / "docs" / "conformance.md").read_text()
    named = re.findall(r"`([\w.]+)::(\w+)`", page)
    assert len(named) == page.count("::") > 0
    assert [each for each in named if not exists(*each)] == []
