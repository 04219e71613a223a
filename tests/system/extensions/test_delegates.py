"""Verifying with delegate certificates (RFC 9060), and their CAs' own CRLs."""

import pytest
from cryptography import x509

from harness import extensions, pki, sip
from harness.atis import CALLEE, CALLER
from harness.carrier import Carrier, delegate
from harness.extensions import Call, div, forged, rph
from harness.pki import DAY, SPC
from harness.repository import Gate, reply
from harness.sip import FAILED, PASSED, UNVERIFIED, base_identity
from harness.sti_pa import StiPa, refresh
from harness.wait import now, wait_for

TARGET = "12155550177"
BLOCK = ("12155550000", 1000)
URL = x509.UniformResourceIdentifier("https://carrier.invalid/list")
BY_REFERENCE = x509.AuthorityInformationAccess(
    [x509.AccessDescription(x509.ObjectIdentifier("1.3.6.1.5.5.7.48.14"), URL)])
NAMES_CRL = x509.CRLDistributionPoints([x509.DistributionPoint([URL], None, None, None)])


@pytest.fixture(scope="module")
def shared(shared_lab):
    shared_lab.config["api"]["dialect"] = "3gpp"
    shared_lab.config["treatment"] = {"redress": "https://example.net/blocked", "rules": [
        {"name": "friend", "spc": ["777F"], "action": "continue"},
        {"name": "foe", "spc": ["666X"], "action": "reject"}]}
    return shared_lab.serve()


def result(server, identity):
    return sip.verify(server, sip.request(identities=[identity]))["results"][0]


def cause(server, signer):
    return result(server, base_identity(signer))["cause"]


def beneath(issuer, repository, *scopes):
    """A signer under a CA for each scope but the last, which is its own. None is for no list."""
    lists = [each and pki.scope(*each) for each in scopes]
    for each in lists[:-1]:
        issuer = pki.Authority(issuer, tn_auth=each)
    return Carrier(issuer, repository, tn_auth=lists[-1])


def test_delegate_passes_in_its_own_result_and_raises_no_verstat(shared, authority, repository,
                                                                 carrier):
    signer = delegate(authority, repository)
    value = base_identity(signer)
    assert result(shared, value).items() >= {"status": "pass", "spc": SPC, "delegate": True}.items()
    assert "delegate" not in result(shared, base_identity(carrier))
    assert Call([value]).judge(shared).outcome == (UNVERIFIED, None)
    outside = base_identity(delegate(authority, repository, CALLEE))
    unsound = base_identity(beneath(authority, repository, [CALLEE], [CALLER]))
    verdict = Call([value, forged(value), outside, unsound, carrier.identity()]).judge(shared)
    assert verdict.outcome == (PASSED, None, "bad-signature", "no-authority", "bad-certificate",
                               None)


def test_delegate_signs_no_shaken_div_or_rph(shared, authority, repository):
    for entries in ([CALLER, CALLEE], [SPC]):
        signer = delegate(authority, repository, *entries)
        values = [signer.identity(), rph(signer, "ets.0"), div(signer, CALLEE, TARGET)]
        verdict = Call(values, TARGET, lines=["Resource-Priority: ets.0"]).judge(shared)
        assert verdict.outcome == (FAILED, "bad-certificate", "bad-certificate", "no-authority")
        assert all("delegate certificate" in each["reasonDescription"] for each in verdict.results)


def test_delegate_brings_no_call_under_a_rule(shared, authority, repository, carrier):
    def rule(*values, target=CALLEE):
        answer = Call(list(values), target).ask_3gpp(shared)
        assert all(each["verifyResult"]["status"] == "pass" for each in answer["verifyResults"])
        return answer.get("treatment", {}).get("rule")

    for name, spc in [("friend", "777F"), ("foe", "666X")]:
        own = Carrier(authority, repository, tn_auth=pki.scope(spc))
        added = base_identity(delegate(authority, repository, parent=authority.delegator(spc)))
        link = div(own, CALLEE, TARGET)
        assert rule(added, own.identity()) == rule(carrier.identity(), link, target=TARGET) == name
        assert rule(added) is rule(added, carrier.identity()) is None
        assert rule(added, link, target=TARGET) is None


def test_each_ca_encompasses_the_next_certificate(shared, authority, repository):
    halves = [("12155550100", 100), ("12155550000", 100)]
    for spc, *scopes in [(SPC, [SPC], [BLOCK], [CALLER]),
                         (SPC, [SPC, "1"], [SPC]),
                         ("456B", [SPC, "456B"], ["456B"], [CALLER]),
                         (SPC, [SPC], halves, [("12155550050", 100)]),
                         (None, [BLOCK], [BLOCK]),
                         (SPC, None, [SPC], [CALLER])]:
        found = result(shared, base_identity(beneath(authority, repository, *scopes)))
        assert (found["cause"], found.get("spc"), found["delegate"]) == (None, spc, True), scopes
    for words, *scopes in [("number 12155551000", [SPC], [BLOCK], [("12155550000", 1001)]),
                           ("number 12155550099", [halves[0], ("12155550000", 99)], [BLOCK]),
                           ("number 12155550000", [CALLER], [BLOCK], [CALLER]),
                           ("SPC 123A", [SPC], [BLOCK], [SPC]),
                           ("SPC 123A", [BLOCK], [SPC], [CALLER]),
                           ("SPC 456B", [SPC], ["456B", CALLER]),
                           ("no TNAuthList", [SPC], None, [CALLER]),
                           ("no TNAuthList", [SPC], None),
                           ("malformed", [(CALLER, 0)], [CALLER])]:
        found = result(shared, base_identity(beneath(authority, repository, *scopes)))
        assert found["cause"] == "bad-certificate" and words in found["detail"], scopes


def test_only_an_end_entity_signs(shared, authority, repository):
    usage = ("digital_signature", "key_cert_sign")
    assert cause(shared, delegate(authority, repository, ca=True, usage=usage)) == "bad-certificate"
    leaf = authority.delegator(ca=False, usage=usage)
    assert cause(shared, delegate(authority, repository, parent=leaf)) == "untrusted"


def test_limit_that_cannot_be_known_is_refused(shared, authority, repository):
    for words, signer in [
            ("by reference", Carrier(pki.Authority(authority, extra=[BY_REFERENCE]), repository)),
            ("by reference", Carrier(authority, repository, extra=[BY_REFERENCE])),
            ("by reference", Carrier(authority, repository, extra=[BY_REFERENCE], tn_auth=None)),
            ("end entities only", Carrier(
                pki.Authority(authority, extra=[pki.constraints(exclude=["crn"])]), repository))]:
        for value in (signer.identity(), base_identity(signer)):
            found = result(shared, value)
            assert found["cause"] == "bad-certificate" and words in found["detail"]


def test_third_party_is_known_by_its_certificates_name(shared, authority, repository):
    def judged(signer, iss):
        claims = extensions.claims(rcd={"nam": "Acme"}, iss=iss)
        values = [first.identity(), extensions.identity(signer, "rcd", claims)]
        answer = sip.verify(shared, sip.request(identities=values))
        assert answer["verstat"] == PASSED
        return answer["results"][1]["cause"]

    first = Carrier(authority, repository)
    for tn_auth in (None, pki.scope(CALLEE), pki.ONE_SPC):
        signer = Carrier(authority, repository, name="Names Inc", tn_auth=tn_auth)
        causes = [judged(signer, iss) for iss in ("Names Inc", "stirvault tests", "Names", "US")]
        assert causes == [None, None, "no-authority", "no-authority"]
    stranger = Carrier(pki.Authority(), repository, name="Names Inc", tn_auth=None)
    assert judged(stranger, "Names Inc") == "untrusted"
    assert judged(delegate(authority, repository), "Enterprise") is None
    assert judged(delegate(authority, repository, CALLEE), "Enterprise") == "no-authority"
    assert judged(delegate(authority, repository, tn_auth=None), "Enterprise") == "bad-certificate"


def configure_crl(lab, repository, ca, content):
    """Returns the URL of that CA's CRL."""
    entries = lab.config["trust"].setdefault("delegate-crls", [])
    entries.append({"ca": f"ca-{len(entries)}.pem", "crl": repository.publish(content)})
    (lab.directory / entries[-1]["ca"]).write_bytes(pki.pem(ca.certificate))
    return entries[-1]["crl"]


def test_revocation_reaches_every_certificate_and_outlasts_a_restart(lab, authority, repository,
                                                                     tmp_path):
    parent, disgraced = authority.delegator(), authority.delegator()
    middle = parent.delegator(BLOCK)
    namesake = authority.delegator(name=parent.name)
    signers = [delegate(authority, repository, parent=issuer, serial=serial) for issuer, serial in
               [(parent, 7), (middle, 8), (disgraced, 8), (parent, 8), (namesake, 7)]]
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        url = configure_crl(lab, repository, parent, pki.der(parent.crl()))
        configure_crl(lab, repository, namesake, pki.pem(namesake.crl()))
        server = lab.serve()
        assert [cause(server, each) for each in signers] == [None] * 5
        repository.publish(pki.der(parent.crl(signers[0].chain[0], middle.certificate, number=2)),
                           url)
        pa.publish_crl(disgraced.certificate, number=2)
        expected = ["revoked"] * 3 + [None] * 2
        refresh(server)
        assert [cause(server, each) for each in signers] == expected
        for crl in (parent.crl(number=1), namesake.crl(number=3)):
            repository.publish(pki.der(crl), url)
            refresh(server)
            assert cause(server, signers[0]) == "revoked"
        assert len(server.events("trust-update-failed", kind="delegate-crl")) >= 2
        server.stop()
        for each in signers:
            each.publish(reply(status=503))
        server = lab.serve()
        assert [cause(server, signers[i]) for i in (0, 3, 4)] == ["revoked", None, None]
        assert result(server, base_identity(signers[3]))["spc"] == SPC


def test_crl_that_is_missing_or_stale_fails_only_that_cas_delegates(lab, authority, repository,
                                                                    carrier):
    down, stale, forger, mute, sound = (authority.delegator() for _ in range(5))
    unfit = authority.delegator(usage=("key_cert_sign",))
    rekeyed = authority.delegator(name=sound.name)
    url = configure_crl(lab, repository, down, reply(status=503))
    configure_crl(lab, repository, stale, pki.der(stale.crl(expires=now() - 20 * DAY)))
    configure_crl(lab, repository, forger, pki.der(authority.delegator(name=forger.name).crl()))
    configure_crl(lab, repository, unfit, pki.der(unfit.crl()))
    configure_crl(lab, repository, sound, pki.der(sound.crl(expires=now() - DAY)))
    lost = authority.delegator()
    configure_crl(lab, repository, lost, b"")
    lab.config["trust"]["delegate-crls"][-1]["crl"] = "lost.crl"
    server = lab.serve()
    for words, parent, extra in [("yet to load", lost, []),
                                 ("yet to load", down, []), ("expired", stale, []),
                                 ("yet to load", forger, []), ("yet to load", unfit, []),
                                 ("not among", rekeyed, []), ("not among", mute, [NAMES_CRL])]:
        value = base_identity(delegate(authority, repository, parent=parent, extra=extra))
        found = result(server, value)
        assert found["cause"] == "stale-trust" and words in found["detail"]
        call = sip.request(identities=[value, carrier.identity()])
        assert sip.verify(server, call)["verstat"] == PASSED
    assert cause(server, delegate(authority, repository, parent=sound, extra=[NAMES_CRL])) is None
    assert cause(server, delegate(authority, repository, parent=mute)) is None
    report = lab.run("check", status=1).stdout
    assert report.count("that CA's delegates fail") == 5 and "cRLSign" in report
    assert "lost.crl: the file is missing" in report
    (lab.directory / "lost.crl").write_bytes(pki.der(lost.crl()))
    signer = delegate(authority, repository, parent=lost)
    wait_for(lambda: cause(server, signer) is None, "the file to be taken in")
    signer = delegate(authority, repository, parent=down)
    assert cause(server, signer) == "stale-trust"
    repository.publish(pki.der(down.crl()), url)
    refresh(server)
    assert cause(server, signer) is None


def test_two_keys_of_a_ca_may_share_an_address(lab, authority, repository):
    old = authority.delegator()
    new = authority.delegator(name=old.name)
    signers = [delegate(authority, repository, parent=each) for each in (old, old, new)]
    url = configure_crl(lab, repository, old, pki.der(old.crl(signers[0].chain[0], number=2)))
    configure_crl(lab, repository, new, b"")
    lab.config["trust"]["delegate-crls"][1]["crl"] = url
    server = lab.serve()
    repository.publish(pki.der(new.crl()), url)
    refresh(server)
    assert [cause(server, each) for each in signers] == ["revoked", None, None]
    server.stop()
    repository.publish(pki.der(old.crl(number=1)), url)
    server = lab.serve()
    assert [cause(server, each) for each in signers] == ["revoked", None, None]


def test_silent_repositories_do_not_each_hold_up_a_start(lab, authority, repository):
    """The start waits for the first. The rest are read while the server answers."""
    silent = Gate(reply(status=503))
    lab.config["trust"]["timeout-ms"] = 1000
    urls = [configure_crl(lab, repository, authority.delegator(), silent) for _ in range(10)]
    sound = authority.delegator()
    configure_crl(lab, repository, sound, pki.der(sound.crl()))
    server = lab.serve()
    assert not repository.downloads(urls[-1])
    silent.open()
    signer = delegate(authority, repository, parent=sound)
    wait_for(lambda: cause(server, signer) is None, "the sound CA's CRL")
