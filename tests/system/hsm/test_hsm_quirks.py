"""Tokens that work, but differ from SoftHSM in what they allow."""

import itertools

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from harness import fault, pki
from harness.fault import Hsm
from harness.load import Load, assert_signs
from harness.wait import wait_for


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


def test_every_session_signs_at_once(lab, hsm):
    hsm.settings["sessions"] = 64
    server = lab.serve()
    wait_for(lambda: hsm.device.sessions_open == 64, "the sessions")
    hsm.device.latency_us = 200_000
    wait_for(lambda: server.in_parallel(70, lambda api, _: assert_signs(api, lab.public_key))
             and hsm.device.peak_concurrency >= 64, "64 signatures at once")
    assert hsm.device.peak_concurrency == 64


@pytest.mark.parametrize("limit", [1, 3])
def test_session_limit_is_lived_with_until_it_lifts(lab, hsm, limit):
    hsm.device.session_limit = limit
    server = lab.serve()
    assert server.wait_for_event("sessions-limited")["sessions"] == limit
    with Load(server, lab.public_key) as load:
        hsm.device.C_Sign.fail(fault.CKR_DEVICE_ERROR, times=1)
        load.advance()
    hsm.device.session_limit = 0
    wait_for(lambda: hsm.device.sessions_open == 4, "the other sessions")
    assert len(server.events("sessions-limited")) == 1


def test_sessions_are_closed_at_exit(lab, hsm):
    server = lab.serve()
    wait_for(lambda: hsm.device.sessions_open == 4, "the sessions")
    server.stop()
    assert (hsm.device.sessions_open, hsm.device.C_Finalize.calls) == (0, 1)


@pytest.mark.parametrize("command", [
    ["check"],
    ["key", "list"],
    ["key", "generate", "--token", "lab", "--label", "new"],
    ["token", "probe", "--max-sessions", 2, "--step-ms", 20],
], ids=lambda command: "-".join(command[:2]))
def test_commands_close_their_sessions_and_open_none_read_only(lab, hsm, command):
    hsm.device.read_only_refused = True
    lab.run(*command)
    assert hsm.device.C_OpenSession.calls > 0
    assert hsm.device.sessions_open == 0


def test_token_that_refuses_read_only_sessions(lab, hsm):
    hsm.device.read_only_refused = True
    assert_signs(lab.serve(), lab.public_key)


def test_token_that_wants_no_login(lab, hsm):
    hsm.device.no_login = True
    hsm.forget_pin()
    lab.run("check")
    assert len(lab.run("key", "list", "--json").json["keys"]) == 1
    with Load(lab.serve(), lab.public_key):
        hsm.device.restart()
    assert hsm.device.C_Login.calls == 0


def test_already_logged_in_is_success(lab, hsm):
    server = lab.serve()
    hsm.device.cause("drop_handles")
    assert_signs(server, lab.public_key)
    assert (hsm.device.C_Login.calls, hsm.device.C_Initialize.calls) == (2, 1)


def test_key_with_no_public_object_signs(lab, hsm):
    hsm.token.tool("--delete-object", "--type", "pubkey", "--label", lab.credential["key"])
    lab.run("check")
    assert_signs(lab.serve(), lab.public_key)


def test_key_that_wants_the_pin_for_each_signature_is_refused(lab, hsm):
    hsm.token.generate_key("strict", "--always-auth")
    lab.use_key("strict")
    assert "CKA_ALWAYS_AUTHENTICATE" in lab.refusal()


def test_long_key_id(lab, hsm):
    hsm.token.generate_key("long", key_id="ab" * 100)
    lab.use_key("long")
    lab.credential["key"] = "pkcs11:id=" + "%ab" * 100
    assert_signs(lab.serve(), lab.public_key)


@pytest.mark.parametrize("raw", [False, True], ids=["wrapped", "raw"])
def test_generated_key_is_read_from_either_form_of_point(lab, hsm, raw):
    hsm.device.raw_points = raw
    made = lab.run("key", "generate", "--token", "lab", "--label", "new", "--json").json
    assert pki.same_key(pki.load_public_pem(made["public_key"]), hsm.token.public_key("new"))


def test_raw_point_that_looks_like_der_is_not_mangled(lab, hsm):
    # 04 3F begins both this point and an OCTET STRING of the 63 bytes that follow.
    keys = (ec.derive_private_key(secret, ec.SECP256R1()) for secret in itertools.count(1 << 250))
    key = next(each for each in keys if each.public_key().public_numbers().x >> 248 == 0x3F)
    hsm.token.import_key("ambiguous", key)
    hsm.device.raw_points = True
    assert lab.run("token", "probe", "--key", "ambiguous", "--max-sessions", 1, "--step-ms", 20,
                   "--json").json["test_signature"]
    request = x509.load_pem_x509_csr(lab.run(
        "csr", "--label", "ambiguous", "--spc", pki.SPC, "--org", "Example", "--country", "US"
    ).stdout.encode())
    assert request.is_signature_valid and pki.same_key(request.public_key(), key.public_key())


def test_handles_that_hold_in_one_session_cause_no_recovery(lab, hsm):
    hsm.device.local_handles = True
    server = lab.serve()
    wait_for(lambda: hsm.device.sessions_open == 4, "the sessions")
    hsm.device.latency_us = 2000
    with Load(server, lab.public_key) as load:
        load.advance(30)
        searches = hsm.device.C_FindObjectsInit.calls
        load.advance(30)
    assert hsm.device.C_FindObjectsInit.calls - searches <= 4
    assert (hsm.device.C_Login.calls, hsm.device.C_Initialize.calls) == (1, 1)
