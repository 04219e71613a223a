"""What a certificate may vouch for: RFC 8224 sections 8.2 and 8.4, RFC 8226 and RFC 5922."""

import pytest
from cryptography.x509 import DNSName, ObjectIdentifier, UniformResourceIdentifier as Uri
from cryptography.x509.oid import ExtendedKeyUsageOID as Purpose

from harness import pki, sip
from harness.atis import CALLER
from harness.carrier import Carrier
from harness.pki import DAY, number_entry, spc_entry, tn_auth_list
from harness.sip import FAILED, PASSED, UNVERIFIED, base_identity, range_entry
from harness.wait import now

ALICE = "sip:alice@example.test"
DOMAIN = {"alternative_names": [DNSName("example.test")]}


@pytest.fixture(scope="module")
def domain_ca():
    return pki.Authority(pki.Authority())


@pytest.fixture(scope="module")
def server(shared_lab, domain_ca):
    (shared_lab.directory / "domain-roots.pem").write_bytes(pki.pem(domain_ca.root))
    shared_lab.config["trust"]["domain-roots"] = "domain-roots.pem"
    return shared_lab.serve()


def judge(server, identity, **changes):
    return sip.outcome(sip.verify(server, sip.request(Identity=identity, **changes)))


def judge_alice(server, carrier):
    """The cause. A URI never has a verstat."""
    verstat, cause = judge(server, base_identity(carrier, orig={"uri": ALICE}),
                           From="<sip:Alice@Example.TEST:5060;transport=tcp>")
    assert verstat == UNVERIFIED
    return cause


@pytest.mark.parametrize("entries, cause", [
    ([number_entry(CALLER)], None),
    ([number_entry("1"), range_entry(CALLER, 2)], None),
    ([range_entry("12155550091", 10)], None),
    ([number_entry("1"), spc_entry("999Z")], None),
    ([range_entry("12155550090", 10), range_entry("12155550101", 10)], "no-authority"),
    ([number_entry(CALLER[:-1]), number_entry(CALLER + "0")], "no-authority"),
    ([number_entry("0" + CALLER), number_entry(CALLER + "#")], "no-authority"),
    ([range_entry(CALLER, 0)], "bad-certificate"),
    ([range_entry(CALLER, 0xFF)], "bad-certificate"),
    ([range_entry("9999999999", 100)], "bad-certificate"),
    ([number_entry("+" + CALLER)], "bad-certificate"),
    ([spc_entry("1 2")], "bad-certificate"),
    ([], "bad-certificate"),
])
def test_number_must_be_in_the_tnauthlist(server, authority, repository, entries, cause):
    carrier = Carrier(authority, repository, tn_auth=tn_auth_list(*entries))
    assert judge(server, base_identity(carrier)) == (FAILED if cause else PASSED, cause)
    assert judge(server, carrier.identity()) == (FAILED, "bad-certificate")


def test_list_of_numbers_needs_a_sound_path_like_any_other(server, authority, repository):
    listed = {"tn_auth": tn_auth_list(number_entry(CALLER))}
    for issuer, options, cause in [
            (pki.Authority(), {}, "untrusted"),
            (authority, {"not_after": now() - DAY}, "expired"),
            (authority, {"usage": ("key_agreement",)}, "bad-certificate"),
            (authority.delegator(CALLER + "0"), {}, "bad-certificate")]:
        carrier = Carrier(issuer, repository, **listed | options)
        assert judge(server, base_identity(carrier)) == (FAILED, cause)


@pytest.mark.parametrize("options, cause", [
    (DOMAIN, None),
    ({"alternative_names": [Uri("sip:other.test"), Uri("SIP:Example.test")]}, None),
    ({"alternative_names": [Uri("https://other.test/"), DNSName("EXAMPLE.test")]}, None),
    ({"name": "example.test"}, None),
    (DOMAIN | {"purposes": [Purpose.SERVER_AUTH]}, None),
    (DOMAIN | {"purposes": [ObjectIdentifier("1.3.6.1.5.5.7.3.20")]}, None),
    (DOMAIN | {"purposes": [Purpose.CODE_SIGNING, Purpose.EMAIL_PROTECTION]}, "no-authority"),
    ({"alternative_names": [Uri("sip:other.test"), DNSName("example.test")]}, "no-authority"),
    ({"alternative_names": [Uri(ALICE), Uri("sips:example.test")]}, "no-authority"),
    ({"alternative_names": [DNSName("*.test"), DNSName("test"), DNSName("a.example.test"),
                            DNSName("example.test\0.other.test")]}, "no-authority"),
    ({"name": "example.test", "alternative_names": [DNSName("other.test")]}, "no-authority"),
    (DOMAIN | {"not_after": now() - DAY}, "expired"),
])
def test_uri_must_be_in_the_certificates_domain(server, domain_ca, repository, options, cause):
    assert judge_alice(server, Carrier(domain_ca, repository, tn_auth=None, **options)) == cause


def test_sti_ca_cannot_vouch_for_a_domain(server, authority, repository):
    carrier = Carrier(authority, repository, **DOMAIN)
    assert judge(server, carrier.identity()) == (PASSED, None)
    assert judge_alice(server, carrier) == "untrusted"


def test_no_domain_is_trusted_without_domain_roots(lab, authority, repository):
    assert judge_alice(lab.serve(), Carrier(authority, repository, **DOMAIN)) == "untrusted"


@pytest.mark.parametrize("tn_auth, cause", [
    (pki.ONE_SPC, "untrusted"), (tn_auth_list(number_entry(CALLER)), "untrusted"),
    (None, "bad-certificate"),
], ids=["spc", "number", "none"])
def test_domain_root_cannot_vouch_for_a_number(server, domain_ca, repository, tn_auth, cause):
    carrier = Carrier(domain_ca, repository, tn_auth=tn_auth, **DOMAIN)
    assert judge_alice(server, carrier) is None
    assert judge(server, base_identity(carrier)) == (FAILED, cause)
    assert judge(server, carrier.identity())[0] == FAILED
    assert server.verify(carrier.identity()).json["verificationResponse"]["verstat"] == FAILED


def test_number_cannot_pass_as_a_uri_of_the_signers_domain(server, domain_ca, repository):
    carrier = Carrier(domain_ca, repository, tn_auth=None, **DOMAIN)
    uri = f"sip:{CALLER}@example.test"
    identity = base_identity(carrier, orig={"uri": uri})
    assert judge(server, identity, From=f"<{uri}>") == (UNVERIFIED, "orig-mismatch")
