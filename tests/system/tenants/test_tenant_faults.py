"""A credential or a client that cannot be loaded or proved fails alone, and loudly."""

from dataclasses import dataclass
from typing import Callable

import pytest

from harness.atis import assert_passed
from harness.fault import Hsm
from harness.load import Load
from harness.tenants import FILE_FAULTS, SECOND, UNLISTED, damage, write_numbers
from harness.wait import wait_for

LIST_FAULTS = ["missing", "damaged"]  # an empty list is a list, and allows no number


@dataclass
class Fault:
    strike: Callable
    cause: str  # what every report of it must say
    event: str = "credential-refused"
    managed: bool = False


def file_fault(file, how, name, **options):
    return Fault(lambda tenant: damage(getattr(tenant, file), how), name, **options)


def name_another_key(tenant):
    tenant.hsm.token.generate_key("another")
    tenant.credential["key"] = "another"


def name_an_extractable_key(tenant):
    tenant.hsm.token.generate_key("weak", "--extractable")
    tenant.certify(tenant.hsm.token.public_key("weak"))
    tenant.credential["key"] = "weak"


FAULTS = {
    **{f"certificate-{how}": file_fault("certificate_file", how, "birch.pem")
       for how in FILE_FAULTS},
    **{f"numbers-{how}": file_fault("numbers_file", how, "birch.csv") for how in LIST_FAULTS},
    **{f"store-{how}": file_fault("store_file", how, "active.json", managed=True)
       for how in FILE_FAULTS},
    "key-missing": Fault(lambda tenant: tenant.credential.update(key="absent"),
                         "no such private key", "key-refused"),
    "key-mismatched": Fault(name_another_key, "does not match", "key-refused"),
    "key-extractable": Fault(name_an_extractable_key, "extractable", "key-refused"),
}
every_fault = pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
every_token_fault = pytest.mark.parametrize("change, cause", [
    ({"pin-file": "wrong-pin"}, "CKR_PIN_INCORRECT"),
    ({"module": "/nonexistent/module.so"}, "module.so"),
], ids=["wrong-pin", "no-module"])


def assert_logged(server, event, cause, **fields):
    line = server.wait_for_event(event, **fields)
    assert line["level"] == "error" and cause in line["detail"], line


def assert_status_tells(tenants, name, cause):
    told = tenants.attempt("status")
    assert told.status == 1, told
    assert any(name in line and cause in line for line in told.stdout.splitlines()), told.stdout


def assert_check_tells(tenants, subject, cause):
    """`check` must fail for that cause, and still vouch for amber."""
    told = tenants.attempt("check")
    lines = [" ".join(line.split()) for line in told.stdout.splitlines()]
    assert told.status != 0, told
    assert any(line.startswith(f"error {subject}:") and cause in line for line in lines), told
    assert any(line.startswith("ok credential amber: a test signature") for line in lines), told
    assert not any(line.startswith("error credential amber") for line in lines), told


def assert_loaded(tenants, kind, name):
    tenants.admin.wait_until(f"{kind}_loaded", 1, **{kind: name})
    entry = tenants.status(f"{kind}s", name)
    assert entry["loaded"] is True and not entry.get("load_problem"), entry


def assert_not_loaded(tenants, kind, name, cause):
    tenants.admin.wait_until(f"{kind}_loaded", 0, **{kind: name})
    entry = tenants.status(f"{kind}s", name)
    assert entry["loaded"] is False and cause in entry["load_problem"], entry


def assert_fails_alone(tenants, broken, sound):
    assert 500 <= broken.sign().status < 600
    assert_passed(sound.verify(sound.sign().identity))
    tenants.admin.wait_until("credential_ready", 0, credential=broken.name)
    assert tenants.admin.value("credential_ready", credential=sound.name) == 1
    assert tenants.unready() == [f"signing/{broken.name}"]
    assert tenants.server.get(f"/readyz/signing/{sound.name}").status == 200
    assert tenants.server.get("/readyz/verification").status == 200


def assert_recovers(tenants, tenant):
    tenant.mend()
    tenants.reload()
    tenant.wait_for_answer(200)
    assert_loaded(tenants, "credential", tenant.name)
    assert_loaded(tenants, "client", tenant.client["name"])
    wait_for(lambda: tenants.attempt("status").status == 0, "status to pass")
    assert tenants.unready() == []


@every_fault
def test_broken_credential_fails_alone_at_the_start(tenants, fault):
    birch, amber = tenants.add("birch", managed=fault.managed), tenants.add("amber")
    fault.strike(birch)
    server = tenants.serve(amber)

    assert_logged(server, fault.event, fault.cause, credential="birch")
    assert_fails_alone(tenants, birch, amber)
    entry = tenants.status("credentials", "birch")
    assert entry["ready"] is False and entry["problem"], entry
    if fault.event == "key-refused":
        assert server.events("key-refused", token=birch.hsm.name) and fault.cause in str(entry)
    else:
        assert_not_loaded(tenants, "credential", "birch", fault.cause)
    assert_loaded(tenants, "credential", "amber")
    assert_status_tells(tenants, "birch", fault.cause)
    assert_check_tells(tenants, "credential birch", fault.cause)
    assert_recovers(tenants, birch)


@every_fault
def test_broken_credential_keeps_its_last_good_form_on_a_reload(tenants, fault):
    birch, amber = tenants.add("birch", managed=fault.managed), tenants.add("amber")
    server = tenants.serve(amber, birch)
    for file in (amber.numbers_file, amber.client_numbers_file):
        write_numbers(file, UNLISTED)

    with Load(birch, birch.public_key, clients=1):
        fault.strike(birch)
        tenants.hang_up()
        amber.wait_for_answer(200, caller=UNLISTED)
        assert_logged(server, "reload-failed", fault.cause)
    for event in {fault.event, "credential-refused"}:
        assert_logged(server, event, fault.cause, credential="birch")
    assert birch.sign(caller=UNLISTED).status == 403
    assert_not_loaded(tenants, "credential", "birch", fault.cause)
    assert_loaded(tenants, "credential", "amber")
    assert tenants.status("credentials", "birch")["ready"] is True and tenants.unready() == []
    assert tenants.admin.value("credential_ready", credential="birch") == 1
    assert_status_tells(tenants, "birch", fault.cause)
    assert_recovers(tenants, birch)


@pytest.mark.parametrize("name", ["certificate-damaged", "key-missing"])
def test_credential_that_arrives_broken_does_not_hold_up_another_that_arrives(tenants, name):
    amber = tenants.add("amber")
    tenants.serve(amber)
    birch, cedar = tenants.add("birch"), tenants.add("cedar")
    FAULTS[name].strike(birch)
    assert FAULTS[name].cause in tenants.reload("reload-failed")["detail"]
    cedar.assert_signs()
    assert_fails_alone(tenants, birch, amber)
    assert_recovers(tenants, birch)


@every_token_fault
def test_broken_token_fails_only_its_own_credentials_at_the_start(tenants, change, cause):
    other = Hsm(tenants.lab, "other")
    birch, amber = tenants.add("birch", hsm=other), tenants.add("amber")
    (tenants.lab.directory / "wrong-pin").write_text("not-the-pin")
    sound = dict(other.settings)
    other.settings |= change
    server = tenants.serve(amber)

    wait_for(lambda: cause in str(tenants.status("credentials", "birch")), "status to say why")
    assert cause in server.stderr
    assert_fails_alone(tenants, birch, amber)
    assert_status_tells(tenants, "birch", cause)
    assert_check_tells(tenants, "token other", cause)
    assert other.device.wrong_pins == ("pin-file" in change)
    other.settings |= sound
    assert_recovers(tenants, birch)


@every_token_fault
def test_broken_token_settings_keep_their_last_good_form_on_a_reload(tenants, change, cause):
    other = Hsm(tenants.lab, "other")
    birch, amber = tenants.add("birch", hsm=other), tenants.add("amber")
    (tenants.lab.directory / "wrong-pin").write_text("not-the-pin")
    tenants.serve(amber, birch)
    sound = dict(other.settings)
    other.settings |= change
    cedar = tenants.add("cedar")

    with Load(birch, birch.public_key, clients=1):
        assert cause in tenants.reload("reload-failed")["detail"]
    cedar.assert_signs()
    assert tenants.unready() == []
    other.settings |= sound
    assert_recovers(tenants, birch)


@pytest.mark.parametrize("names", [
    ("certificate-missing", "numbers-damaged"),
    ("key-missing", "key-mismatched"),
    ("store-damaged", "key-extractable"),
], ids="+".join)
def test_server_does_not_start_when_every_credential_is_refused(tenants, names):
    faults = [FAULTS[name] for name in names]
    both = [tenants.add(name, managed=fault.managed)
            for name, fault in zip(("birch", "cedar"), faults)]
    for tenant, fault in zip(both, faults):
        fault.strike(tenant)
    said = tenants.lab.refusal()
    assert "start-refused" in said
    assert '"credential":"birch"' in said and '"credential":"cedar"' in said, said


@pytest.mark.parametrize("how", LIST_FAULTS)
def test_client_whose_numbers_never_loaded_signs_nothing(tenants, how):
    birch, amber = tenants.add("birch"), tenants.add("amber")
    del birch.credential["numbers-file"], amber.client["numbers-file"]
    damage(birch.client_numbers_file, how)
    server = tenants.serve(amber)

    assert_logged(server, "client-refused", "birch-sbc.csv", client="birch-sbc")
    tenants.admin.wait_until("credential_ready", 1, credential="birch")
    assert all(500 <= each < 600 for each in (birch.sign().status, birch.sign(UNLISTED).status))
    assert_passed(amber.verify(amber.sign().identity))
    assert tenants.unready() == ["client/birch-sbc"]
    assert_not_loaded(tenants, "client", "birch-sbc", "birch-sbc.csv")
    assert tenants.status("clients", "amber-sbc") is None, "it has no numbers file"
    assert_status_tells(tenants, "birch-sbc", "birch-sbc.csv")
    assert_check_tells(tenants, "client birch-sbc", "birch-sbc.csv")
    assert_recovers(tenants, birch)
    assert birch.sign(UNLISTED).status == 403


@pytest.mark.parametrize("how", LIST_FAULTS)
def test_client_keeps_its_last_good_numbers_on_a_reload(tenants, how):
    birch, amber = tenants.add("birch"), tenants.add("amber")
    del birch.credential["numbers-file"]
    server = tenants.serve(amber, birch)
    damage(birch.client_numbers_file, how)
    cedar = tenants.add("cedar")

    assert "birch-sbc.csv" in tenants.reload("reload-failed")["detail"]
    cedar.assert_signs()
    assert_logged(server, "client-refused", "birch-sbc.csv", client="birch-sbc")
    assert (birch.sign(SECOND).status, birch.sign(UNLISTED).status) == (200, 403)
    assert tenants.unready() == []
    assert_not_loaded(tenants, "client", "birch-sbc", "birch-sbc.csv")
    assert_loaded(tenants, "client", "amber-sbc")
    assert_status_tells(tenants, "birch-sbc", "birch-sbc.csv")
    assert_recovers(tenants, birch)


@pytest.mark.parametrize("entry", ["client", "credential"])
def test_first_numbers_file_that_cannot_be_read_leaves_nobody_unrestricted(tenants, entry):
    birch, amber = tenants.add("birch"), tenants.add("amber")
    del birch.credential["numbers-file"], birch.client["numbers-file"]
    tenants.serve(amber, birch)
    birch.assert_signs(caller=UNLISTED)
    getattr(birch, entry)["numbers-file"] = "absent.csv"
    assert "absent.csv" in tenants.reload("reload-failed")["detail"]
    assert 500 <= birch.sign(UNLISTED).status < 600
    amber.assert_signs()
