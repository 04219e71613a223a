"""Keeping the CA list and the CRL current: updates, outages, restarts and old age."""

import pytest

from harness import pki
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.pki import DAY, Authority
from harness.repository import Gate, reply
from harness.sti_pa import StiPa, refresh
from harness.wait import now, wait_for


@pytest.fixture
def pa(tmp_path, lab, authority):
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        yield pa


def wait_for_cause(server, carrier, cause):
    def judged():
        return server.verify(carrier.identity()).json["verificationResponse"].get("cause") == cause

    wait_for(judged, f"the cause {cause}")


def replace(path, content):
    path.with_suffix(".new").write_bytes(content)
    path.with_suffix(".new").replace(path)


def test_new_list_replaces_the_old_for_cached_chains(lab, pa, carrier, repository):
    successor = Authority()
    server, newcomer = lab.serve(), Carrier(successor, repository)
    assert_passed(server.verify(carrier.identity()))
    assert_failed(server.verify(newcomer.identity()), "E17", "untrusted")
    pa.publish_list(successor.root, sequence=2)
    refresh(server)
    assert_failed(server.verify(carrier.identity()), "E17", "untrusted")
    assert_passed(server.verify(newcomer.identity()))


def test_lower_sequence_is_refused_across_a_restart_too(lab, pa, authority, carrier):
    pa.publish_list(Authority().root, sequence=10)
    server = lab.serve()
    pa.publish_list(authority.root, sequence=9)
    refresh(server)
    server.stop()
    for each in (server, lab.serve()):
        assert "sequence 9" in each.wait_for_event("trust-update-failed")["detail"]
    assert_failed(each.verify(carrier.identity()), "E17", "untrusted")


def test_sequence_outlives_a_change_of_the_configured_signer(lab, pa, authority, carrier):
    lab.config["trust"]["ca-list-signer"] = "signer.pem"
    (lab.directory / "signer.pem").write_bytes(pki.pem(pa.list_signer.certificate))
    pa.publish_list(Authority().root, sequence=10)
    lab.serve().stop()
    pa.list_signer = pa.new_list_signer()
    (lab.directory / "signer.pem").write_bytes(pki.pem(pa.list_signer.certificate))
    assert "signature does not verify" in lab.run("check", status=1).stdout
    pa.publish_list(authority.root, sequence=9)
    assert_failed(lab.serve().verify(carrier.identity()), "E17", "untrusted")


def test_new_signer_is_fetched(lab, pa, carrier):
    server = lab.serve()
    pa.list_signer = pa.new_list_signer()
    pa.publish_list(Authority().root, sequence=2)
    refresh(server)
    assert_failed(server.verify(carrier.identity()), "E17", "untrusted")


def test_broken_update_changes_nothing(lab, pa, carrier):
    server, other = lab.serve(), Authority().root
    whole = pa.list_signer.ca_list(other, sequence=2)
    for broken in (b"", b"<html></html>", whole[:-9], b'{"status": "error"}', reply(whole, 500),
                   b" " * (4 << 20) + whole, pa.list_signer.ca_list("junk", sequence=2),
                   pa.list_signer.ca_list(other, sequence=2, expires=now() - 1)):
        failures = len(server.events("trust-update-failed"))
        pa.publish(broken, pa.list_url)
        refresh(server)
        assert len(server.events("trust-update-failed")) > failures
        assert_passed(server.verify(carrier.identity()))


def test_refresh_comes_before_expiry_unasked(lab, pa, authority, carrier):
    pa.publish_list(authority.root, expires=now() + 3)
    pa.publish_crl(expires=now() + 3)
    server = lab.serve()
    pa.publish_list(authority.root, sequence=2)
    pa.publish_crl(carrier.chain[0], number=2)
    server.wait_for_event("trust-updated", sequence=2)
    wait_for_cause(server, carrier, "revoked")


def test_stalled_refresh_holds_up_neither_calls_nor_a_reload(lab, pa, authority, carrier):
    lab.config["trust"] |= {"refresh-seconds": 1, "timeout-ms": 59000}
    server = lab.serve()
    gate, before = Gate(reply(status=500)), pa.downloads(pa.list_url)
    pa.publish(gate, pa.list_url)
    wait_for(lambda: pa.downloads(pa.list_url) > before, "the refresh")
    assert_passed(server.verify(carrier.identity()))
    pa.publish_list(Authority().root, sequence=2)
    refresh(server)
    assert_failed(server.verify(carrier.identity()), "E17", "untrusted")
    gate.open()


def test_changed_files_are_taken_in_with_no_signal(lab, pa, authority, carrier):
    ca_list, crl = lab.directory / "list.jwt", lab.directory / "pa.crl"
    ca_list.write_bytes(pa.list_signer.ca_list(Authority().root))
    crl.write_bytes(pki.pem(pa.crl_signer.crl()))
    lab.config["trust"] |= {"ca-list": ca_list.name, "crl": [crl.name]}
    server = lab.serve()
    assert_failed(server.verify(carrier.identity()), "E17", "untrusted")
    replace(ca_list, pa.list_signer.ca_list(authority.root, sequence=2))
    wait_for_cause(server, carrier, None)
    crl.write_bytes(pki.pem(pa.crl_signer.crl(carrier.chain[0], number=2)))
    wait_for_cause(server, carrier, "revoked")


def test_file_is_tried_again_when_its_signer_could_not_be_fetched(lab, pa, authority, carrier):
    ca_list = lab.directory / "list.jwt"
    ca_list.write_bytes(pa.list_signer.ca_list(authority.root))
    lab.config["trust"]["ca-list"] = ca_list.name
    server, signer = lab.serve(), pa.new_list_signer()
    pa.publish(reply(status=503), signer.url)
    replace(ca_list, signer.ca_list(Authority().root, sequence=2))
    server.wait_for_event("trust-update-failed")
    pa.publish(pki.pem(signer.certificate), signer.url)
    wait_for_cause(server, carrier, "untrusted")


def test_last_good_copies_survive_an_outage_and_a_restart(lab, pa, authority, carrier, repository):
    revoked = Carrier(authority, repository)
    pa.publish_crl(revoked.chain[0])
    lab.serve().stop()
    pa.scripts.clear()
    server = lab.serve()
    assert_passed(server.verify(carrier.identity()))
    assert_failed(server.verify(revoked.identity()), "E17", "revoked")
    assert "last good copy" in lab.run("check", status=1).stdout


def test_saved_copy_is_authenticated_again(lab, pa):
    lab.serve().stop()
    saved = lab.directory / "state/trust/ca-list"
    header = saved.read_bytes().partition(b"\n")[0]
    saved.write_bytes(header + b"\n" + pa.new_list_signer().ca_list(Authority().root))
    del pa.scripts[pa.list_url]
    assert "trust-copy-ignored" in lab.refusal()


@pytest.mark.parametrize("source", ["list_url", "crl_url"])
def test_server_does_not_start_without_its_trust(lab, pa, source):
    del pa.scripts[getattr(pa, source)]
    assert getattr(pa, source) in lab.refusal()
    lab.run("check", status=1)


@pytest.mark.parametrize("kind", ["ca-list", "crl"])
def test_expired_data_is_used_loudly_until_its_grace_ends(lab, pa, authority, carrier, kind):
    if kind == "crl":
        pa.publish_crl(issued=now() - 7 * DAY, expires=now() - 6 * DAY)
    else:
        pa.publish_list(authority.root, expires=now() - 6 * DAY)
    server = lab.serve()
    assert server.wait_for_event("trust-out-of-date", kind=kind)["level"] == "error"
    assert_passed(server.verify(carrier.identity()))
    assert server.get("/readyz/verification").status == 200
    lab.config["trust"]["roots"] = "roots.pem"  # for the lab's own credential
    assert "out of date" in lab.run("check").stdout

    lab.config["trust"]["grace-seconds"] = 5 * DAY
    assert "grace period is over" in lab.run("check", status=1).stdout
    refresh(server)
    for identity in (carrier.identity(), server.sign().identity):
        verdict = server.verify(identity).json["verificationResponse"]
        assert (verdict["verstat"], verdict["cause"]) == ("No-TN-Validation", "stale-trust")
    assert server.get("/readyz/verification").status == 503

    pa.publish_list(authority.root, sequence=2)
    pa.publish_crl(number=2)
    refresh(server)
    assert_passed(server.verify(carrier.identity()))
