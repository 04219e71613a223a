"""Usage, `check`, `token list`, `key list` and `key generate`."""

import pytest

from harness import pki
from harness.atis import assert_passed
from harness.programs import run, stirvault
from harness.token import MODULE, Token
from harness.wait import now

COMMANDS = ["serve", "lab", "check", "token list", "key list", "key generate", "cert verify"]


def test_help_lists_every_command():
    usage = stirvault("--help").stdout
    assert [command for command in COMMANDS if command not in usage] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    assert f"stirvault {command}" in stirvault(*command.split(), "--help").stdout


@pytest.mark.parametrize("arguments", [
    "", "frobnicate", "key", "key frobnicate", "serve -c", "lab", "lab a b", "lab a --port 65536",
    "lab a --port http", "cert verify chain.pem", "cert verify --roots roots.pem",
    *[f"{command} --frobnicate" for command in COMMANDS],
])
def test_bad_usage_exits_2_and_does_nothing(tmp_path, arguments):
    output = stirvault(*arguments.split(), status=2, cwd=tmp_path)
    assert output.stderr and not output.stdout
    assert not list(tmp_path.iterdir())


def findings(lab, level, status):
    """The text of what `check` finds at that level."""
    report = lab.run("check", "--json", status=status).json
    assert report["ok"] == (status == 0)
    assert all(each.keys() == {"level", "subject", "text"} for each in report["findings"])
    texts = [f"{each['subject']}: {each['text']}" for each in report["findings"]
             if each["level"] == level]
    return "\n".join(texts).replace(str(lab.directory), "")


def test_check_passes_a_sound_lab(lab):
    assert "sign" in findings(lab, "ok", status=0)
    assert not findings(lab, "error", status=0)
    assert "lab" in lab.run("check").stdout


def test_check_finds_a_key_that_is_not_the_certificates(lab):
    lab.certify(pki.new_key().public_key())
    assert "match" in findings(lab, "error", status=1)
    assert "match" in lab.run("check", status=1).stdout


def test_check_finds_a_missing_key(lab):
    lab.credential["key"] = "no-such-key"
    assert "no-such-key" in findings(lab, "error", status=1)


def test_check_finds_a_missing_token(lab):
    lab.config["tokens"][0]["uri"] = "pkcs11:token=no-such-token"
    assert "no-such-token" in findings(lab, "error", status=1)


def test_check_finds_a_wrong_pin(lab):
    lab.token.pin_file.write_text("not-the-right-one")
    assert "PIN" in findings(lab, "error", status=1)


def test_check_finds_an_expired_certificate(lab):
    lab.certify(lab.public_key, not_after=now() - pki.DAY)
    assert "expired" in findings(lab, "error", status=1)


def test_check_finds_unusable_trust(lab):
    (lab.directory / "roots.pem").write_text("nothing here\n")
    assert "trust.roots" in lab.run("check", status=2).stderr


def test_check_only_warns_of_an_extractable_key_once_waived(lab):
    lab.token.generate_key("weak", "--extractable")
    lab.use_key("weak")
    assert "extractable" in findings(lab, "error", status=1)
    lab.credential["allow-extractable-key"] = True
    assert "extractable" in findings(lab, "warning", status=0)


def test_check_runs_beside_a_server(lab, server):
    assert not findings(lab, "error", status=0)
    assert server.sign().status == 200


def test_token_list_describes_the_configured_token(lab):
    [token] = lab.run("token", "list", "--json").json["tokens"]
    assert (token["name"], token["label"]) == ("lab", "stirvault-lab")
    assert (token["manufacturer"], token["model"]) == ("SoftHSM project", "SoftHSM v2")
    slots = run("softhsm2-util", "--show-slots", env=lab.token.environment).stdout
    assert token["serial"] in slots.split()
    assert "stirvault-lab" in lab.run("token", "list").stdout


def test_token_list_gives_a_uri_that_the_configuration_takes(lab):
    output = stirvault("token", "list", "--module", MODULE, "--json", env=lab.token.environment)
    [token] = output.json["tokens"]
    lab.config["tokens"][0]["uri"] = token["uri"]
    assert lab.serve().sign().status == 200


def keys(lab, *options):
    return {key["label"]: key for key in lab.run("key", "list", "--json", *options).json["keys"]}


def test_key_list_describes_each_key(lab):
    lab.token.generate_key("theirs", key_id="00a1")
    lab.token.generate_key("old", key_type="rsa:1024")
    listed = keys(lab)
    assert listed.keys() == {"lab-key", "theirs", "old"}
    assert listed["old"]["type"].startswith("RSA")
    theirs = listed["theirs"]
    assert pki.same_key(pki.load_public_pem(theirs.pop("public_key")),
                        lab.token.public_key("theirs"))
    assert theirs == {"token": "lab", "label": "theirs", "id": "00a1", "type": "EC P-256",
                      "name": "theirs", "uri": "pkcs11:id=%00%A1;object=theirs"}
    assert "theirs" in lab.run("key", "list").stdout


def test_key_list_shows_a_key_without_its_public_object(lab):
    lab.token.tool("--delete-object", "--type", "pubkey", "--label", "lab-key")
    assert keys(lab)["lab-key"]["public_key"] is None


def test_key_list_covers_every_token_or_the_one_named(lab, tmp_path):
    spare = Token.create(tmp_path / "spare", "spare")
    spare.generate_key("spare-key")
    lab.config["tokens"].append(spare.config("spare"))
    assert keys(lab).keys() == {"lab-key", "spare-key"}
    assert keys(lab, "--token", "spare").keys() == {"spare-key"}


def generate(lab, label, token="lab", **options):
    return lab.run("key", "generate", "--token", token, "--label", label, "--json", **options)


def test_key_generate_makes_a_protected_key_that_only_signs(lab):
    made = generate(lab, "2027").json
    assert (made["token"], made["label"]) == ("lab", "2027")
    assert made["id"] != keys(lab)["lab-key"]["id"]
    assert pki.same_key(pki.load_public_pem(made["public_key"]), lab.token.public_key("2027"))

    objects = lab.token.tool("--list-objects", "--type", "privkey").split("Private Key Object")
    [listing] = [" ".join(each.split()) for each in objects if made["id"] in each]
    assert "Usage: sign Access: sensitive, always sensitive, never extractable, local" in listing

    lab.use_key("2027")
    server = lab.serve()
    assert_passed(server.verify(server.sign().identity))


def test_key_generate_refuses_a_label_in_use(lab):
    before = lab.token.tool("--list-objects")
    assert "lab-key" in generate(lab, "lab-key", status=1).stderr
    assert sorted(lab.token.tool("--list-objects").splitlines()) == sorted(before.splitlines())


def test_unknown_token_name_is_bad_usage(lab):
    assert "absent" in generate(lab, "new", token="absent", status=2).stderr
    assert "absent" in lab.run("key", "list", "--token", "absent", status=2).stderr


def test_key_commands_report_a_wrong_pin(lab):
    lab.token.pin_file.write_text("not-the-right-one")
    assert "PIN" in lab.run("key", "list", status=1).stderr
    assert "PIN" in generate(lab, "new", status=1).stderr
