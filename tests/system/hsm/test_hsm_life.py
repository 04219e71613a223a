"""A key's whole life, on each real token and on the fault module with each vendor's habit."""

import contextlib

import pytest
from cryptography.exceptions import InvalidSignature

from harness import fault, keys, pki
from harness.fault import Hsm, attributes
from harness.load import Load, assert_signs, wait_until_signing
from harness.managed import Managed, wait_for_x5u
from harness.real_tokens import Nss, P11Kit, SoftHsm, Tpm
from harness.token import Object


def habit(*changes, **switches):
    def make(lab):
        hsm = Hsm.of(lab)
        hsm.share_pin()
        hsm.device.set(latency_us=2000, **switches)  # so that the load leaves the cores free
        for change in changes:
            change(hsm)
        return hsm

    return make


def add_foreign_keys(hsm):
    hsm.token.generate_key("edwards", key_type="EC:edwards25519")
    hsm.token.generate_key("unreadable")


def start_slowly(hsm):
    hsm.device.C_Initialize.delay_us = 50_000


def be_full_after_a_restart(hsm):
    """The PIN file is new by then, as it is when systemd has copied it."""
    def restart():
        hsm.device.C_Login.fail(fault.CKR_SESSION_COUNT, times=3)
        hsm.token.pin_file.write_text(hsm.token.pin)
        hsm.device.restart()

    hsm.restart = restart


SELDOM_KNOWN = attributes("sign_recover", "verify_recover", "always_authenticate", "copyable")
LABEL = attributes("label")

TOKENS = {
    "softhsm": SoftHsm,
    "nss": Nss,
    "p11-kit": P11Kit,
    "tpm": Tpm,
    "lists-apart": habit(lists_apart=True),
    "foreign-keys": habit(add_foreign_keys, unreadable=fault.CKR_DEVICE_ERROR),
    "broken-slot": habit(broken_slot=fault.CKR_DEVICE_ERROR),
    "public-uses-refused": habit(public_refused=attributes("verify", "encrypt"),
                                 refusal_code=fault.CKR_GENERAL_ERROR),
    "attributes-lacking": habit(public_refused=SELDOM_KNOWN, private_refused=SELDOM_KNOWN,
                                lacking=SELDOM_KNOWN),
    "no-private-objects": habit(Hsm.forget_pin, no_private_objects=True, no_login=True),
    "no-session-keys": habit(no_session_keys=True, short_ids=True),
    "login-hidden": habit(login_hidden=True),
    "sessions-full": habit(be_full_after_a_restart),
    "label-dropped": habit(public_ignored=LABEL, private_ignored=LABEL, always_on_token=True),
    "label-from-id": habit(label_from_id=True, always_on_token=True),
    "public-half-unlabelled": habit(public_ignored=LABEL),
    "pin-pad": habit(Hsm.forget_pin, pin_pad=True),
    "nul-padding": habit(nul_padding=True),
    "attributes-unavailable": habit(unavailable=attributes(
        "local", "always_sensitive", "never_extractable", "always_authenticate", "derive")),
    "local-handles": habit(local_handles=True),
    "slow-start": habit(start_slowly),
    "objects-cached": habit(objects_cached=True),
    "label-shared": habit(),
}

# Where the probe's second opinion, which no command needs, cannot be had.
BEYOND_LIBP11 = ("p11-kit", "foreign-keys", "broken-slot")


class EitherKey:
    """Stands for the public key while calls may be signed with the old one or the new."""

    def __init__(self, old, new):
        self._old, self._new = old, new

    def verify(self, *arguments):
        with contextlib.suppress(InvalidSignature):
            return self._old.verify(*arguments)
        return self._new.verify(*arguments)


def qualify(lab, token, excused):
    """Names the token as `token list` does, and probes it."""
    [row] = lab.run("token", "list", "--json").json["tokens"]
    token.settings["uri"] = row["uri"]
    before = token.objects()
    probe = lab.run("token", "probe", "--full", "--max-sessions", 2, "--step-ms", 20, "--json")
    assert probe.json["test_signature"] is True
    life = probe.json["life"]
    assert life["ok"] is True and life["steps"]
    assert [each for each in life["steps"] if not each["ok"] and each["step"] != excused] == []
    assert token.token.pin not in probe.stdout + probe.stderr
    assert token.objects() == before


def keys_on(token):
    """Less the data objects that a token may keep beside them."""
    return [each for each in token.objects() if each.kind != "data"]


def make_key(lab, token, label):
    before = keys_on(token)
    made = keys.generate(lab, label)
    assert keys_on(token) == sorted(before + keys.halves(made["id"]))
    return made


def certify(managed, made, *options):
    name = ("--label", made["name"])
    request = keys.request(managed.lab, made["public_key"], *name)
    managed.install(managed.authority.chain(request.public_key()), *options)


def sign_through_a_restart(server, token, public_key):
    with Load(server, public_key, clients=4):
        pass
    with Load(server, public_key, clients=2, may_fail=True) as load:
        token.restart()
        load.advance(2)
        wait_until_signing(server, public_key)
    assert {response.status for response in load.failures} <= {500}


def roll_over(managed, server, token, old):
    new = make_key(managed.lab, token, "second")
    with Load(server, EitherKey(old["public_key"], new["public_key"]), clients=2):
        certify(managed, new)
        wait_for_x5u(server, managed.current["x5u"])
    return new


@pytest.mark.parametrize("kind", TOKENS)
def test_life_of_a_key(lab, authority, kind):
    token = TOKENS[kind](lab)
    managed = Managed(lab, authority)
    qualify(lab, token, "libp11" if kind in BEYOND_LIBP11 else None)
    others = keys_on(token)

    first = make_key(lab, token, "first")
    if kind == "label-shared":
        token.token.generate_key("first", key_id="0123")
        others += keys.halves("0123")
        first["name"] = first["uri"]
    row = keys.listed(lab, first["id"])
    assert row["name"] == first["name"]
    assert pki.same_key(pki.load_public_pem(row["public_key"]), first["public_key"])
    said = keys.report(lab, first["public_key"], "--label", first["name"])
    assert said["attributes"]["sensitive"] is True and said["attributes"]["extractable"] is False
    certify(managed, first, "--on-token")
    stored = [Object("certificate", first["id"]), *keys.halves(first["id"])]
    assert keys_on(token) == sorted(others + stored)

    server = lab.serve()
    sign_through_a_restart(server, token, first["public_key"])
    second = roll_over(managed, server, token, first)

    managed.cert("revoke", "--locally", "--yes", "--version", 1)
    assert keys.delete(lab, "--label", first["name"]) == stored
    assert keys_on(token) == sorted(others + keys.halves(second["id"]))
    assert_signs(server, second["public_key"])
