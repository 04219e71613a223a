"""`csr` and `cert lint`."""

import json
import re

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from harness import audit, pki
from harness.programs import run, stirvault
from harness.wait import now

CRL_URL = "https://sti-pa.invalid/crl"


def csr(lab, status=0, **changes):
    options = {"label": "lab-key", "spc": "1234", "org": "Télécom, Inc.", "country": "US"} | changes
    words = [each for name, value in options.items()
             for each in ("--" + name.replace("_", "-"), value)]
    return lab.run("csr", *words, status=status)


def test_request_follows_the_profile(lab):
    pem = csr(lab).stdout
    request = x509.load_pem_x509_csr(pem.encode())
    assert request.is_signature_valid and pki.same_key(request.public_key(), lab.public_key)
    assert re.match(rb"\x30(\x81.|\x82..)\x02\x01\x00", request.tbs_certrequest_bytes, re.S), "v1"
    assert request.signature_algorithm_oid == x509.SignatureAlgorithmOID.ECDSA_WITH_SHA256
    assert [(each.rfc4514_attribute_name, each.value) for each in request.subject] == [
        ("C", "US"), ("O", "Télécom, Inc."), ("CN", "SHAKEN 1234")]
    assert [(each.oid, each.critical, each.value.value.hex()) for each in request.extensions] == [
        (pki.TN_AUTH_LIST, False, "3008a006160431323334")]
    (file := lab.directory / "request.pem").write_text(pem)
    verified = run("openssl", "req", "-verify", "-noout", "-in", file)
    assert "verify OK" in verified.stdout + verified.stderr
    [record] = audit.records(audit.directory_of(lab), "request-signed")[-1:]
    assert record["key"] == audit.fingerprint(lab.public_key)


@pytest.mark.parametrize("options, name", [
    ({}, "STI-PA CRL"), ({"crl_issuer": "C=CA, CN=Other"}, "Other"),
    ({"crl_issuer": "/O=One, Inc./CN=Other"}, "Other"),
])
def test_request_may_name_the_distribution_point(shared_lab, options, name):
    request = x509.load_pem_x509_csr(csr(shared_lab, crl_url=CRL_URL, **options).stdout.encode())
    [point] = request.extensions.get_extension_for_class(x509.CRLDistributionPoints).value
    assert point.full_name == [x509.UniformResourceIdentifier(CRL_URL)]
    [common_name] = point.crl_issuer[0].value.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    assert common_name.value == name


def test_bad_requests_are_refused(shared_lab):
    for changes in ({"spc": "12a4"}, {"spc": ""}, {"country": "us"}, {"country": "USA"},
                    {"org": ""}, {"org": "x" * 65}, {"crl_url": "no url"}, {"crl_issuer": "C=US"},
                    {"crl_url": CRL_URL, "crl_issuer": "nobody"}):
        assert not csr(shared_lab, 2, **changes).stdout
    assert "absent" in csr(shared_lab, 1, label="absent").stderr


def name(*parts):
    oids = (x509.NameOID.COUNTRY_NAME, x509.NameOID.ORGANIZATION_NAME, x509.NameOID.COMMON_NAME)
    return x509.Name([x509.NameAttribute(oid, part) for oid, part in zip(oids, parts) if part])


def usage(*names):
    return x509.KeyUsage(**{each: each in names for each in pki.KEY_USAGES})


def point(issuer):
    return x509.CRLDistributionPoints([x509.DistributionPoint(
        [x509.UniformResourceIdentifier(CRL_URL)], None, None, issuer)])


def policies(*numbers):
    return x509.CertificatePolicies([
        x509.PolicyInformation(x509.ObjectIdentifier(f"2.16.840.1.114569.1.1.{each}"), None)
        for each in numbers])


def tn_auth(*entries):
    return x509.UnrecognizedExtension(pki.TN_AUTH_LIST, pki.tn_auth_list(*entries))


def certificate(role, subject=None, serial=1 << 63, curve=ec.SECP256R1, digest=hashes.SHA256,
                critical=("constraints", "usage"), **changes):
    """One that keeps every rule for that role, but for the changes."""
    key = pki.new_key(curve)
    subject = subject or name("US", "Example", {"leaf": "SHAKEN 1234"}.get(role, f"SHAKEN {role}"))
    extensions = {"constraints": x509.BasicConstraints(role != "leaf", None),
                  "usage": usage("digital_signature" if role == "leaf" else "key_cert_sign"),
                  "ski": x509.SubjectKeyIdentifier.from_public_key(key.public_key())}
    if role != "root":
        extensions |= {"aki": x509.AuthorityKeyIdentifier(b"a" * 20, None, None),
                       "crl": point([x509.DirectoryName(name("US", "STI-PA", "STI-PA CRL"))]),
                       "policy": policies(4)}
    if role == "leaf":
        extensions["tn_auth"] = tn_auth(pki.spc_entry("1234"))
    builder = x509.CertificateBuilder(subject if role == "root" else name("US", "CA", "SHAKEN CA"),
                                      subject, key.public_key(), serial, pki.date(now()),
                                      pki.date(now() + 1))
    for title, extension in (extensions | changes).items():
        if extension is not None:
            builder = builder.add_extension(extension, title in critical)
    return builder.sign(key, digest())


def broken(result):
    return {rule["rule"] for rule in result["rules"] if not rule["ok"]}


def test_sound_chain_passes(tmp_path):
    roles = ["leaf", "intermediate", "root"]
    (file := tmp_path / "chain.pem").write_bytes(pki.pem(*map(certificate, roles)))
    said = stirvault("cert", "lint", file, "--json").json
    assert said["ok"] is True and [each["role"] for each in said["certificates"]] == roles
    assert "BROKEN" not in stirvault("cert", "lint", file).stdout
    file.write_text("no certificate")
    stirvault("cert", "lint", file, status=2)


DEFECTS = [
    ("leaf", "serial", {"serial": (1 << 63) - 1}),
    ("leaf", "signature", {"digest": hashes.SHA512}),
    ("leaf", "key", {"curve": ec.SECP384R1}),
    ("root", "key", {"curve": ec.SECP521R1}),
    ("leaf", "subject-country", {"subject": name(None, "Example", "SHAKEN 1234")}),
    ("leaf", "subject-organization", {"subject": name("US", None, "SHAKEN 1234")}),
    ("leaf", "subject-name", {"subject": name("US", "Example", "SHAKEN 12345")}),
    ("intermediate", "subject-name", {"subject": name("US", "Example", "Example CA")}),
    ("root", "subject-root", {"subject": name("US", "Example", "SHAKEN top")}),
    ("leaf", "tnauthlist spc subject-name", {"tn_auth": tn_auth(pki.number_entry("12155550100"))}),
    ("intermediate", "tnauthlist", {"tn_auth": tn_auth(pki.spc_entry("1234"))}),
    ("leaf", "spc", {"tn_auth": tn_auth(pki.spc_entry("554a")),
                     "subject": name("US", "Example", "SHAKEN 554a")}),
    ("leaf", "basic-constraints", {"critical": ["usage"]}),
    ("leaf", "key-usage", {"usage": usage("digital_signature", "key_agreement")}),
    ("root", "key-usage", {"usage": usage("key_cert_sign", "crl_sign")}),
    ("leaf", "subject-key-id", {"ski": x509.SubjectKeyIdentifier(b"s" * 20)}),
    ("leaf", "authority-key-id", {"aki": None}),
    ("root", "authority-key-id", {"aki": x509.AuthorityKeyIdentifier(b"a" * 20, None, None)}),
    ("leaf", "crl-distribution-point", {"crl": point(None)}),
    ("leaf", "policy", {"policy": policies(3, 4)}),
    ("root", "root-extensions", {"policy": policies(4)}),
    ("leaf", "critical", {"critical": ["constraints", "usage", "policy"]}),
    ("leaf", "other-extensions", {"extra": x509.OCSPNoCheck()}),
]


@pytest.mark.parametrize("role, rules, changes", DEFECTS,
                         ids=[f"{role}-{rules}" for role, rules, _ in DEFECTS])
def test_each_defect_breaks_its_own_rule(tmp_path, role, rules, changes):
    (file := tmp_path / "chain.pem").write_bytes(pki.pem(certificate(role, **changes)))
    [result] = stirvault("cert", "lint", file, "--json", status=1).json["certificates"]
    assert (result["role"], broken(result)) == (role, set(rules.split()))


ODDITIES = {
    "version": {"x509_v1"},
    "serial": {"serial_under_64_bits"},
    "signature": {"sig_rsa-sha256", "ecdsa_sigalg_has_params"},
    "key": {"key_rsa"},
    "subject-country": {"subject_no_C"},
    "subject-organization": {"subject_no_O"},
    "tnauthlist": {"tnauthlist_missing", "tnauthlist_bad_der",
                   "tnauthlist_untagged_printablestring"},
    "spc": {"spc_not_upper_alnum"},
    "subject-name": {"cn_lacks_SHAKEN_spc", "cn_without_SHAKEN"},
    "basic-constraints": {"no_basic_constraints", "basic_constraints_not_critical"},
    "key-usage": {"key_usage_extra_bits", "no_key_usage"},
    "subject-key-id": {"no_ski", "ski_not_sha1_of_key"},
    "authority-key-id": {"no_aki"},
    "crl-distribution-point": {"no_crldp", "crldp_no_crlissuer"},
    "policy": {"no_policy"},
    "critical": {"policy_critical"},
    "other-extensions": {"extra_extension"},
}


def rules_of(oddities, prefix):
    rules = {rule for rule, names in ODDITIES.items()
             if any(prefix + each in oddities for each in names)}
    return rules | {"spc", "subject-name"} if "tnauthlist" in rules else rules


def test_real_chains_break_the_rules_that_the_manifest_says(corpus):
    entries = json.loads((corpus / "us-chains" / "manifest.json").read_text())
    assert entries
    for entry in entries:
        expected = [rules_of(entry["oddities"], prefix) for prefix in ("", "int:")]
        if entry["file"] == "chains/099.pem":  # the manifest has no word for several policies
            expected[1].add("policy")
        results = stirvault("cert", "lint", corpus / "us-chains" / entry["file"], "--json",
                            status=int(any(expected))).json["certificates"]
        assert [broken(each) for each in results] == expected[:len(results)], entry["file"]
