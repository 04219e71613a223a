"""The configuration file: a slip is an error that names file, line and key."""

import json
import re

import pytest

from harness.programs import stirvault
from harness.server import Server

GOOD = """\
state-dir: state
api:
  listen: 127.0.0.1:0
  deadline-ms: 2000
tokens:
  - name: lab
    module: /usr/lib/softhsm/libsofthsm2.so
    uri: pkcs11:token=stirvault-lab
    pin-file: pin
    sessions: 2
credentials:
  - name: lab
    tokens: [lab]
    key: lab-key
    certificate: chain.pem
    x5u: https://sti-cr.invalid/lab.pem
    allow-extractable-key: false
trust:
  roots: roots.pem
fetch:
  allow-addresses: [127.0.0.1/32]
  allow-ports: [9443]
"""

SECOND_TOKEN = "  - {name: lab, module: m.so, uri: 'pkcs11:token=b', pin-file: pin}"


def write(lab, text):
    lab.config_file.write_text(text)
    return lab.config_file


def test_the_file_that_the_slips_are_made_in_is_good(lab):
    with Server(write(lab, GOOD), env=lab.token.environment) as server:
        assert server.sign().status == 200


@pytest.mark.parametrize("line, text, key", [
    (1, "state-directory: state", "state-directory"),
    (3, "  listen: 127.0.0.1", "api.listen"),
    (3, "  listen: 127.0.0.1:65536", "api.listen"),
    (4, "  dead-line: 2000", "api.dead-line"),
    (4, "  listen: 127.0.0.1:0", "api.listen"),
    (4, "  deadline-ms: 2s", "api.deadline-ms"),
    (4, "  deadline-ms: -1", "api.deadline-ms"),
    (4, "  deadline-ms: 18446744073709553616", "api.deadline-ms"),
    (4, "  deadline-ms: [2000]", "api.deadline-ms"),
    (4, "  deadline-ms:", "api.deadline-ms"),
    (4, "  base-path: no-slash", "api.base-path"),
    (8, "    uri: token=stirvault-lab", "uri"),
    (10, "    sessions: 0", "sessions"),
    (10, "    pin: '1234'", "pin"),
    (10, SECOND_TOKEN, "name"),
    (13, "    tokens: [absent]", "tokens"),
    (13, "    tokens: []", "tokens"),
    (16, "    x5u: chain.pem", "x5u"),
    (17, "    allow-extractable-key: perhaps", "allow-extractable-key"),
    (20, "trust:", "trust"),
    (21, "  allow-addresses: [127.0.0.1/33]", "fetch.allow-addresses"),
    (21, "  allow-addresses: [127.0.0.1/]", "fetch.allow-addresses"),
    (22, "  allow-ports: [65536]", "fetch.allow-ports"),
])
def test_slip_is_located(lab, line, text, key):
    lines = GOOD.splitlines()
    lines[line - 1] = text
    file = write(lab, "\n".join(lines))
    stderr = stirvault("serve", "-c", file, status=2, env=lab.token.environment).stderr
    assert re.search(rf"{re.escape(str(file))}:{line}: \S*{re.escape(key)}\S*: \S", stderr), stderr


@pytest.mark.parametrize("section, key", [
    ("tokens", "module"), ("credentials", "key"), ("credentials", "certificate"),
    ("credentials", "x5u"),
])
def test_missing_key_is_named(lab, section, key):
    del lab.config[section][0][key]
    assert re.search(rf"stirvault.yaml:\d+: {section}.*{key}", lab.refusal())


@pytest.mark.parametrize("text", ["", "api: [", "- a list", GOOD + "---\n" + GOOD],
                         ids=["empty", "unclosed", "list", "two-documents"])
@pytest.mark.parametrize("command", ["serve", "check"])
def test_file_that_is_no_configuration(tmp_path, command, text):
    (tmp_path / "bad.yaml").write_text(text)
    assert "bad.yaml" in stirvault(command, "-c", tmp_path / "bad.yaml", status=2).stderr


@pytest.mark.parametrize("name", ["stirvault.yaml", "chain.pem", "roots.pem", "pin"])
def test_missing_file_is_named(lab, name):
    lab.save()
    (lab.directory / name).unlink()
    assert f"/{name}" in stirvault("serve", "-c", lab.config_file, status=2).stderr


@pytest.mark.parametrize("name", ["chain.pem", "roots.pem"])
def test_file_without_certificates_is_named(lab, name):
    (lab.directory / name).write_text("nothing here\n")
    assert name in lab.refusal()


@pytest.mark.parametrize("listen", ["0.0.0.0:0", "[::]:0"])
def test_open_api_listens_on_loopback_only(lab, listen):
    lab.config["api"]["listen"] = listen
    assert "loopback" in lab.refusal()


def test_port_in_use_is_reported(lab, repository):
    lab.config["api"]["listen"] = f"127.0.0.1:{repository.port}"
    assert "in use" in lab.run("serve", status=1).stderr


def test_json_is_yaml_too(lab):
    with Server(write(lab, json.dumps(lab.config))) as server:
        assert server.sign().status == 200


def test_scalars_are_read_by_the_schema(lab):
    lab.token.generate_key("010")
    lab.use_key("010")
    file = write(lab, GOOD.replace("key: lab-key", "key: 010"))
    with Server(file, env=lab.token.environment) as server:
        assert server.sign().status == 200
