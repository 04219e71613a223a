"""The tokens that other tests lean on do what they claim, as pkcs11-tool sees it."""

import pytest

from harness import fault
from harness.fault import Hsm, attributes
from harness.programs import run
from harness.real_tokens import P11Kit, Tpm
from harness.token import Object, parse_objects

GENERATE = ("--keypairgen", "--key-type", "EC:prime256v1", "--label", "new", "--id", "6e6577")
PAIR = [Object("private key", "6e6577"), Object("public key", "6e6577")]


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


def tool(stand_in, *arguments, status=0, pin=True):
    settings = stand_in.settings
    login = ("--login", "--pin", stand_in.token.pin) if pin else ()
    return run("pkcs11-tool", "--use-locking", "--module", settings["module"], "--token-label",
               settings["uri"].partition("=")[2], *login, *arguments, status=status,
               env=settings["environment"])


@pytest.mark.parametrize("kind", [P11Kit, Tpm])
def test_daemon_keeps_a_key_through_a_restart(lab, kind):
    token = kind(lab)
    tool(token, *GENERATE)
    token.restart()
    assert set(PAIR) <= set(token.objects())
    assert set(PAIR) <= set(parse_objects(tool(token, "--list-objects").stdout))


@pytest.mark.parametrize("switches", [
    {"public_refused": attributes("ec_params")}, {"private_refused": attributes("sensitive")},
    {"no_private_objects": True}], ids=lambda switches: next(iter(switches)))
def test_template_is_refused_with_the_chosen_code(hsm, switches):
    before = hsm.objects()
    hsm.device.set(refusal_code=fault.CKR_TEMPLATE_INCONSISTENT, **switches)
    assert "CKR_TEMPLATE_INCONSISTENT" in tool(hsm, *GENERATE, status=1).stderr
    assert hsm.objects() == before


def test_calls_that_say_one_thing_and_do_another(hsm):
    hsm.device.C_GenerateKeyPair.fail_late(fault.CKR_DEVICE_ERROR)
    tool(hsm, *GENERATE, status=1)
    hsm.device.undeletable = 1 << fault.CKO_PRIVATE_KEY
    for kind in ("privkey", "pubkey"):
        tool(hsm, "--delete-object", "--type", kind, "--label", "new")
    assert set(PAIR) & set(hsm.objects()) == {PAIR[0]}


def test_long_id_takes_a_hidden_object_while_its_key_lasts(hsm):
    hsm.device.short_ids = True
    tool(hsm, *GENERATE)
    shown = parse_objects(tool(hsm, "--list-objects").stdout)
    assert set(hsm.objects()) - set(shown) == {Object("data", "")}
    tool(hsm, "--delete-object", "--type", "privkey", "--label", "new")
    assert Object("data", "") not in hsm.objects()


def test_strict_token_still_serves_a_careful_caller(hsm):
    hsm.share_pin()
    hsm.device.set(lists_apart=True, local_handles=True, objects_cached=True, label_from_id=True)
    tool(hsm, *GENERATE[:-1], "0102")
    listing = tool(hsm, "--list-objects").stdout
    assert parse_objects(listing) == hsm.objects()
    assert listing.count("label:      0102\n") == 2
