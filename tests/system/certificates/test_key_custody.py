"""`key generate`, `key report` and `key delete`."""

import copy
import os
import re
import subprocess

import pytest
from cryptography.hazmat.primitives.asymmetric import utils

from harness import audit, fault, passport, pki, programs
from harness.fault import Hsm
from harness.managed import ACCOUNT_KEY, Managed, labels
from harness.token import MODULE
from harness.wait import TIMEOUT


def report(lab, label, *options):
    return lab.run("key", "report", "--label", label, *options)


def delete(lab, label, **options):
    return lab.run("key", "delete", "--label", label, "--yes", **options)


def test_report_gives_the_evidence_and_a_proof(lab):
    made = lab.run("key", "generate", "--label", "new", "--json").json
    halves = re.findall(r"label: +new\n +ID: +(\w+)", lab.token.tool("--list-objects"))
    assert halves == [made["id"]] * 2

    key = lab.token.public_key("new")
    said = report(lab, "new", "--challenge", "audit of 2026", "--json").json
    assert (said["id"], said["fingerprint"]) == (made["id"], audit.fingerprint(key))
    assert {name for name, value in said["attributes"].items() if value is not False} == {
        "local", "sensitive", "always_sensitive", "never_extractable", "sign"}
    assert said["always_inside"] is True
    slots = programs.run("pkcs11-tool", "--module", MODULE, "--list-slots",
                         env=lab.token.environment).stdout
    for ours, theirs in (("model", "token model"), ("serial", "serial num"),
                         ("firmware", "firmware version")):
        assert re.search(rf"{theirs} *: {re.escape(said['token'][ours])}\n", slots)

    proof = said["proof"]
    assert proof["statement"].splitlines()[2:] == [said["fingerprint"], "audit of 2026"]
    signature = passport.split_signature(passport.decode(proof["signature"]))
    key.verify(utils.encode_dss_signature(*signature), proof["statement"].encode(), passport.ES256)
    [record] = audit.records(audit.directory_of(lab), "key-reported")
    assert record["key"] == said["fingerprint"]

    text = report(lab, "new").stdout
    assert said["fingerprint"] in text and said["token"]["serial"] in text
    assert "not a vendor's attestation" in said["notice"] and said["notice"] in text


def test_proof_is_fresh_and_its_challenge_one_line(lab):
    assert len({report(lab, "lab-key", "--json").json["proof"]["statement"] for _ in "ab"}) == 2
    lab.run("key", "report", "--label", "lab-key", "--challenge", "two\nlines", status=2)
    assert "absent" in lab.run("key", "report", "--label", "absent", status=1).stderr


def test_report_does_not_vouch_for_an_imported_or_extractable_key(lab):
    lab.token.import_key("imported", pki.new_key())
    lab.token.generate_key("weak", "--extractable")
    for label, attribute in (("imported", "local"), ("weak", "never_extractable")):
        said = report(lab, label, "--json").json
        assert said["attributes"][attribute] is False and said["always_inside"] is False
        assert "does NOT say" in report(lab, label).stdout


def test_delete_needs_confirmation_and_takes_both_halves(lab):
    lab.token.generate_key("spare")
    lab.token.generate_key("spared")
    assert "--yes" in lab.run("key", "delete", "--label", "spare", status=2).stderr
    for typed, status in (("yes", 2), ("spare", 0)):
        assert "spare" in labels(lab.token, "privkey")
        keyboard, terminal = os.openpty()
        with open(keyboard, "wb", buffering=0) as keys, open(terminal) as stdin:
            keys.write(f"{typed}\n".encode())
            done = subprocess.run(
                [programs.STIRVAULT, "key", "delete", "-c", lab.config_file, "--label", "spare"],
                stdin=stdin, capture_output=True, timeout=TIMEOUT, env=programs.environment())
        assert done.returncode == status, done.stderr
    assert labels(lab.token, "privkey") == labels(lab.token, "pubkey") == ["spared"]
    [record] = audit.records(audit.directory_of(lab), "key-deleted")
    assert (record["label"], record["token"]) == ("spare", "lab")
    assert "no key" in delete(lab, "spare", status=1).stderr


@pytest.mark.parametrize("named", ["used", "pkcs11:id=%a0%01"])
def test_key_of_a_fixed_credential_is_not_deleted(lab, named):
    lab.token.generate_key("used", key_id="a001")
    lab.use_key("used")
    lab.credential["key"] = named
    for label in ("used", "pkcs11:object=used"):
        assert "uses that key" in delete(lab, label, status=1).stderr
    assert labels(lab.token, "privkey") == ["used"]


def test_key_that_only_a_running_server_still_has_is_not_deleted(lab):
    server = lab.serve()
    assert server.sign().status == 200
    lab.token.generate_key("next")
    lab.use_key("next")
    assert "running server" in delete(lab, "lab-key", status=1).stderr
    server.stop()
    delete(lab, "lab-key")


def test_keys_that_the_store_needs_are_not_deleted_by_label_or_uri(lab, authority):
    managed = Managed(lab, authority).use_acme()
    for label in ("retired", "previous", "current"):
        managed.install_new(label)
    managed.install(authority.chain(managed.new_key("pending")), "--wait", 0,
                    "--x5u", f"{managed.site.origin}/absent.pem", status=1)
    managed.new_key(ACCOUNT_KEY)
    for label in ("previous", "current", "pending", ACCOUNT_KEY):
        for name in (label, f"pkcs11:object={label}"):
            assert "'lab'" in delete(lab, name, status=1).stderr
    delete(lab, "pkcs11:object=retired")
    managed.cert("revoke", "--locally", "--yes")
    delete(lab, "current")
    assert labels(lab.token, "privkey") == ["pending", "previous", ACCOUNT_KEY]


@pytest.mark.parametrize("holder", ["server", "store"])
def test_token_that_fails_once_does_not_let_a_needed_key_be_deleted(lab, authority, holder):
    hsm = Hsm.of(lab)
    if holder == "server":
        lab.token.generate_key("needed")
        lab.use_key("needed")
        lab.serve()
        lab.token.generate_key("next")
        lab.use_key("next")
    else:
        managed = Managed(lab, authority)
        managed.install_new("needed")
        managed.install_new("next")
    for name in ("C_OpenSession", "C_FindObjectsInit", "C_GetAttributeValue", "C_Sign"):
        function = getattr(hsm.device, name)
        function.fail(fault.CKR_DEVICE_ERROR, 1)
        assert "not deleted" in delete(lab, "pkcs11:object=needed", status=1).stderr
        function.failures = 0
    assert labels(lab.token, "privkey") == ["needed", "next"]


def test_key_without_a_public_half_is_deleted_only_if_spare(lab, authority):
    managed = Managed(lab, authority)
    managed.install_new("previous")
    managed.install_new("current")
    managed.new_key("spare")
    for label in ("previous", "spare"):
        lab.token.tool("--delete-object", "--type", "pubkey", "--label", label)
    assert "'lab'" in delete(lab, "pkcs11:object=previous", status=1).stderr
    delete(lab, "pkcs11:object=spare")
    assert labels(lab.token, "privkey") == ["current", "previous"]


def copy_public_half(lab, label, as_label, key_id):
    file = lab.directory / "half.der"
    lab.token.tool("--read-object", "--type", "pubkey", "--label", label, "--output-file", file)
    lab.token.tool("--write-object", file, "--type", "pubkey", "--label", as_label, "--id", key_id)


def test_audit_key_is_kept_through_any_entry_and_while_a_server_has_it(lab):
    lab.token.generate_key("audit")
    (lab.directory / "audit.pem").write_text(report(lab, "audit", "--json").json["public_key"])
    plain = lab.config["tokens"][0]
    lab.config["tokens"] = [plain | {"audit-key": "audit", "audit-public-key": "audit.pem"},
                            copy.deepcopy(plain) | {"name": "again"}]
    refused = lab.run("key", "delete", "--token", "again", "--label", "audit", "--yes", status=1)
    assert "'lab' uses that key" in refused.stderr
    lab.serve()
    lab.config["tokens"] = [plain]
    assert "running server" in delete(lab, "audit", status=1).stderr


def test_account_key_that_is_named_by_uri_is_not_deleted(lab, authority):
    managed = Managed(lab, authority).use_acme()
    managed.new_key("account")
    managed.acme["account-key"] = "pkcs11:object=account"
    assert "'lab' uses that key" in delete(lab, "account", status=1).stderr


def test_key_is_not_deleted_when_its_lock_cannot_be_opened(lab):
    lab.token.generate_key("spare")
    locks = lab.directory / lab.config["state-dir"] / "locks"
    (locks / f"key-{report(lab, 'spare', '--json').json['fingerprint']}").mkdir(parents=True)
    assert "cannot tell" in delete(lab, "spare", status=1).stderr


def test_key_with_two_public_halves_is_not_deleted(lab):
    lab.token.generate_key("twice", key_id="55")
    copy_public_half(lab, "twice", "twice", "55")
    assert "several public halves" in delete(lab, "twice", status=1).stderr


def test_public_half_with_a_label_of_its_own_is_no_leftover(lab):
    lab.token.generate_key("whole", key_id="55")
    copy_public_half(lab, "whole", "half", "55")
    assert "public half of a key" in delete(lab, "half", status=1).stderr
    lab.token.tool("--delete-object", "--type", "privkey", "--label", "whole")
    delete(lab, "half")


def test_whole_uri_must_fit_the_key(lab):
    lab.token.generate_key("spare")
    for rest, why in (("type=cert", "not private"), ("type=public", "not private"),
                      ("token=other", "another token"), ("slot-id=7", "out of place")):
        assert why in delete(lab, f"pkcs11:object=spare;{rest}", status=1).stderr
    delete(lab, f"pkcs11:token={lab.token.label};object=spare;type=private")
    assert labels(lab.token, "privkey") == []


def test_name_that_fits_several_keys_is_given_as_the_reason(lab):
    lab.token.generate_key("lab-key")
    lab.token.generate_key("spare")
    assert "several are named 'lab-key'" in delete(lab, "spare", status=1).stderr
