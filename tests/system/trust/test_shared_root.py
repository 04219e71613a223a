"""One root above both the STI-PA and the STI-CAs, as in France."""

import pytest

from harness import pki
from harness.atis import assert_failed, assert_passed
from harness.bpco import Bpco
from harness.carrier import Carrier
from harness.sti_pa import refresh
from harness.wait import wait_for


@pytest.fixture
def bpco(tmp_path, lab):
    with Bpco(tmp_path) as bpco:
        bpco.govern(lab)
        yield bpco


def assert_revoked(server, carrier):
    assert_failed(server.verify(carrier.identity()), "E17", "revoked")


def test_both_crls_revoke_and_outlast_an_outage(lab, bpco):
    spared, leaf, orphan = (bpco.new_carrier(bpco.cas[n]) for n in (0, 0, 1))
    server = lab.serve()
    for each in (spared, leaf, orphan):
        assert_passed(server.verify(each.identity()))
    bpco.publish_list(bpco.pa2, sequence=2)
    bpco.publish_crl(bpco.crl_url, bpco.pa2, leaf.chain[0], number=2)
    bpco.publish_crl(bpco.root_crl_url, bpco.root, bpco.cas[1].certificate, number=2)
    refresh(server)
    assert not server.events("trust-update-failed")
    assert_revoked(server, leaf)
    lab.config["trust"]["roots"] = "roots.pem"  # for the lab's own credential
    assert "certificateIssuer" not in lab.run("check").stdout

    server.stop()
    for url in (bpco.list_url, bpco.crl_url, bpco.root_crl_url):
        del bpco.scripts[url]
    server = lab.serve()
    assert_passed(server.verify(spared.identity()))
    assert_revoked(server, leaf)
    assert_revoked(server, orphan)


def test_root_is_shared_only_if_the_setting_says_so(lab, bpco):
    del lab.config["trust"]["shared-root"]
    assert "shared-root" in lab.refusal()


def test_serial_revokes_only_leaves_under_that_root(lab, bpco, authority):
    french, foreign = bpco.new_carrier(bpco.cas[0], serial=7), Carrier(authority, bpco, serial=7)
    namesake = bpco.new_carrier(bpco.cas[0], serial=8)
    bpco.publish_list(bpco.pa1, roots=[bpco.root.root, authority.root])
    bpco.publish_crl(bpco.crl_url, bpco.pa1, french.chain[0], bpco.cas[0].certificate)
    bpco.publish_crl(bpco.root_crl_url, bpco.root, namesake.chain[0])
    server = lab.serve()
    assert_revoked(server, french)
    assert_passed(server.verify(foreign.identity()))
    assert_passed(server.verify(namesake.identity()))


def test_nothing_of_a_carrier_or_its_ca_passes_for_a_signer(lab, bpco):
    revoked = bpco.new_carrier(bpco.cas[0])
    bpco.publish_crl(bpco.crl_url, bpco.pa1, revoked.chain[0])
    server = lab.serve()
    for reason, issuer, options in [
        ("TNAuthList", bpco.cas[0], {"tn_auth": pki.ONE_SPC}),
        ("shared root itself", bpco.cas[0], {}),
        ("TNAuthList", bpco.root, {"tn_auth": pki.ONE_SPC}),
        ("is a CA", bpco.root, {"ca": True, "usage": pki.KEY_USAGES[:7]}),
    ]:
        impostor = bpco.new_signer(issuer, "BPCO PA1", **options)
        (lab.directory / "bpco-pa.pem").write_bytes(pki.pem(*impostor.intermediates))
        bpco.publish_list(impostor, sequence=2)
        bpco.publish_crl(bpco.crl_url, impostor, number=2)
        refresh(server)
        for source in (bpco.list_url, bpco.crl_url):
            assert reason in server.events("trust-update-failed", source=source)[-1]["detail"]
        assert_revoked(server, revoked)


def test_one_crl_cannot_stand_in_for_the_other(lab, bpco):
    revoked = bpco.new_carrier(bpco.cas[0])
    bpco.publish_crl(bpco.crl_url, bpco.pa1, revoked.chain[0])
    server = lab.serve()
    bpco.publish_crl(bpco.crl_url, bpco.root, number=2)
    refresh(server)
    assert_revoked(server, revoked)


@pytest.mark.parametrize("unasked", [False, True])
def test_revoked_signer_takes_what_it_signed_with_it(lab, bpco, unasked):
    carrier = bpco.new_carrier(bpco.cas[0])
    bpco.publish_list(bpco.pa1, sequence=999)
    lab.config["trust"]["refresh-seconds"] = 1 if unasked else 3600
    server = lab.serve()
    bpco.publish_crl(bpco.root_crl_url, bpco.root, bpco.pa1.certificate, number=2)
    if not unasked:
        refresh(server)
        server.stop()
        server = lab.serve()
    wait_for(lambda: server.get("/readyz/verification").status == 503, "unreadiness")
    assert server.verify(carrier.identity()).json["verificationResponse"]["cause"] == "stale-trust"
    assert "has been revoked" in lab.run("check", status=1).stdout
    bpco.publish_list(bpco.pa2, sequence=2)
    bpco.publish_crl(bpco.crl_url, bpco.pa2, number=2)
    refresh(server)
    assert_passed(server.verify(carrier.identity()))
