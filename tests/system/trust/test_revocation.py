"""The STI-PA's indirect CRL."""

import json

import pytest
from cryptography import x509

from harness import pki
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.pki import DAY, Authority
from harness.programs import stirvault
from harness.sti_pa import StiPa, refresh
from harness.wait import now

STAGING_CRL_IS_CURRENT = 1789142400


@pytest.fixture
def pa(tmp_path, lab, authority):
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        yield pa


def assert_revoked(server, carrier):
    for _ in ("cold", "cached"):
        assert_failed(server.verify(carrier.identity()), "E17", "revoked")


@pytest.mark.parametrize("position", ["leaf", "intermediate", "root"])
def test_revocation_reaches_cached_and_new_chains(lab, pa, authority, repository, carrier,
                                                  position):
    issuer = Authority(Authority())
    pa.publish_list(authority.root, issuer.root)
    server, cached, cold = lab.serve(), Carrier(issuer, repository), Carrier(issuer, repository)
    assert_passed(server.verify(cached.identity()))
    revoked = {"leaf": [cached.chain[0], cold.chain[0]], "intermediate": [issuer.certificate],
               "root": [issuer.root]}
    pa.publish_crl(*revoked[position], number=2)
    refresh(server)
    assert_revoked(server, cached)
    assert_revoked(server, cold)
    assert_passed(server.verify(carrier.identity()))


def test_own_certificate_can_be_revoked(lab, pa):
    lab.config["trust"]["roots"] = "roots.pem"
    server = lab.serve()
    identity = server.sign().identity
    assert_passed(server.verify(identity))
    leaf = x509.load_pem_x509_certificate((lab.directory / "chain.pem").read_bytes())
    pa.publish_crl(leaf, number=2)
    refresh(server)
    assert_failed(server.verify(identity), "E17", "revoked")
    assert "revoked" in lab.run("check", status=1).stdout


def test_entries_match_on_issuer_and_serial(lab, pa, authority, repository):
    first, spared, last = (Carrier(Authority(authority), repository, serial=7) for _ in range(3))
    pa.publish_crl(first.chain[0], last.chain[0])
    server = lab.serve()
    assert_revoked(server, first)
    assert_revoked(server, last)
    assert_passed(server.verify(spared.identity()))


def test_several_crls_in_pem_and_der(lab, pa, authority, repository, carrier):
    one, other = Carrier(authority, repository), Carrier(authority, repository)
    pa.publish_crl(one.chain[0])
    (lab.directory / "ca.crl").write_bytes(pki.der(pa.new_crl_signer(ca=False).crl(other.chain[0])))
    lab.config["trust"]["crl"].append("ca.crl")
    server = lab.serve()
    assert_revoked(server, one)
    assert_revoked(server, other)
    assert_passed(server.verify(carrier.identity()))


def test_unfit_crl_does_not_lift_a_revocation(lab, pa, carrier):
    pa.publish_crl(carrier.chain[0], number=5)
    server, signer, forger = lab.serve(), pa.crl_signer, pa.new_crl_signer()
    forger.key = pki.new_key()
    unknown = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999.1"), b"\5\0")
    for reason, crls in {
        "signature": [forger.crl(number=6)],
        "pa-roots": [pa.new_crl_signer(Authority(name=pa.root.name)).crl(number=6)],
        "cRLSign": [pa.new_crl_signer(usage=("digital_signature",)).crl(number=6)],
        "number is lower": [signer.crl(number=4)],
        "issued before": [signer.crl(number=None, issued=now() - DAY)],
        "not valid until": [signer.crl(number=6, issued=now() + DAY // 2)],
        "delta": [signer.crl(number=6, critical=[x509.DeltaCRLIndicator(5)])],
        "unknown critical": [signer.crl(number=6, critical=[unknown])],
        "by itself": [signer.crl(number=6), signer.crl(number=7)],
    }.items():
        pa.publish(pki.pem(*crls), pa.crl_url)
        refresh(server)
        assert reason in server.events("trust-update-failed", kind="crl")[-1]["detail"]
        assert_revoked(server, carrier)
    pa.publish_crl(number=6)
    refresh(server)
    assert_passed(server.verify(carrier.identity()))


def test_crl_with_an_unreadable_entry_is_refused(lab, pa, carrier):
    def raw(kind, der):
        return x509.UnrecognizedExtension(kind.oid, der)

    pa.publish_crl(carrier.chain[0])
    server, issuer = lab.serve(), x509.CertificateIssuer
    sound = issuer([x509.DirectoryName(carrier.chain[0].issuer)])
    for reason, extensions in [
        ("certificateIssuer cannot be decoded", [raw(issuer, b"\5\0")]),
        ("certificateIssuer has no directory name", [raw(issuer, b"\x30\0")]),
        ("certificateIssuer is repeated", [sound, sound]),
        ("certificateIssuer has no directory name", [issuer([x509.DNSName("ca.example")])]),
        ("CRLReason cannot be decoded", [raw(x509.CRLReason, b"\5\0")]),
    ]:
        pa.publish_crl(carrier.chain[0], number=2, first=extensions)
        refresh(server)
        failure = server.events("trust-update-failed")[-1]
        assert (failure["level"], failure["detail"]) == ("error", f"entry 1: its {reason}")
        assert_revoked(server, carrier)
    assert reason in lab.run("check", status=1).stdout


def test_older_crl_is_refused_after_a_restart(lab, pa, carrier):
    pa.publish_crl(carrier.chain[0], number=5)
    lab.serve().stop()
    pa.publish_crl(number=4)
    assert_revoked(lab.serve(), carrier)


def test_crl_of_endless_empty_lines_is_refused(lab, pa):
    pa.publish(b"-----BEGIN X509 CRL-----" + b"\r" * (4 << 20), pa.crl_url)
    assert "damaged" in lab.refusal()


@pytest.fixture
def judge_real(corpus):
    """A function that judges a real chain, at a time when it was valid."""
    manifest = json.loads((corpus / "us-chains/manifest.json").read_text())

    def judge(name, *options, status):
        at = next(each["valid_at"] for each in manifest if each["file"] == f"chains/{name}.pem")
        return stirvault("cert", "verify", "--json", "--roots", "../us-chains/roots.pem", "--at",
                         at, *options, f"../us-chains/chains/{name}.pem", status=status,
                         cwd=corpus / "sti-pa")

    return judge


def staging(signer="staging-crl-signer.pem", roots="staging-root.pem", at=STAGING_CRL_IS_CURRENT):
    return "--crl", "staging-crl.pem", "--crl-signer", signer, "--pa-roots", roots, "--crl-at", at


@pytest.mark.parametrize("name", ["010", "114"])
def test_real_crl_revokes_real_chains(judge_real, name):
    assert judge_real(name, status=0).json["valid"]
    assert judge_real(name, *staging(), status=1).json["cause"] == "revoked"


def test_real_crl_spares_other_chains_until_it_is_stale(judge_real):
    assert judge_real("001", *staging(), status=0).json["valid"]
    late = staging(at=STAGING_CRL_IS_CURRENT + 9 * DAY)
    assert judge_real("001", *late, status=1).json["cause"] == "stale-trust"


def test_real_crl_needs_its_own_signer_and_root(judge_real):
    assert "signature" in judge_real("001", *staging(signer="crl-signer.pem"), status=2).stderr
    assert "pa-roots" in judge_real("001", *staging(roots="pa-root2.pem"), status=2).stderr
