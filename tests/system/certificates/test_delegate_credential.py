"""An enterprise's delegate certificate: its request, the commands that judge it, and signing."""

from cryptography import x509
from pyasn1.codec.der import decoder, encoder
from pyasn1_modules import rfc8226

from harness import atis, pki, sip, wire
from harness.atis import CALLEE, CALLER
from harness.extensions import assert_error, div_claims, signing
from harness.pki import SPC
from harness.programs import stirvault
from harness.sti_pa import refresh
from harness.subversion import signing_input, subverted

BLOCK = ("12155550100", 100)
BY_REFERENCE = x509.AuthorityInformationAccess([x509.AccessDescription(
    x509.ObjectIdentifier("1.3.6.1.5.5.7.48.14"),
    x509.UniformResourceIdentifier("https://carrier.invalid/list"))])


def as_pyasn1_reads(der):
    """In the terms of `pki.scope`."""
    entries, rest = decoder.decode(der, rfc8226.TNAuthorizationList())
    assert not rest and encoder.encode(entries) == der
    return [(str(each["range"]["start"]), int(each["range"]["count"]))
            if each.getName() == "range" else str(each.getComponent()) for each in entries]


def csr(lab, *options, status=0):
    return lab.run("csr", "--label", "lab-key", "--org", "Acme", "--country", "US", *options,
                   status=status)


def test_request_lists_numbers_and_ranges(shared_lab):
    numbers = ("12155550150-12155550399, +1 215 555 0500,12155550100-12155550149,0123,"
               "9999990-9999999,99999998-99999999")
    pem = csr(shared_lab, "--numbers", numbers, "--crl-url", "https://carrier.invalid/crl").stdout
    request = x509.load_pem_x509_csr(pem.encode())
    assert request.is_signature_valid and request.subject.rfc4514_string() == "CN=Acme,O=Acme,C=US"
    entries, points = (each.value for each in request.extensions)
    assert as_pyasn1_reads(entries.value) == ["0123", ("9999990", 9), "9999999", "99999998",
                                              "99999999", ("12155550100", 300), "12155550500"]
    assert points[0].crl_issuer is None
    request = x509.load_pem_x509_csr(csr(shared_lab, "--spc", SPC).stdout.encode())
    assert as_pyasn1_reads(request.extensions[0].value.value) == [SPC]
    for options in ([], ["--spc", SPC, "--numbers", CALLER],
                    *(["--numbers", each] for each in ("", "1,", "12#", "1" * 16,
                                                       f"{CALLEE}-{CALLER}"))):
        assert not csr(shared_lab, *options, status=2).stdout


def write(path, *parts):
    path.write_bytes(pki.pem(*parts))
    return path


def verify(directory, chain, authority, *options, status):
    return stirvault("cert", "verify", "--json", write(directory / "given.pem", *chain), "--roots",
                     write(directory / "root.pem", authority.root), *options, status=status).json


def issue(parent, *entries, key=None, **options):
    return parent.chain(key or pki.new_key().public_key(), name="Acme",
                        tn_auth=pki.scope(*entries), **options)


def test_published_list_bounds_its_delegates(corpus, tmp_path, authority):
    der = (corpus / "rich-calls/rfc8226-tnauthlist.der").read_bytes()
    spc, (start, count), single = entries = as_pyasn1_reads(der)
    assert pki.scope(*entries) == der
    for parent, cause in [(pki.Authority(authority, tn_auth=der), None),
                          (authority.delegator(spc), None),
                          (authority.delegator((start, count), single), "bad-certificate")]:
        chain = parent.chain(pki.new_key().public_key(), tn_auth=der)
        assert verify(tmp_path, chain, authority, status=int(bool(cause)))["cause"] == cause


def test_cert_verify_judges_a_delegate(tmp_path, authority):
    parent = authority.delegator()
    chain = issue(parent, BLOCK)
    report = verify(tmp_path, chain, authority, status=0)
    assert (report["delegate"], report["spc"]) == (True, SPC) and "no CRL" in report["text"]
    for crl, cause in [(parent.crl(), None), (parent.crl(chain[0]), "revoked"),
                       (parent.crl(expires=pki.now() - 20 * pki.DAY), "stale-trust")]:
        option = "--delegate-crl", write(tmp_path / "ca.crl", crl)
        report = verify(tmp_path, chain, authority, *option, status=int(bool(cause)))
        assert report["cause"] == cause
    for words, bad in [("12155550101", issue(authority.delegator(CALLER), BLOCK)),
                       ("expired", issue(parent, BLOCK, not_after=pki.now() - pki.DAY)),
                       ("by reference", issue(authority.delegator(extra=[BY_REFERENCE]), BLOCK))]:
        assert words in verify(tmp_path, bad, authority, status=1)["text"]


def test_cert_lint_holds_a_delegate_to_its_own_rules(tmp_path, authority):
    for parent, extra, *broken in [
            (authority.delegator(), [pki.constraints(include=["rcd"])], [], []),
            (authority.delegator(CALLER), [pki.constraints(exclude=["orig"])],
             ["claim-constraints", "scope"], []),
            (authority.delegator(extra=[BY_REFERENCE, pki.constraints(include=["rcd"])]), [],
             ["scope"], ["tnauthlist", "list-by-reference", "claim-constraints"])]:
        file = write(tmp_path / "chain.pem", *issue(parent, BLOCK, extra=extra)[:2])
        report = stirvault("cert", "lint", "--json", file, status=int(any(broken))).json
        assert [each["role"] for each in report["certificates"]] == ["delegate", "delegating-ca"]
        assert [[rule["rule"] for rule in each["rules"] if not rule["ok"]]
                for each in report["certificates"]] == broken


def test_enterprise_signs_within_its_scope_until_it_is_revoked(lab, authority):
    parent = authority.delegator()
    write(lab.directory / "chain.pem", *issue(parent, SPC, key=lab.public_key))
    write(lab.directory / "ca.pem", parent.certificate)
    write(lab.directory / "ca.crl", parent.crl())
    lab.config["api"]["dialect"] = "3gpp"
    lab.credential["brands"] = [{"name": "acme", "numbers": [CALLER], "nam": "Acme",
                                 "reasons": ["Hello"]}]
    namesake = authority.delegator(name=parent.name)
    write(lab.directory / "namesake.pem", namesake.certificate)
    write(lab.directory / "namesake.crl", namesake.crl())
    lab.config["trust"]["delegate-crls"] = [{"ca": f"{each}.pem", "crl": f"{each}.crl"}
                                            for each in ("ca", "namesake")]
    assert f"delegate certificate under SPC {SPC}" in lab.run("check").stdout
    server = lab.serve()
    assert server.request("GET", "/readyz").status == 200
    assert_error(signing(server, "shaken", atis.claims()), 403, "delegate", "shaken")
    assert_error(signing(server, "div", div_claims(CALLER, CALLEE)), 403, "delegate", "div")

    too_wide = issue(authority.delegator(CALLER), BLOCK, key=lab.public_key)
    for words, bad in [("no delegate", authority.chain(lab.public_key)), ("encompass", too_wide)]:
        refusal = lab.run("cert", "install", write(lab.directory / "new.pem", *bad), status=1)
        assert words in refusal.stderr
    rules = pki.constraints(permit={"rcd": ['{ "nam": "Acme" }']}, exclude=["crn"])
    chain = issue(parent, BLOCK, key=lab.public_key, extra=[rules])
    write(lab.directory / "namesake.crl", namesake.crl(chain[0], number=2))
    lab.run("cert", "install", write(lab.directory / "new.pem", *chain))
    server.hang_up()
    for ppt in ("none", "rcd"):
        value = sip.sign(server, sip.request(), ppt=ppt)["Identity"]
        [found] = sip.verify(server, sip.request(identities=[value]))["results"]
        assert (found["status"], found["spc"], found["delegate"]) == ("pass", SPC, True)
    assert found["rcd"] == {"nam": "Acme"}
    refusal = sip.post(server, sip.SIGNING, sip.request(), ppt="rcd", crn="Hello")
    assert refusal.status == 403 and b"claim 'crn'" in refusal.body
    assert sip.post(server, sip.SIGNING, sip.request(From=f"<{sip.uri(CALLEE)}>"),
                    ppt="none").status == 403
    assert not server.events("certificate-unfit")

    write(lab.directory / "ca.crl", parent.crl(chain[0], number=2))
    refresh(server)
    assert sip.post(server, sip.SIGNING, sip.request(), ppt="none").status == 500
    assert "revoked" in lab.run("check", status=1).stdout

    write(lab.directory / "chain.pem", *too_wide)
    server.stop()
    assert sip.post(lab.serve(), sip.SIGNING, sip.request(), ppt="none").status == 403
    assert "does not encompass" in lab.run("check", status=1).stdout


def test_custodian_signs_no_shaken_for_a_delegate(lab, authority):
    write(lab.directory / "chain.pem", *issue(authority.delegator(), SPC, key=lab.public_key))
    with subverted(lab) as front:
        link = front.next_link()
        with link.socket:
            answer = link.ask(signing_input())
            assert answer.code == wire.REFUSED and b"delegate" in answer.body
