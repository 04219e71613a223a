"""`cert install`: the manual path, and what it refuses."""

import os

import pytest
from cryptography import x509

from harness import pki
from harness.atis import assert_passed
from harness.load import assert_signs
from harness.managed import Managed, labels
from harness.pki import DAY
from harness.wait import now


@pytest.fixture
def managed(lab, authority):
    return Managed(lab, authority)


def test_runbook_leads_from_no_certificate_to_signing(lab, managed):
    assert "cert install" in lab.run("check", status=1).stdout
    assert "stirvault csr" in managed.renew(status=1).stderr
    lab.run("key", "generate", "--label", "shaken-2026")
    request = x509.load_pem_x509_csr(lab.run(
        "csr", "--label", "shaken-2026", "--spc", pki.SPC, "--org", "Example Telecom",
        "--country", "US").stdout.encode())
    chain = managed.authority.chain(request.public_key())
    managed.install(reversed(chain))
    [published] = managed.site.root.iterdir()
    assert published.read_bytes() == pki.pem(*chain)
    assert managed.current["x5u"] == f"{managed.site.origin}/{published.name}"
    assert "already" in managed.install(chain).stdout and managed.states == ["current"]
    lab.run("check")
    server = lab.serve()
    assert_signs(server, request.public_key())
    assert_passed(server.verify(server.sign().identity))


def test_repository_can_be_read_by_a_web_server_whatever_the_umask(managed):
    before = os.umask(0o077)
    try:
        managed.install_new("first")
    finally:
        os.umask(before)
    paths = [managed.site.root, *managed.site.root.iterdir()]
    assert [path.stat().st_mode & 0o777 for path in paths] == [0o755, 0o644]


def test_unfit_chains_are_refused_and_leave_nothing(lab, managed, authority):
    key = managed.new_key("first")
    lab.token.generate_key("weak", "--extractable")
    for chain, reason in [
        (authority.chain(pki.new_key().public_key()), "none of the credential's tokens"),
        (authority.chain(key, tn_auth=pki.tn_auth_list(pki.spc_entry("999Z"))), "999Z"),
        (authority.chain(key, tn_auth=None), "TNAuthList"),
        (authority.chain(key, not_after=now() - DAY), "expired"),
        (authority.chain(key)[:1], "refused"),
        (pki.Authority(pki.Authority()).chain(key), "refused"),
        (authority.chain(lab.token.public_key("weak")), "extractable"),
    ]:
        assert reason in managed.install(chain, status=1).stderr
    assert "label" in managed.install(authority.chain(key), "--label", "lab-key", status=1).stderr
    assert not managed.listed() and not managed.site.root.exists()


def test_without_trust_the_chain_must_hold_together(lab, managed):
    del lab.config["trust"]
    stranger = pki.Authority(pki.Authority())
    leaf, issuer = stranger.chain(managed.new_key("first"))
    namesake = pki.Authority(pki.Authority(), stranger.name).certificate
    assert "lacks the leaf's issuer" in managed.install([leaf], status=1).stderr
    assert "is not signed by" in managed.install([leaf, namesake], status=1).stderr
    managed.install([leaf, issuer])
    assert managed.states == ["current"]


def test_on_token_keeps_the_latest_certificate_beside_the_key(lab, managed):
    key = managed.new_key("first")
    for _ in range(2):
        managed.install(chain := managed.authority.chain(key), "--on-token")
    assert labels(lab.token, "cert") == ["first"]
    file = lab.directory / "read.der"
    lab.token.tool("--read-object", "--type", "cert", "--label", "first", "--output-file", file)
    assert file.read_bytes() == pki.der(chain[0])
    assert len(managed.recorded("certificate-stored")) == 2


def test_no_x5u_is_ever_used_for_a_second_certificate(lab, managed, repository):
    key = managed.new_key("first")
    chain = managed.authority.chain(key)
    x5u = repository.publish(pki.pem(*chain))
    managed.install(chain, "--x5u", x5u)
    assert managed.current["x5u"] == x5u and not managed.site.root.exists()
    for _ in ("current", "previous", "retired"):
        chain = managed.authority.chain(key)
        repository.publish(pki.pem(*chain), x5u)
        assert "each needs a new one" in managed.install(chain, "--x5u", x5u, status=1).stderr
        managed.install(chain)


def test_keys_that_the_operator_made_are_never_deleted(lab, managed):
    for label in ("a", "b", "c"):
        managed.install_new(label)
    assert managed.states[0] == "retired" and labels(lab.token, "privkey") == ["a", "b", "c"]


def test_revoked_certificate_cannot_be_installed_again(managed):
    chain = managed.install_new("first")
    assert "--locally" in managed.cert("revoke", "--yes", status=1).stderr
    managed.cert("revoke", "--yes", "--locally")
    for label in ("second", "third", "fourth"):
        assert "revoked" in managed.install(chain, status=1).stderr
        managed.install_new(label)


def test_revoking_a_certificate_reaches_every_version_that_has_it(managed):
    chain = managed.install_new("first")
    managed.install_new("second")
    managed.install(chain)
    assert "signs nothing" in managed.cert("revoke", "--yes", "--locally", "--version", 1).stdout
    assert [row["revoked"] for row in managed.listed()] == [True, False, True]


def test_fixed_credential_has_its_file_replaced(lab, authority):
    file, issued = lab.directory / "chain.pem", lab.directory / "issued.pem"
    old = file.read_bytes()
    tn_auth = x509.load_pem_x509_certificate(old).extensions.get_extension_for_oid(
        pki.TN_AUTH_LIST).value.value
    for key, options in ((pki.new_key().public_key(), {}),
                         (lab.public_key, {"not_before": now() + DAY})):
        issued.write_bytes(pki.pem(*authority.chain(key, tn_auth=tn_auth, **options)))
        lab.run("cert", "install", issued, status=1)
        assert file.read_bytes() == old
    issued.write_bytes(pki.pem(*authority.chain(lab.public_key, tn_auth=tn_auth)))
    assert "SIGHUP" in lab.run("cert", "install", issued).stdout
    assert file.read_bytes() == issued.read_bytes()
    assert file.with_name("chain.pem.previous").read_bytes() == old
    assert "managed" in lab.run("cert", "rollback", status=2).stderr
    assert "nothing to do" in lab.run("cert", "renew").stdout


def test_half_given_settings_are_refused(lab, managed):
    managed.use_acme()
    for section, name in ((managed.settings, "spc"), (managed.settings, "repository-url"),
                          (managed.settings, "sti-pa"), (managed.settings, "organization"),
                          (managed.acme, "directory")):
        value = section.pop(name)
        assert name in managed.cert("list", status=2).stderr
        section[name] = value
    for name, value in (("eab-kid", "alone"), ("profile", "unheard-of")):
        managed.acme[name] = value
        assert name in managed.cert("list", status=2).stderr
        del managed.acme[name]
