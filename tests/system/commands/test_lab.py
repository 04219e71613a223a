"""`stirvault lab`, as other people's integration tests will use it."""

import stat

import pytest
import yaml

from harness.atis import assert_passed
from harness.programs import run, stirvault
from harness.server import Server
from harness.token import MODULE, Token


def files_under(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["lab", "the lab: it's \"mine\""])
def test_its_configuration_is_all_that_serve_needs(tmp_path, name):
    stirvault("lab", name, "--port", 0, cwd=tmp_path)
    with Server(tmp_path / name / "stirvault.yaml") as server:
        assert server.get("/readyz").status == 200
        assert_passed(server.verify(server.sign().identity))


@pytest.mark.parametrize("options, listen", [
    ([], "127.0.0.1:8080"), (["--port", 18443, "--module", MODULE], "127.0.0.1:18443"),
], ids=["default", "given"])
def test_port(tmp_path, options, listen):
    stirvault("lab", tmp_path, *options)
    assert yaml.safe_load((tmp_path / "stirvault.yaml").read_text())["api"]["listen"] == listen


def test_json_names_the_configuration(tmp_path):
    assert str(tmp_path / "stirvault.yaml") in stirvault("lab", tmp_path, "--json").json.values()


def test_it_touches_nothing_outside_its_directory(tmp_path):
    outside = tmp_path / "outside"
    users_token = Token.create(outside, "users-own")
    before = files_under(outside)

    stirvault("lab", tmp_path / "lab", cwd=outside,
              env={"HOME": outside, "TMPDIR": outside, **users_token.environment})

    assert files_under(outside) == before
    assert {path.name for path in tmp_path.iterdir()} == {"outside", "lab"}


def test_its_key_was_born_in_the_token_and_cannot_leave(lab):
    listing = lab.token.tool("--list-objects", "--type", "privkey")
    assert listing.count("Private Key Object") == 1
    assert "sensitive, always sensitive, never extractable, local" in listing
    assert not [path for path, data in files_under(lab.directory).items() if b"PRIVATE KEY" in data]


def test_its_pin_is_private(lab):
    assert stat.S_IMODE(lab.token.pin_file.stat().st_mode) & 0o077 == 0


def test_its_chain_satisfies_us_and_openssl(tmp_path):
    stirvault("lab", tmp_path)
    ours = stirvault("cert", "verify", "--json", "--roots", "roots.pem", "chain.pem", cwd=tmp_path)
    assert ours.json["spc"] == "0LAB"
    theirs = run("openssl", "verify", "-x509_strict", "-CAfile", "roots.pem",
                 "-untrusted", "chain.pem", "chain.pem", cwd=tmp_path)
    assert theirs.stdout == "chain.pem: OK\n"


def test_two_labs_do_not_trust_each_other(lab, tmp_path):
    stirvault("lab", tmp_path / "other")
    output = stirvault("cert", "verify", "--json", "--roots", tmp_path / "other/roots.pem",
                       lab.directory / "chain.pem", status=1)
    assert output.json["cause"] == "untrusted"


def test_path_that_softhsm_would_misread_is_refused(tmp_path):
    assert "'#'" in stirvault("lab", tmp_path / "lab#1", status=2).stderr


def test_directory_in_use_is_left_alone(lab):
    before = files_under(lab.directory)
    assert "empty" in stirvault("lab", lab.directory, status=2).stderr
    assert files_under(lab.directory) == before
