"""The last good CA list and CRL, as a release saved them."""

import pytest

from harness import pki
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.sti_pa import StiPa


@pytest.fixture
def revoked(authority, repository):
    return Carrier(authority, repository)


@pytest.fixture
def stranger(repository):
    return Carrier(pki.Authority(), repository)


@pytest.fixture
def pa(tmp_path, lab, authority, revoked):
    """An STI-PA whose tenth list and tenth CRL the release has saved."""
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        pa.publish_list(authority.root, sequence=10)
        pa.publish_crl(revoked.chain[0], number=10)
        lab.serve().stop()
        yield pa


def test_calls_are_judged_by_it_with_the_sti_pa_gone(lab, pa, carrier, revoked, stranger):
    pa.verify_request = lambda *_: False  # hangs up on everyone, but keeps its port from others
    pa.requests.clear()
    lab.upgrade()
    server = lab.serve()
    assert_passed(server.verify(carrier.identity()))
    assert_failed(server.verify(revoked.identity()), "E17", "revoked")
    assert_failed(server.verify(stranger.identity()), "E17", "untrusted")
    assert pa.requests == []


def test_an_earlier_list_is_still_refused(lab, pa, carrier):
    pa.publish_list(pki.Authority().root, sequence=9)
    lab.upgrade()
    server = lab.serve()
    assert_passed(server.verify(carrier.identity()))
    assert "sequence 9" in server.wait_for_event("trust-update-failed", kind="ca-list")["detail"]


def test_an_earlier_crl_is_still_refused(lab, pa, revoked):
    pa.publish_crl(number=9)
    lab.upgrade()
    server = lab.serve()
    assert_failed(server.verify(revoked.identity()), "E17", "revoked")
    assert "CRL number" in server.wait_for_event("trust-update-failed", kind="crl")["detail"]
