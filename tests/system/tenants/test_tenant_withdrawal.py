"""What takes away applies, whatever else is broken."""

import ssl

import pytest

from harness import atis, pki
from harness.atis import assert_failed
from harness.client import request_bytes
from harness.fault import ALWAYS, Hsm
from harness.tenants import SECOND, damage, write_numbers
from harness.wait import TIMEOUT, wait_for

# Each obstacle prepares the lab, and returns what puts it in the way of the running server.


def key_missing(tenants):
    birch = tenants.add("birch")

    def strike():
        birch.delete_key()
        birch.wait_for_answer(500)

    return strike


def certificate_damaged(tenants):
    birch = tenants.add("birch")
    return lambda: damage(birch.certificate_file)


def store_damaged(tenants):
    birch = tenants.add("birch", managed=True)
    return lambda: damage(birch.store_file)


def pin_changed_on_the_token(tenants):
    return lambda: tenants.hsm.token.tool("--change-pin", "--new-pin", "another-pin")


def pin_changed_in_the_file(tenants):
    return lambda: tenants.hsm.token.pin_file.write_text("another-pin")


def trust_damaged(tenants):
    return lambda: damage(tenants.lab.directory / "roots.pem")


def tls_key_damaged(tenants):
    directory, web_ca, key = tenants.lab.directory, pki.Authority(), pki.new_key()
    (directory / "api.pem").write_bytes(pki.pem(web_ca.issue_for_loopback(key.public_key())))
    (directory / "api.key").write_bytes(pki.private_pem(key))
    tenants.lab.config["api"] |= {"tls-certificate": "api.pem", "tls-key": "api.key"}
    tenants.tls = ssl.create_default_context(cadata=pki.pem(web_ca.root).decode())
    return lambda: damage(directory / "api.key")


def listener_moved(tenants):
    return lambda: tenants.lab.config["api"].update(listen="127.0.0.2:0")


def token_setting_fails(tenants):
    return lambda: tenants.hsm.settings.update(uri="pkcs11:token=elsewhere")


def new_custodian_hangs(tenants):
    """The hang outlasts the test, so nothing that waits for its end can pass."""
    other = Hsm(tenants.lab, "other")
    birch = tenants.add("birch", hsm=other)

    def strike():
        birch.wait_for_answer(200)
        other.device.C_Initialize.hangs = ALWAYS
        other.settings |= {"sessions": 2, "setup-timeout-ms": TIMEOUT * 4000}
        tenants.hang_up()
        wait_for(lambda: other.device.C_Initialize.hung, "the new custodian to hang")

    return strike


@pytest.fixture(ids=lambda each: each.__name__, params=[
    key_missing, certificate_damaged, store_damaged, pin_changed_on_the_token,
    pin_changed_in_the_file, trust_damaged, tls_key_damaged, listener_moved, token_setting_fails,
    new_custodian_hangs])
def obstacle(request, tenants):
    yield request.param
    end_hangs(tenants)


def end_hangs(tenants):
    for hsm in {each.hsm for each in tenants.all}:
        hsm.device.C_Initialize.hangs = hsm.device.C_Sign.hangs = 0
        hsm.device.cause("end_hangs")


def test_revocation_applies_at_once_whatever_else_is_broken(tenants, obstacle):
    amber, cedar = tenants.add("amber"), tenants.add("cedar", managed=True)
    strike = obstacle(tenants)
    tenants.serve(*tenants.all)
    identity = cedar.sign().identity
    strike()
    tenants.hang_up()

    outcome = cedar.revoke()
    assert outcome.status == 0 and "signs nothing" in outcome.stdout, outcome
    assert cedar.sign().status == 500
    assert_failed(amber.verify(identity), "E17", "revoked")
    amber.assert_signs()


def test_reload_takes_away_whatever_else_is_broken(tenants, obstacle):
    names = ("amber", "no-client", "no-credential", "low-client", "low-credential")
    amber, no_client, no_credential, low_client, low_credential = map(tenants.add, names)
    strike = obstacle(tenants)
    tenants.serve(*tenants.all)
    strike()

    tenants.lab.config["clients"].remove(no_client.client)
    no_credential.leave()
    low_client.client["max-attest"] = low_credential.credential["max-attest"] = "B"
    for file in (low_client.client_numbers_file, low_credential.numbers_file):
        write_numbers(file, atis.CALLER)
    tenants.hang_up()

    no_client.wait_for_answer(401)
    no_credential.wait_for_answer(401)
    tenants.admin.wait_until("credential_ready", None, credential=no_credential.name)
    for tenant in (low_client, low_credential):
        tenant.wait_for_answer(403, attest="A")
        tenant.wait_for_answer(403, attest="B", caller=SECOND)
        tenant.assert_signs(attest="B")
    amber.assert_signs(caller=SECOND)


@pytest.mark.parametrize("obstacle", [certificate_damaged, trust_damaged, listener_moved],
                         ids=lambda each: each.__name__)
def test_removed_credential_cannot_be_asked_for_by_name(tenants, obstacle):
    amber, cedar = tenants.add("amber"), tenants.add("cedar")
    strike = obstacle(tenants)
    del tenants.lab.config["clients"]
    server = tenants.serve()

    def answer(tenant):
        return server.post(atis.SIGNING, atis.signing_request(), {"X-Credential": tenant.name})

    wait_for(lambda: answer(cedar).status == 200, "cedar to sign")
    strike()
    tenants.lab.config["credentials"].remove(cedar.credential)
    tenants.reload("reload-failed")
    assert answer(cedar).status != 200
    assert answer(amber).status == 200


def test_revocation_applies_while_its_own_token_hangs(tenants):
    amber, cedar = tenants.add("amber"), tenants.add("cedar", managed=True)
    tenants.hsm.settings |= {"sessions": 1, "timeout-ms": 60_000}
    tenants.serve(amber, cedar)
    identity = cedar.sign().identity
    sign = tenants.hsm.device.C_Sign
    sign.hangs = ALWAYS
    try:
        with amber.connect() as connection:
            connection.send(request_bytes("POST", atis.SIGNING, atis.signing_request()))
            wait_for(lambda: sign.hung, "the signature to hang")
            outcome = cedar.revoke()
            assert outcome.status == 0 and "signs nothing" in outcome.stdout, outcome
            assert_failed(amber.verify(identity), "E17", "revoked")
    finally:
        end_hangs(tenants)
    assert cedar.sign().status == 500
    amber.wait_for_answer(200)
    assert cedar.sign().status == 500


every_broken_entry = pytest.mark.parametrize("entry, file", [
    ("credential", "certificate_file"),
    ("credential", "numbers_file"),
    ("credential", "store_file"),
    ("client", "client_numbers_file"),
])


@every_broken_entry
def test_last_good_form_loses_what_was_taken_away(tenants, entry, file):
    amber, birch = tenants.add("amber"), tenants.add("birch", managed=file == "store_file")
    settings = getattr(birch, entry)
    settings["types"] = ["shaken", "rph"]
    tenants.serve(amber, birch)
    damage(getattr(birch, file))

    settings["max-attest"] = "B"
    tenants.hang_up()
    birch.wait_for_answer(403, attest="A")
    birch.assert_signs(attest="B")

    settings["types"] = ["rph"]
    tenants.hang_up()
    birch.wait_for_answer(403, attest="B")
    amber.assert_signs()


@every_broken_entry
def test_last_good_form_gains_nothing(tenants, entry, file):
    amber, birch = tenants.add("amber"), tenants.add("birch", managed=file == "store_file")
    getattr(birch, entry)["max-attest"] = amber.client["max-attest"] = "B"
    tenants.serve()
    birch.wait_for_answer(200, attest="B")
    damage(getattr(birch, file))

    getattr(birch, entry)["max-attest"] = amber.client["max-attest"] = "A"
    tenants.hang_up()
    amber.wait_for_answer(200, attest="A")
    assert (birch.sign(attest="A").status, birch.sign(attest="B").status) == (403, 200)


@pytest.mark.parametrize("fault", [
    lambda tenant: damage(tenant.certificate_file),
    lambda tenant: tenant.credential.update(key="absent"),
], ids=["certificate-damaged", "key-missing"])
def test_number_is_taken_from_a_credential_that_is_otherwise_broken(tenants, fault):
    birch = tenants.add("birch")
    tenants.serve(birch)
    fault(birch)
    write_numbers(birch.numbers_file, atis.CALLER)
    tenants.reload("reload-failed")
    assert (birch.sign(SECOND).status, birch.sign().status) == (403, 200)


@pytest.mark.parametrize("entry, file", [("credential", "numbers_file"),
                                         ("client", "client_numbers_file")])
def test_number_is_taken_from_the_configuration_beside_a_damaged_file(tenants, entry, file):
    birch = tenants.add("birch")
    write_numbers(getattr(birch, file), atis.CALLER)
    getattr(birch, entry)["numbers"] = [SECOND]
    tenants.serve(birch)
    birch.assert_signs(caller=SECOND)
    damage(getattr(birch, file))
    del getattr(birch, entry)["numbers"]
    tenants.reload("reload-failed")
    assert (birch.sign(SECOND).status, birch.sign().status) == (403, 200)


@pytest.mark.parametrize("mistake, reason", [
    (lambda text: text + "not: [closed\n", "stirvault.yaml"),
    (lambda text: text + "colour: blue\n", "colour"),
    (lambda text: text.replace("sessions: 4", "sessions: many"), "sessions"),
    (lambda text: text.replace("credential: amber", "credential: nobody"), "nobody"),
], ids=["syntax", "unknown-key", "bad-value", "unknown-credential"])
def test_mistake_in_the_yaml_changes_nothing_at_all(tenants, mistake, reason):
    amber, birch, cedar = map(tenants.add, ("amber", "birch", "cedar"))
    server = tenants.serve(amber, birch, cedar)
    birch.leave()
    cedar.credential["max-attest"] = "C"
    write_numbers(amber.numbers_file, atis.CALLER)
    newcomer = tenants.add("newcomer")
    file = tenants.lab.save()
    file.write_text(mistake(file.read_text()))

    server.hang_up("reload-failed")
    assert reason in server.events("reload-failed")[-1]["detail"]
    for tenant in (amber, birch, cedar):
        tenant.assert_signs(caller=SECOND)
    assert newcomer.sign().status == 401 and tenants.unready() == []
