"""A running custodian is given its keys one at a time, and knows nothing else."""

import os
import signal
from pathlib import Path

import pytest

from harness import process
from harness.atis import assert_failed
from harness.load import Load
from harness.tenants import SECOND, damage, write_numbers
from harness.wait import wait_for


def add_one(tenants, birch):
    cedar = tenants.add("cedar")
    tenants.reload()
    cedar.assert_signs()


def remove_one(tenants, birch):
    birch.leave()
    tenants.reload()
    assert tenants.status("credentials", "birch") is None and birch.sign().status == 401


def lower_and_raise_a_ceiling(tenants, birch):
    for ceiling, status in (("B", 403), ("A", 200)):
        birch.credential["max-attest"] = ceiling
        tenants.reload()
        assert birch.sign(attest="A").status == status


def change_numbers(tenants, birch):
    write_numbers(birch.numbers_file, SECOND)
    tenants.reload()
    assert (birch.sign().status, birch.sign(SECOND).status) == (403, 200)


def change_a_key(tenants, birch):
    birch.roll_over()
    tenants.reload()
    birch.assert_signs()


def roll_over_in_the_store(tenants, birch):
    birch.roll_over()
    birch.wait_for_new_key()


@pytest.mark.parametrize("change", [
    add_one, remove_one, lower_and_raise_a_ceiling, change_numbers, change_a_key,
    roll_over_in_the_store,
], ids=lambda each: each.__name__)
def test_change_of_a_credential_keeps_the_custodian_and_fails_no_other_call(tenants, change):
    birch = tenants.add("birch", managed=change is roll_over_in_the_store)
    amber = tenants.add("amber")
    server = tenants.serve(amber, birch)
    custodian = server.child("custodian")
    with Load(amber, amber.public_key, clients=2):
        change(tenants, birch)
    assert tenants.custodians() == [custodian] and process.is_running(custodian)
    assert not server.events("reload-failed")


def test_only_the_changed_key_is_proved(tenants):
    *others, birch = (tenants.add(f"tenant-{index}") for index in range(8))
    tenants.serve(*others, birch)
    birch.roll_over()
    before = tenants.hsm.device.signatures
    tenants.reload()
    birch.assert_signs()
    assert tenants.hsm.device.signatures - before < len(others)


def rewrite_the_pin_file(tenants):
    token = tenants.hsm.token
    token.pin_file.write_text(token.pin + "\r\n")


@pytest.mark.parametrize("change", [
    lambda tenants: tenants.hsm.settings.update(sessions=2),
    rewrite_the_pin_file,
    lambda tenants: tenants.lab.config.update(audit={"sync-ms": 500}),
], ids=["token", "pin-file", "audit"])
def test_change_of_its_own_settings_replaces_the_custodian(tenants, change):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    tenants.serve(amber, birch)
    with Load(amber, amber.public_key, clients=2):
        change(tenants)
        tenants.reload()
    birch.assert_signs()
    assert len(tenants.custodians()) == 2


@pytest.mark.parametrize("child", ["custodian", "front"])
def test_killed_child_comes_back_with_what_was_serving(tenants, child):
    amber, birch, gone = map(tenants.add, ("amber", "birch", "gone"))
    cedar = tenants.add("cedar", managed=True)
    server = tenants.serve(*tenants.all)
    identity = cedar.sign().identity

    assert cedar.revoke().status == 0
    gone.leave()
    birch.credential["max-attest"] = "B"
    damage(birch.certificate_file)
    newcomer = tenants.add("newcomer")
    tenants.reload("reload-failed")
    newcomer.wait_for_answer(200)

    for file in (tenants.lab.config_file, amber.certificate_file, amber.numbers_file):
        damage(file)
    killed = server.child(child)
    os.kill(killed, signal.SIGKILL)
    wait_for(lambda: server.child(child) != killed, f"a new {child}")

    amber.wait_for_answer(200)
    newcomer.wait_for_answer(200)
    birch.wait_for_answer(200, attest="B")
    assert [each.sign().status for each in (birch, cedar, gone)] == [403, 500, 401]
    assert_failed(amber.verify(identity), "E17", "revoked")
    assert tenants.unready() == ["signing/cedar"]
    assert tenants.status("credentials", "birch")["loaded"] is False


def libraries(pid):
    names = " ".join(Path(file).name for file in process.mapped_files(pid))
    assert "libc.so" in names, "the search itself is broken"
    return names


def test_supervisor_keeps_the_name_and_maps_no_network_or_token_library(server):
    pid = server.process.pid
    assert server.sign().status == 200
    assert Path(f"/proc/{pid}/comm").read_text() == "stirvault\n"
    assert f"PPid:\t{pid}\n" in Path(f"/proc/{server.child('custodian')}/status").read_text()
    mapped = libraries(pid)
    assert not [each for each in ("libcurl", "libsofia", "libp11", "p11-kit") if each in mapped]


def test_custodian_has_no_yaml_reader_and_no_copy_of_the_configuration(tenants):
    amber = tenants.add("amber")
    custodian = tenants.serve(amber).child("custodian")
    assert "libyaml" not in libraries(custodian)

    held = [os.readlink(each) for each in Path(f"/proc/{custodian}/fd").iterdir()]
    held += process.mapped_files(custodian)
    ours = ("stirvault-config", tenants.lab.config_file.name, amber.certificate_file.name)
    assert not [each for each in held if any(name in each for name in ours)]
    assert process.memory_holds(custodian, amber.label), "the search itself is broken"
    assert not process.memory_holds(custodian, amber.client_numbers_file.name)
