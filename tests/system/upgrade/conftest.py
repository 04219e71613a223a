"""Here `lab` is run by a released build, until the test calls `lab.upgrade()`."""

import pytest

from harness.release import ReleasedLab


@pytest.fixture
def lab(tmp_path, authority, repository):
    with ReleasedLab(tmp_path / "lab") as lab:
        lab.trust(authority)
        lab.allow(repository)
        yield lab
