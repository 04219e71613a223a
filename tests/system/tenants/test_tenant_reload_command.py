"""`stirvault reload` waits for the outcome, and gives it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.tenants import damage
from harness.wait import wait_for


def reload(tenants):
    tenants.lab.save()
    return tenants.attempt("reload")


def test_change_is_in_force_when_it_returns(tenants):
    amber = tenants.add("amber")
    server = tenants.serve(amber)
    birch = tenants.add("birch")
    for ceiling, status in (("B", 403), ("A", 200), ("C", 403)):
        amber.credential["max-attest"] = ceiling
        outcome = reload(tenants)
        assert outcome.status == 0, outcome
        assert (amber.sign().status, birch.sign().status) == (status, 200)
    wait_for(lambda: len(server.events("reloaded")) == 3, "a log line for each")


def test_it_waits_for_a_slow_token(tenants):
    amber = tenants.add("amber")
    tenants.serve(amber)
    birch = tenants.add("birch")
    search = tenants.hsm.device.C_FindObjectsInit
    search.hangs = 1
    with ThreadPoolExecutor() as pool:
        command = pool.submit(reload, tenants)
        try:
            wait_for(lambda: search.hung or command.done(), "the search for the new key")
            assert not command.done(), command.result()
            amber.assert_signs()
            assert not command.done(), command.result()
        finally:
            tenants.hsm.device.cause("end_hangs")
    assert command.result().status == 0, command.result()
    birch.assert_signs()


@pytest.mark.parametrize("fault, reason", [
    (lambda tenants, birch: tenants.lab.config.update(colour="blue"), "colour"),
    (lambda tenants, birch: tenants.lab.config["api"].update(listen="127.0.0.2:0"), "api.listen"),
    (lambda tenants, birch: damage(tenants.lab.directory / "roots.pem"), "roots.pem"),
    (lambda tenants, birch: tenants.hsm.settings.update(uri="pkcs11:token=elsewhere"),
     "no token matches"),
    (lambda tenants, birch: damage(birch.certificate_file), "birch.pem"),
    (lambda tenants, birch: birch.credential.update(key="absent"), "no such private key"),
    (lambda tenants, birch: damage(birch.client_numbers_file), "birch-sbc.csv"),
], ids=["yaml", "listener", "trust", "token", "certificate", "key", "client"])
def test_it_fails_with_the_reason(tenants, fault, reason):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    server = tenants.serve(amber, birch)
    fault(tenants, birch)
    for _ in range(2):
        outcome = reload(tenants)
        assert outcome.status != 0 and reason in outcome.stderr, outcome
    amber.assert_signs()
    birch.assert_signs()
    assert not server.events("reloaded")


def test_partial_failure_returns_once_the_rest_is_in_force(tenants):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    tenants.serve(amber, birch)
    cedar = tenants.add("cedar")
    amber.client["max-attest"] = "B"
    damage(birch.certificate_file)
    outcome = reload(tenants)
    assert outcome.status != 0 and "birch" in outcome.stderr, outcome
    assert [each.sign().status for each in (amber, birch, cedar)] == [403, 200, 200]

    birch.mend()
    assert reload(tenants).status == 0
    assert tenants.status("credentials", "birch")["loaded"] is True


def test_it_says_when_no_server_runs(lab):
    assert "no server is running" in lab.run("reload", status=1).stderr
    lab.serve().stop()
    assert "no server is running" in lab.run("reload", status=1).stderr


@pytest.mark.parametrize("broken", [False, True], ids=["sound", "broken"])
def test_several_at_once_all_get_an_answer(tenants, broken):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    tenants.serve(amber, birch)
    cedar = tenants.add("cedar")
    if broken:
        damage(birch.certificate_file)
    tenants.lab.save()
    tenants.hsm.device.latency_us = 50_000  # so that the others arrive during the first

    def reload_and_sign(_):
        outcome = tenants.attempt("reload")
        assert (outcome.status != 0, "birch.pem" in outcome.stderr) == (broken, broken), outcome
        return cedar.sign().status

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(reload_and_sign, range(6))) == [200] * 6
