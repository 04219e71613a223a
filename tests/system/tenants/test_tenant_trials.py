"""Nothing that works is given up for what has not been seen to, and no command says otherwise."""

import contextlib
import fcntl
import itertools
import shutil
import subprocess

from cryptography.hazmat.primitives import serialization

from harness import audit, programs
from harness.fault import Hsm
from harness.tenants import damage
from harness.wait import TIMEOUT, wait_for


def test_key_that_has_never_signed_fails_every_reload(tenants):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    birch.leave()
    tenants.serve(amber)
    birch.credential["key"] = "typo"
    birch.join()
    for _ in range(2):
        assert "typo" in tenants.lab.run("reload", status=1).stderr
    birch.mend()
    tenants.lab.run("reload")
    birch.assert_signs()


def test_old_key_is_kept_while_the_token_is_away(tenants):
    amber = tenants.add("amber")
    server = tenants.serve(amber)
    tenants.hsm.device.remove()
    amber.wait_for_answer(500)
    amber.credential["key"] = "typo"
    tenants.lab.run("reload", status=1)
    tenants.hsm.device.absent = False
    amber.wait_for_answer(200)
    assert server.get("/readyz/signing/amber").json["unloaded"] == ["signing/amber"]


def test_refused_token_settings_do_not_come_back_with_a_new_certificate(tenants):
    cedar = tenants.add("cedar", managed=True)
    server = tenants.serve(cedar)
    uri, tenants.hsm.settings["uri"] = tenants.hsm.settings["uri"], "pkcs11:token=elsewhere"
    tenants.lab.run("reload", status=1)
    tenants.hsm.settings["uri"] = uri
    tenants.lab.save()
    assert cedar.revoke().status == 0
    wait_for(lambda: len(server.events("child-exited")) == 2, "the idle custodian to go")
    cedar.roll_over()
    cedar.wait_for_new_key()


def test_keys_that_fail_with_an_error_do_not_hide_one_that_works(tenants):
    amber = tenants.add("amber")
    useless = tenants.add("useless")
    useless.delete_key()
    file = tenants.lab.directory / "key.der"
    file.write_bytes(useless.key.private_bytes(serialization.Encoding.DER,
                                               serialization.PrivateFormat.PKCS8,
                                               serialization.NoEncryption()))
    tenants.hsm.token.tool("--write-object", file, "--type", "privkey", "--label", useless.label,
                           "--usage-sign", "--sensitive", "--allowed-mechanisms", "ECDH1-DERIVE")
    tenants.lab.config["credentials"] += [useless.credential | {"name": f"useless-{each}"}
                                          for each in range(40)]
    server = tenants.serve(amber)
    assert "CKR_MECHANISM_INVALID" in server.wait_for_event("key-refused")["detail"]
    assert not server.events("token-down")


def test_lost_file_of_an_audit_key_refuses_only_its_token(tenants):
    other = Hsm(tenants.lab, "other")
    amber, birch = tenants.add("amber"), tenants.add("birch", hsm=other)
    other.settings |= {"audit-key": "audit", "audit-public-key": "absent.pem"}
    server = tenants.serve(amber)
    assert "absent.pem" in server.wait_for_event("token-refused", token="other")["detail"]
    assert birch.sign().status == 500
    assert "absent.pem" in tenants.lab.run("check", status=2).stdout


def test_store_that_has_gone_is_named_and_its_keys_serve_on(tenants):
    cedar = tenants.add("cedar", managed=True)
    server = tenants.serve(cedar)
    shutil.move(cedar.store_file.parent, tenants.lab.directory / "elsewhere")
    assert "store has gone" in server.wait_for_event("credential-refused")["detail"]
    cedar.assert_signs()
    outcome = cedar.revoke()
    assert outcome.status == 1 and "signs on" in outcome.stderr


@contextlib.contextmanager
def locked(tenants, name, how):
    with open(tenants.lab.directory / "state" / "locks" / name) as file:
        fcntl.flock(file, how)
        yield


def test_revoke_does_not_take_one_servers_word_for_anothers(tenants):
    cedar = tenants.add("cedar", managed=True)
    tenants.serve(cedar)
    with locked(tenants, f"key-{audit.fingerprint(cedar.public_key)}", fcntl.LOCK_SH):
        outcome = cedar.revoke()
    assert outcome.status == 1 and "holds its key" in outcome.stderr
    assert "signs nothing" not in outcome.stdout


def test_revoke_names_a_credential_that_shares_the_key(tenants):
    cedar, amber = tenants.add("cedar", managed=True), tenants.add("amber")
    amber.key = cedar.key
    amber.certify(cedar.public_key)
    amber.credential["key"] = cedar.label
    tenants.serve(cedar, amber)
    outcome = cedar.revoke()
    assert outcome.status == 0 and "'amber' has another certificate" in outcome.stdout
    assert (cedar.sign().status, amber.sign().status) == (500, 200)


def test_revocation_is_confirmed_while_a_renewal_has_the_store(tenants):
    cedar = tenants.add("cedar", managed=True)
    tenants.serve(cedar)
    words = [programs.STIRVAULT, "cert", "revoke", "--locally", "--yes", "-c", tenants.lab.save()]
    with locked(tenants, "credential-cedar", fcntl.LOCK_EX):
        command = subprocess.Popen(words, stdout=subprocess.PIPE, text=True,
                                   env=programs.environment())
        said = list(itertools.takewhile(lambda line: "waiting" not in line, command.stdout))
        assert "has confirmed" in said[-1] and cedar.sign().status == 500
    command.communicate(timeout=TIMEOUT)
    assert command.returncode == 0


def test_revocation_beside_a_damaged_store_shows_once_that_is_restored(tenants):
    cedar = tenants.add("cedar", managed=True)
    tenants.lab.save()
    damage(cedar.store_file)
    assert cedar.revoke("--version", "1").status == 0
    cedar.mend()
    [row] = tenants.attempt("cert", "list", "--json").json["certificates"]
    assert row["revoked"]
