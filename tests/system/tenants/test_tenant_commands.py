"""A command reads only the files that it needs."""

import pytest
from cryptography import x509

from harness import audit, pki
from harness.managed import labels
from harness.tenants import damage

every_broken_file = pytest.mark.parametrize("file, how", [
    ("certificate_file", "missing"),
    ("certificate_file", "empty"),
    ("numbers_file", "damaged"),
    ("client_numbers_file", "missing"),
    ("store_file", "damaged"),
])


def remove_certificates_and_trust(lab):
    files = list(lab.directory.glob("*.pem"))
    assert lab.directory / "roots.pem" in files
    for file in files:
        file.unlink()


@pytest.fixture
def signed(tenants):
    """Two tenants who have each signed a call, on a server that has stopped."""
    both = tenants.add("amber"), tenants.add("birch", managed=True)
    tenants.serve(*both).stop()
    return both


def test_traceback_needs_no_certificate_store_numbers_or_trust(lab, signed):
    before = lab.run("audit", "find", "--csv").stdout
    assert all(tenant.client["name"] in before for tenant in signed)
    remove_certificates_and_trust(lab)
    amber, birch = signed
    for file in (amber.numbers_file, amber.client_numbers_file, birch.store_file):
        damage(file)
    assert lab.run("audit", "find", "--csv").stdout == before


def test_log_is_proved_without_certificates_or_trust_by_keys_that_are_given(lab, signed, tmp_path):
    keys = tmp_path / "keys.pem"
    keys.write_bytes(audit.public_pem(*(tenant.public_key for tenant in signed)))
    remove_certificates_and_trust(lab)
    report = lab.run("audit", "verify", "--key", keys, "--json").json
    assert report["ok"] and report["signatures"] == 2


def test_log_is_not_vouched_for_when_the_keys_of_its_seals_are_gone(lab, server):
    assert server.sign().status == 200
    server.stop()
    remove_certificates_and_trust(lab)
    assert lab.run("audit", "verify", "--json", status=1).json["ok"] is False


def test_key_is_made_before_there_is_a_chain_or_any_trust(lab):
    remove_certificates_and_trust(lab)
    made = lab.run("key", "generate", "--label", "first", "--json").json
    assert pki.same_key(pki.load_public_pem(made["public_key"]), lab.token.public_key("first"))


@pytest.mark.parametrize("command, shown", [("key", "lab-key"), ("token", "stirvault-lab")])
def test_listing_needs_no_chain_or_trust(lab, command, shown):
    remove_certificates_and_trust(lab)
    assert shown in lab.run(command, "list").stdout


def test_request_is_made_before_there_is_a_chain_or_any_trust(lab):
    remove_certificates_and_trust(lab)
    text = lab.run("csr", "--label", "lab-key", "--spc", pki.SPC, "--org", "Example Telecom",
                   "--country", "US").stdout
    request = x509.load_pem_x509_csr(text.encode())
    assert request.is_signature_valid and pki.same_key(request.public_key(), lab.public_key)


@every_broken_file
def test_certificate_is_installed_listed_and_revoked_beside_a_broken_tenant(tenants, file, how):
    birch = tenants.add("birch", managed=file == "store_file")
    cedar = tenants.add("cedar", managed=True)
    damage(getattr(birch, file), how)
    cedar.new_key()

    cedar.cert("install", cedar.certificate_file)
    outcome = cedar.revoke("--version", 1)
    assert outcome.status == 0, outcome
    listed = tenants.attempt("cert", "list", "--json").json["certificates"]
    rows = [row for row in listed if row["credential"] == "cedar"]
    assert [(row["state"], row["revoked"]) for row in rows] == [("previous", True),
                                                                ("current", False)]
    assert rows[1]["label"] == cedar.label


@pytest.mark.parametrize("file, how", [
    ("certificate_file", "missing"),
    ("certificate_file", "damaged"),
    ("store_file", "empty"),
    ("store_file", "damaged"),
])
def test_key_is_not_deleted_while_a_credential_that_might_use_it_cannot_be_read(tenants, file, how):
    tenants.add("amber")
    birch = tenants.add("birch", managed=file == "store_file")
    tenants.lab.save()
    damage(getattr(birch, file), how)
    for name in (birch.label, f"pkcs11:object={birch.label}"):
        outcome = tenants.attempt("key", "delete", "--label", name, "--yes")
        assert outcome.status != 0 and "birch" in outcome.stderr, outcome
    assert birch.label in labels(birch.hsm.token, "privkey")
