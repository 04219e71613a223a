"""`key generate` on tokens that refuse, ignore or misreport parts of a template."""

import re

import pytest

from harness import fault, keys, pki
from harness.fault import ALWAYS, Hsm, attributes, held_at
from harness.load import assert_signs
from harness.managed import Managed, labels
from harness.wait import TIMEOUT

PUBLIC_USES = ("verify", "encrypt", "wrap")
PRIVATE_USES = ("sign_recover", "decrypt", "unwrap", "derive")


@pytest.fixture
def hsm(lab):
    return Hsm.of(lab)


def seen_by_the_tool(hsm, field):
    listing = hsm.token.tool("--list-objects", "--type", "privkey")
    [found] = re.findall(rf"label: +new\n(?: .*\n)*? +{field}: +(.*)", listing)
    return set(found.split(", "))


def generate_one_protected_pair(lab, hsm):
    before = hsm.objects()
    made = keys.generate(lab, "new")
    assert hsm.objects() == sorted(before + keys.halves(made["id"]))
    assert {"sensitive", "never extractable"} <= seen_by_the_tool(hsm, "Access")
    assert pki.same_key(made["public_key"], hsm.token.public_key("new"))
    return made


def fail_and_leave_nothing(lab, hsm):
    before = hsm.objects()
    said = lab.run("key", "generate", "--label", "new", status=1)
    assert hsm.objects() == before and not said.stdout
    return said.stderr


def test_willing_token_sets_everything_at_the_first_try(lab, hsm):
    made = generate_one_protected_pair(lab, hsm)
    assert (made["name"], made["unset"]) == ("new", [])
    assert seen_by_the_tool(hsm, "Usage") == {"sign"}
    assert hsm.device.C_GenerateKeyPair.calls == 1


# SoftHSM's defaults allow every use but `derive`, and make a private key private.
@pytest.mark.parametrize("public, private, code, unset", [
    (["verify"], [], fault.CKR_GENERAL_ERROR, []),
    (["wrap"], [], fault.CKR_ATTRIBUTE_VALUE_INVALID, []),
    ([], ["sign_recover"], fault.CKR_ATTRIBUTE_TYPE_INVALID, ["sign_recover"]),
    ([], ["decrypt"], fault.CKR_TEMPLATE_INCONSISTENT, ["decrypt"]),
    ([], ["unwrap"], fault.CKR_ATTRIBUTE_READ_ONLY, ["unwrap"]),
    ([], ["derive"], fault.CKR_ARGUMENTS_BAD, []),
    ([], ["private"], fault.CKR_FUNCTION_FAILED, []),
    (["encrypt"], ["unwrap", "derive"], fault.CKR_UNKNOWN_VENDOR_CODE, ["unwrap"]),
    (PUBLIC_USES, ["private", *PRIVATE_USES], fault.CKR_GENERAL_ERROR,
     ["decrypt", "sign_recover", "unwrap"]),
], ids=lambda value: hex(value) if isinstance(value, int) else "+".join(value))
def test_only_what_is_refused_is_given_up(lab, hsm, public, private, code, unset):
    hsm.device.set(public_refused=attributes(*public), private_refused=attributes(*private),
                   refusal_code=code)
    assert sorted(generate_one_protected_pair(lab, hsm)["unset"]) == unset
    assert seen_by_the_tool(hsm, "Usage") == {"sign", *unset} - {"sign_recover"}


@pytest.mark.parametrize("switches, unset", [
    ({"private_ignored": attributes("decrypt")}, "decrypt"),
    ({"private_inverted": attributes("derive")}, "derive"),
    ({"unavailable": attributes("unwrap")}, "unwrap"),
    ({"lacking": attributes("sign_recover")}, "sign_recover"),
    ({"no_private_objects": True}, "private"),
], ids=lambda value: value if isinstance(value, str) else next(iter(value)))
def test_protection_that_was_not_seen_is_named(lab, hsm, switches, unset):
    hsm.device.set(**switches)
    assert generate_one_protected_pair(lab, hsm)["unset"] == [unset]
    said = lab.run("key", "generate", "--label", "other")
    assert unset in (said.stdout + said.stderr).lower()


@pytest.mark.parametrize("switch, name", [
    ("private_refused", "sensitive"), ("private_refused", "extractable"),
    ("private_ignored", "sensitive"), ("private_inverted", "sensitive"),
    ("private_inverted", "extractable"), ("private_inverted", "sign"),
    ("private_inverted", "token"), ("private_ignored", "token"), ("public_refused", "ec_params")])
def test_what_matters_is_never_given_up(lab, hsm, switch, name):
    hsm.device.set(**{switch: attributes(name)})
    fail_and_leave_nothing(lab, hsm)


@pytest.mark.parametrize("drops_labels", [False, True], ids=["labelled", "unlabelled"])
def test_key_that_a_failed_call_made_is_removed(lab, hsm, drops_labels):
    hsm.device.public_ignored = hsm.device.private_ignored = drops_labels * attributes("label")
    hsm.device.C_GenerateKeyPair.fail_late(fault.CKR_DEVICE_ERROR)
    assert "CKR_DEVICE_ERROR" in fail_and_leave_nothing(lab, hsm)


def test_second_try_leaves_no_key_from_the_first(lab, hsm):
    hsm.device.C_GenerateKeyPair.fail_late(fault.CKR_GENERAL_ERROR, times=1)
    generate_one_protected_pair(lab, hsm)


@pytest.mark.parametrize("times", [3, 5])
def test_passing_fault_costs_no_protection(lab, hsm, times):
    hsm.device.C_GenerateKeyPair.fail(fault.CKR_FUNCTION_FAILED, times)
    assert generate_one_protected_pair(lab, hsm)["unset"] == []


@pytest.mark.parametrize("refused", [("id",), ("label",), ("id", "key_type")], ids="+".join)
def test_concession_that_is_refused_spoils_no_later_one(lab, hsm, refused):
    hsm.device.set(no_session_keys=True, private_refused=attributes(*refused))
    before = hsm.objects()
    made = keys.generate(lab, "new")
    assert (made["name"], made["unset"]) == ("new", [])
    assert hsm.objects() == sorted(before + keys.halves(made["id"]))


@pytest.mark.parametrize("call, code, words", [
    ("C_GetAttributeValue", None, "already in use"),
    ("C_GenerateKeyPair", fault.CKR_DEVICE_ERROR, "from this command or another"),
    ("C_GenerateKeyPair", fault.CKR_GENERAL_ERROR, "from this command or another"),
], ids=["made", "failed", "refused"])
def test_key_that_another_command_made_meanwhile_is_spared(lab, hsm, call, code, words):
    before = hsm.objects()
    with held_at(lab, getattr(hsm.device, call), "key", "generate", "--label", "new") as command:
        hsm.token.generate_key("new", key_id="07")
        if code:
            hsm.device.C_GenerateKeyPair.fail(code, times=1)
        hsm.device.cause("end_hangs")
        assert words in command.communicate(timeout=TIMEOUT)[1] and command.returncode == 1
    assert hsm.objects() == sorted(before + keys.halves("07"))


def test_key_that_a_lost_login_hides_is_owned_up_to(lab, hsm):
    before = hsm.objects()
    with held_at(lab, hsm.device.C_SignInit, "key", "generate", "--label", "new") as command:
        hsm.device.cause("drop_login", "end_hangs")
        assert "may be left" in command.communicate(timeout=TIMEOUT)[1]
    assert "private key" in [each.kind for each in set(hsm.objects()) - set(before)]


def test_crash_says_what_is_on_the_token(lab, hsm):
    def crash(label):
        return lab.run("key", "generate", "--label", label, status=1).stderr

    hsm.device.C_GenerateKeyPair.late_crashes = 1
    assert "'made' is on the token" in crash("made")
    hsm.device.C_GenerateKeyPair.crashes = 1
    assert "'unmade' is not found" in crash("unmade")
    hsm.device.C_FindObjectsInit.crashes = ALWAYS
    assert "'unknown' may be on the token" in crash("unknown")


@pytest.mark.parametrize("function", ["C_Sign", "C_GetAttributeValue"])
def test_key_that_cannot_be_proved_is_removed(lab, hsm, function):
    getattr(hsm.device, function).fail(fault.CKR_DEVICE_ERROR, ALWAYS)
    fail_and_leave_nothing(lab, hsm)


def test_key_that_no_name_finds_is_removed(lab, hsm):
    hsm.device.public_ignored = hsm.device.private_ignored = attributes("label", "id")
    assert "neither the label nor the id" in fail_and_leave_nothing(lab, hsm)


def test_key_that_cannot_be_removed_is_owned_up_to(lab, hsm):
    before = hsm.objects()
    hsm.device.set(private_inverted=attributes("extractable"),
                   undeletable=1 << fault.CKO_PRIVATE_KEY)
    said = lab.run("key", "generate", "--label", "new", status=1).stderr
    [left] = set(hsm.objects()) - set(before)
    assert left.kind == "private key" and "'new' is still on the token" in said


@pytest.mark.parametrize("switches", [
    {"label_from_id": True},
    {"public_ignored": attributes("label"), "private_ignored": attributes("label")},
], ids=["label-from-id", "label-dropped"])
def test_label_becomes_the_id_where_labels_are_dropped(lab, hsm, switches):
    hsm.device.set(always_on_token=True, **switches)
    before = hsm.objects()
    made = keys.generate(lab, "new")
    assert hsm.objects() == sorted(before + keys.halves(b"new".hex()))
    keys.request(lab, made["public_key"], "--label", "new")
    assert "in use" in fail_and_leave_nothing(lab, hsm)
    lab.use_key("new", made["public_key"])
    assert_signs(lab.serve(), made["public_key"])


@pytest.mark.parametrize("switches", [
    {"private_refused": attributes("sign_recover")}, {"label_from_id": True},
    {"objects_cached": True}], ids=lambda switches: next(iter(switches)))
def test_renewal_makes_its_keys_the_same_way(lab, hsm, authority, switches):
    hsm.share_pin()
    hsm.device.set(**switches)
    managed = Managed(lab, authority).use_acme()
    for _ in range(3):
        managed.renew("--force")
    assert len(labels(hsm.token, "privkey")) == 3  # the account's, the current and the previous
    assert lab.serve().sign().status == 200
