"""Fixtures. Each test has its own token and server, but for the tables that use `shared`."""

import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness import pki  # noqa: E402
from harness.carrier import Carrier  # noqa: E402
from harness.lab import Lab  # noqa: E402
from harness.repository import Repository  # noqa: E402

# These need a released build as well, and are run by scripts/check-upgrade.
collect_ignore = ["upgrade"]


@pytest.fixture(scope="session")
def corpus():
    """The directory of third-party chains and RFC examples, which the project does not ship."""
    if not os.environ.get("STIRVAULT_CORPUS"):
        pytest.skip("STIRVAULT_CORPUS is not set")
    return Path(os.environ["STIRVAULT_CORPUS"]).resolve()


@pytest.fixture(scope="session")
def authority():
    """An intermediate STI-CA whose root every `lab` trusts."""
    return pki.Authority(pki.Authority())


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository that every `lab` may download from. No two tests get the same URL."""
    with Repository(tmp_path_factory.mktemp("repository")) as repository:
        yield repository


@pytest.fixture
def carrier(authority, repository):
    """A trusted signer that no server has heard of yet."""
    return Carrier(authority, repository)


def _lab(directory, authority, repository):
    lab = Lab(directory / "lab")
    lab.trust(authority)
    lab.allow(repository)
    return lab


@pytest.fixture
def lab(tmp_path, authority, repository):
    with _lab(tmp_path, authority, repository) as lab:
        yield lab


@pytest.fixture
def server(lab):
    return lab.serve()


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory, authority, repository):
    with _lab(tmp_path_factory.mktemp("shared"), authority, repository) as lab:
        yield lab


@pytest.fixture(scope="module")
def shared(shared_lab):
    """One server for a module's tables of requests, none of which can affect another."""
    return shared_lab.serve()
