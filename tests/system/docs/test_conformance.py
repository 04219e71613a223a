"""docs/reference/conformance.md names only tests that exist."""

import re

from harness.programs import CHECKOUT


def exists(file, name):
    return any(re.search(rf"^(def {name}\(|TEST\({name}\))", path.read_text(), re.M)
               for path in (CHECKOUT / "tests").rglob(file))


def test_every_named_test_exists():
    page = (CHECKOUT / "docs/reference/conformance.md").read_text()
    named = re.findall(r"`([\w.]+)::(\w+)`", page)
    assert len(named) == page.count("::") > 0
    assert [each for each in named if not exists(*each)] == []
