"""`cert revoke` says that signing has stopped only once it has, and the verifier knows too."""

import shutil

import pytest

from harness import atis, passport, pki, process
from harness.atis import assert_failed, assert_passed
from harness.load import Load
from harness.tenants import damage, frozen
from harness.wait import wait_for

STOPPED = "signs nothing"


@pytest.fixture
def amber(tenants):
    return tenants.add("amber")


@pytest.fixture
def cedar(tenants):
    return tenants.add("cedar", managed=True)


def assert_stopped(outcome):
    assert outcome.status == 0 and STOPPED in outcome.stdout, outcome


def assert_revoked(verifier, identity):
    assert_failed(verifier.verify(identity), "E17", "revoked")


def identity_at(x5u, tenant):
    """A call that someone who had the tenant's key signed, naming a copy of its chain."""
    header = {"alg": "ES256", "ppt": "shaken", "typ": "passport", "x5u": x5u}
    return passport.identity(passport.Passport.signed(tenant.key, header, atis.claims()), x5u)


def test_next_request_is_not_signed_and_others_do_not_notice(tenants, amber, cedar):
    server = tenants.serve(amber, cedar)
    with Load(amber, amber.public_key, clients=2):
        assert_stopped(cedar.revoke())
        assert cedar.sign().status == 500
    assert tenants.unready() == ["signing/cedar"]
    assert len(tenants.custodians()) == 1 and not server.events("reload-failed")

    cedar.roll_over()
    cedar.wait_for_new_key()
    assert_passed(amber.verify(cedar.sign().identity))


def test_verifier_refuses_the_certificate_at_any_url_and_after_a_restart(tenants, amber, cedar):
    server = tenants.serve(amber, cedar)
    cached, unseen = (identity_at(tenants.site.publish(pki.pem(*cedar.chain)), cedar)
                      for _ in range(2))
    own = cedar.sign().identity
    for identity in (own, cached):
        assert_passed(amber.verify(identity))

    def assert_only_cedar_is_revoked():
        for identity in (own, cached, unseen):
            assert_revoked(amber, identity)
        assert_passed(amber.verify(amber.sign().identity))

    assert_stopped(cedar.revoke())
    assert_only_cedar_is_revoked()
    server.stop()
    tenants.serve(amber)
    assert_only_cedar_is_revoked()
    assert cedar.sign().status == 500


@pytest.mark.parametrize("before, after", [(1, 0), (2, 0), (0, 2)],
                         ids=["previous", "retired", "retired-afterwards"])
def test_verifier_refuses_a_revoked_version_that_is_no_longer_current(tenants, cedar, before,
                                                                      after):
    server = tenants.serve(cedar)
    identity = cedar.sign().identity
    assert_passed(cedar.verify(identity))
    for _ in range(before):
        cedar.roll_over()
    outcome = cedar.revoke("--version", 1)
    assert outcome.status == 0 and (STOPPED in outcome.stdout) == (before == 0), outcome
    assert_revoked(cedar, identity)

    for _ in range(after):
        cedar.roll_over()
    server.stop()
    tenants.serve(cedar)
    assert_revoked(cedar, identity)
    assert_passed(cedar.verify(cedar.sign().identity))


@pytest.mark.parametrize("mistake", [
    lambda config: config["api"].update(colour="blue"),
    lambda config: config["clients"][0].update({"max-attest": "D"}),
    lambda config: config["clients"][0].update(credential="nobody"),
], ids=["unknown-key", "bad-value", "unknown-credential"])
def test_revocation_applies_while_the_yaml_has_a_mistake(tenants, amber, cedar, mistake):
    tenants.serve(amber, cedar)
    identity = cedar.sign().identity
    mistake(tenants.lab.config)
    tenants.reload("reload-failed")
    assert_stopped(cedar.revoke())
    assert cedar.sign().status == 500
    assert_revoked(amber, identity)
    amber.assert_signs()


def test_revocation_through_a_sound_copy_applies_while_the_yaml_cannot_be_parsed(tenants, amber,
                                                                                 cedar):
    server = tenants.serve(amber, cedar)
    identity = cedar.sign().identity
    file = tenants.lab.config_file
    sound = shutil.copy(file, file.with_name("sound.yaml"))
    file.write_text("not: [a configuration\n")
    server.hang_up("reload-failed")
    assert_stopped(cedar.revoke(config_file=sound))
    assert cedar.sign().status == 500
    assert_revoked(amber, identity)
    amber.assert_signs()


@pytest.mark.parametrize("file", ["numbers_file", "client_numbers_file"])
def test_revocation_applies_to_a_tenant_that_serves_in_its_last_good_form(tenants, amber, cedar,
                                                                          file):
    tenants.serve(amber, cedar)
    damage(getattr(cedar, file))
    tenants.reload("reload-failed")
    identity = cedar.sign().identity
    assert_stopped(cedar.revoke())
    assert cedar.sign().status == 500
    assert_revoked(amber, identity)


def test_revocation_outlives_damage_to_the_store_that_records_it(tenants, amber, cedar):
    tenants.serve(amber, cedar)
    identity = cedar.sign().identity
    assert_stopped(cedar.revoke())
    damage(cedar.store_file)
    tenants.reload("reload-failed")
    assert_revoked(amber, identity)
    assert cedar.sign().status == 500


def test_revocation_needs_no_server(tenants, amber, cedar):
    assert_stopped(cedar.revoke())
    tenants.serve(amber)
    assert cedar.sign().status == 500
    assert_revoked(amber, identity_at(tenants.site.publish(pki.pem(*cedar.chain)), cedar))


def test_frozen_supervisor_is_not_taken_for_one_that_has_stopped_signing(tenants, amber, cedar):
    server = tenants.serve(amber, cedar)
    with frozen(server.process.pid):
        outcome = cedar.revoke()
    assert outcome.status == 1 and outcome.stderr, outcome
    assert STOPPED not in outcome.stdout + outcome.stderr

    cedar.wait_for_answer(500)
    assert_stopped(cedar.revoke())
    amber.wait_for_answer(200)


def test_custodian_that_cannot_confirm_a_withdrawal_is_ended(tenants, amber, cedar):
    server = tenants.serve(amber, cedar)
    custodian = server.child("custodian")
    with frozen(custodian):
        assert_stopped(cedar.revoke())
        assert server.events("child-killed", pid=custodian), "it could still wake up and sign"
    assert cedar.sign().status == 500
    wait_for(lambda: not process.is_running(custodian), "the custodian to go")
    amber.wait_for_answer(200)
    assert cedar.sign().status == 500 and len(tenants.custodians()) == 2
