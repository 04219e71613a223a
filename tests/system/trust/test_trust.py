"""The STI-PA's CA list: its forms, its authentication, and the login in front of it."""

import json

import pytest
from cryptography.hazmat.primitives import hashes

from harness import pki
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.pki import DAY, Authority
from harness.repository import Repository, reply
from harness.sti_pa import StiPa, refresh
from harness.wait import now


@pytest.fixture
def pa(tmp_path, lab, authority):
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        yield pa


def wrapped(token):
    return json.dumps({"status": "success", "message": "", "caList": token.decode()}).encode()


def flattened(token):
    parts = token.decode().split(".")
    return json.dumps(dict(zip(("protected", "payload", "signature"), parts))).encode()


@pytest.mark.parametrize("source, form", [("url", bytes), ("url", wrapped), ("url", flattened),
                                          ("file", bytes)])
def test_listed_root_anchors_calls_and_no_other(lab, pa, authority, carrier, repository, source,
                                                form):
    document = form(pa.list_signer.ca_list(authority.root))
    if source == "file":
        (lab.directory / "list.jwt").write_bytes(document)
        lab.config["trust"]["ca-list"] = "list.jwt"
    pa.publish(document if source == "url" else reply(status=404), pa.list_url)
    server, stranger = lab.serve(), Carrier(Authority(), repository)
    for _ in ("cold", "cached"):
        assert_passed(server.verify(carrier.identity()))
        assert_failed(server.verify(stranger.identity()), "E17", "untrusted")


def test_configured_signer_is_the_only_one_and_is_not_fetched(lab, pa, authority):
    (lab.directory / "signer.pem").write_bytes(pki.pem(pa.list_signer.certificate))
    lab.config["trust"]["ca-list-signer"] = "signer.pem"
    lab.run("check")
    assert pa.downloads(pa.list_signer.url) == 0
    pa.publish(pa.new_list_signer().ca_list(authority.root), pa.list_url)
    assert "signature" in lab.refusal()


def with_another_key(pa):
    signer = pa.new_list_signer()
    signer.key = pki.new_key()
    return signer


def at_another_origin(pa):
    signer = pa.new_list_signer()
    signer.url = signer.url.replace("127.0.0.1", "localhost")
    return signer


UNFIT_SIGNERS = {
    "another-key": (with_another_key, "signature"),
    "another-root": (lambda pa: pa.new_list_signer(Authority(name=pa.root.name)), "pa-roots"),
    "expired": (lambda pa: pa.new_list_signer(not_after=now() - DAY), "expired"),
    "another-name": (lambda pa: pa.new_list_signer(name="STI-PA SPC Token"), "role"),
    "another-usage": (lambda pa: pa.new_list_signer(usage=("crl_sign",)), "role"),
    "sha-1": (lambda pa: pa.new_list_signer(digest=hashes.SHA1), "too weak"),
    "another-origin": (at_another_origin, "another origin"),
}


def test_list_from_an_unfit_signer_changes_nothing(lab, pa, carrier, repository):
    server, rogue = lab.serve(), Authority()
    for name, (make_signer, reason) in UNFIT_SIGNERS.items():
        pa.publish(make_signer(pa).ca_list(rogue.root, sequence=2), pa.list_url)
        refresh(server)
        assert not server.events("trust-updated", sequence=2), name
        assert reason in server.events("trust-update-failed")[-1]["detail"], name
        assert_failed(server.verify(Carrier(rogue, repository).identity()), "E17", "untrusted")
        assert_passed(server.verify(carrier.identity()))


def test_signers_name_is_a_setting(lab, pa, authority, carrier):
    pa.publish(pa.new_list_signer(name="BPCO PA1").ca_list(authority.root), pa.list_url)
    assert "ca-list-signer-name" in lab.refusal()
    lab.config["trust"]["ca-list-signer-name"] = "BPCO PA1"
    assert_passed(lab.serve().verify(carrier.identity()))


def test_signer_named_by_a_file_is_fetched_under_the_x5u_rules(lab, pa, authority):
    (lab.directory / "list.jwt").write_bytes(pa.list_signer.ca_list(authority.root))
    lab.config["trust"]["ca-list"] = "list.jwt"
    del lab.config["fetch"]["allow-addresses"]
    assert "allow-addresses" in lab.refusal()
    assert pa.connections == []


def test_junk_entries_are_skipped_and_logged(lab, pa, authority, carrier, repository):
    intermediate = Authority(Authority())
    junk = ["not a certificate", 7, carrier.chain[0], intermediate.certificate, pa.root.root]
    pa.publish_list(*junk, authority.root)
    server = lab.serve()
    assert len(server.events("trust-entry-skipped")) == len(junk)
    assert_passed(server.verify(carrier.identity()))
    for issuer in (intermediate, pa.root):
        assert_failed(server.verify(Carrier(issuer, repository).identity()), "E17", "untrusted")


def test_pa_root_among_the_roots_is_refused(lab, pa):
    lab.trust(pa.root)
    lab.config["trust"]["roots"] = "roots.pem"
    assert "pa-roots" in lab.refusal()


def test_roots_are_trusted_beside_the_list(lab, pa, carrier):
    lab.config["trust"]["roots"] = "roots.pem"
    listed = Authority()
    pa.publish_list(listed.root)
    server = lab.serve()
    assert_passed(server.verify(carrier.identity()))
    assert_passed(server.verify(Carrier(listed, pa).identity()))


@pytest.mark.parametrize("ending", ["", "/"])
def test_login_opens_the_list(lab, pa, authority, carrier, ending):
    pa.publish(pa.logged_in(reply(wrapped(pa.list_signer.ca_list(authority.root)))), pa.list_url)
    assert "401" in lab.refusal()
    pa.give_account(lab)
    lab.config["trust"]["login"]["url"] += ending
    server = lab.serve()
    assert_passed(server.verify(carrier.identity()))
    assert pa.password not in server.stderr and pa.access_token not in server.stderr


def test_refused_login_is_reported_without_the_password(lab, pa):
    pa.give_account(lab)
    wrong, pa.password = pa.password, "changed"
    refusal = lab.refusal()
    assert "Invalid credentials" in refusal and wrong not in refusal


def test_access_token_stays_at_its_origin(lab, pa, tmp_path):
    authorizations = []

    def record(handler):
        authorizations.append(handler.headers["Authorization"])
        reply(pa.list_signer.ca_list(Authority().root))(handler)

    with Repository(tmp_path) as mirror:
        lab.allow(mirror)
        pa.give_account(lab)
        pa.list_signer.url = mirror.publish(pki.pem(pa.list_signer.certificate))
        lab.config["trust"]["ca-list"] = mirror.publish(record)
        lab.serve()
    assert authorizations == [None]
