"""A credential store that a release filled: three versions, of which the first is revoked."""

import pytest

from harness import audit
from harness.atis import assert_passed
from harness.load import assert_signs
from harness.managed import Managed, x5u_of


@pytest.fixture
def managed(lab, authority):
    return Managed(lab, authority)


@pytest.fixture
def keys(lab, managed):
    """Each version's public key, by its number. Each has signed a call and sealed the log."""
    keys = {}
    for number in (1, 2, 3):
        keys[number] = managed.install_new(f"key-{number}")[0].public_key()
        server = lab.serve()
        assert_signs(server, keys[number])
        server.stop()
    revoke(managed, 1)
    return keys


def revoke(managed, number):
    managed.cert("revoke", "--version", number, "--reason", "key-compromise", "--locally", "--yes")


def test_the_same_versions_are_listed(lab, managed, keys):
    before = managed.listed()
    assert {row["version"]: row["revoked"] for row in before} == {1: True, 2: False, 3: False}
    lab.upgrade()
    for old, new in zip(before, managed.listed(), strict=True):
        assert old.items() <= new.items()


def test_the_current_version_signs(lab, managed, keys):
    x5u = managed.current["x5u"]
    lab.upgrade()
    lab.run("check")
    server = lab.serve()
    assert_signs(server, keys[3])
    assert x5u_of(server.sign()) == x5u
    assert_passed(server.verify(server.sign().identity))


def test_the_previous_version_can_be_gone_back_to(lab, managed, keys):
    lab.upgrade()
    managed.cert("rollback")
    assert_signs(lab.serve(), keys[2])


def test_a_revoked_version_cannot_be_gone_back_to(lab, managed, keys):
    revoke(managed, 2)
    lab.upgrade()
    assert "revoked" in managed.cert("rollback", status=1).stderr
    assert managed.current["version"] == 3


def test_a_revoked_current_version_signs_nothing_until_it_is_replaced(lab, managed, keys):
    revoke(managed, 3)
    lab.upgrade()
    server = lab.serve()
    assert server.sign().status in (500, 503)
    server.stop()
    key = managed.install_new("key-4")[0].public_key()
    assert managed.current["version"] == 4
    assert_signs(lab.serve(), key)


def test_every_version_still_vouches_for_its_seals(lab, managed, keys):
    sealers = {seal["key"] for seal in managed.recorded("seal")}
    assert sealers == {audit.fingerprint(key) for key in keys.values()}
    lab.upgrade()
    audit.assert_whole(lab, *keys.values())
