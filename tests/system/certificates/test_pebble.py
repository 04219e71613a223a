"""Accounts and nonces against Pebble. It knows no TNAuthList, so each run ends at the order."""

import json
import secrets

import pytest

from harness import passport
from harness.daemons import Pebble
from harness.managed import Managed

SIGNED_UP = "POST /sign-me-up"
KEY = secrets.token_bytes(32)


@pytest.fixture
def managed(lab, authority):
    return Managed(lab, authority).use_acme()


def start(managed, **options):
    pebble = managed.lab.enter_context(Pebble(managed.lab.directory / "pebble", **options))
    managed.lab.allow(pebble)
    managed.acme.update({"directory": f"{pebble.origin}/dir", "agree-to-terms": True,
                         "contact": "noc@example.net"})
    return pebble


def assert_reaches_the_order(managed):
    """Pebble looks at the identifier only once the account, nonce, URL and signature are good."""
    refusal = managed.renew(status=1).stderr
    assert "TNAuthList" in refusal and "HTTP 400" in refusal
    return json.loads((managed.store / "account.json").read_text())["url"]


def test_account_is_made_once_and_found_again_through_refused_nonces(managed):
    pebble = start(managed, bad_nonce_percent=40)
    url = assert_reaches_the_order(managed)
    assert url.startswith(f"{pebble.origin}/my-account/")
    applications = pebble.log.count(SIGNED_UP)
    assert assert_reaches_the_order(managed) == url
    assert pebble.log.count(SIGNED_UP) == applications

    (managed.store / "account.json").unlink()
    assert assert_reaches_the_order(managed) == url
    assert pebble.log.count(SIGNED_UP) > applications


def test_retries_use_the_refusals_own_nonce_and_come_to_an_end(managed):
    pebble = start(managed, bad_nonce_percent=100)
    assert "badNonce" in managed.renew(status=1).stderr
    assert pebble.log.count(SIGNED_UP) > 1
    assert pebble.log.count("HEAD /nonce-plz") == 1


def test_terms_and_account_binding(managed):
    start(managed, externalAccountBindingRequired=True,
          externalAccountMACKeys={"kid-1": passport.encode(KEY)})
    managed.acme["agree-to-terms"] = False
    assert "agree-to-terms" in managed.renew(status=1).stderr
    managed.acme["agree-to-terms"] = True
    assert "eab-kid" in managed.renew(status=1).stderr
    managed.bind("kid-1", KEY[::-1])
    assert "unauthorized" in managed.renew(status=1).stderr
    managed.bind("kid-1", KEY)
    assert_reaches_the_order(managed)
