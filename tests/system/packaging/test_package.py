"""What `cmake --install` and CPack deliver. scripts/check-install runs a call through each."""

import json
import os
import re
import shutil
import subprocess

import pytest
import yaml

from harness.programs import BUILD, CHECKOUT, run, stirvault

UNITS = ["stirvault.service", "stirvault-renew.service", "stirvault-ship.service",
         "stirvault-renew.timer"]
PACKAGING_TIMEOUT = 300


def install(prefix, **env):
    run("cmake", "--install", BUILD, "--prefix", prefix, env=env)


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    prefix = tmp_path_factory.mktemp("install") / "any prefix"
    install(prefix)
    return prefix


@pytest.fixture(scope="module")
def helps():
    """Each command's --help, by its name."""
    listing = stirvault("--help").stdout.split("Commands:\n")[1].split("\n\n")[0]
    names = [re.split("[A-Z]", line)[0].strip() for line in listing.splitlines()]
    assert {"serve", "cert renew"} < set(names)
    return {name: stirvault(*name.split(), "--help").stdout for name in names}


def options_in(text):
    return set(re.findall(r"^ +(?:-\w, )?(--[\w-]+)", text, re.MULTILINE))


def manual(prefix, page):
    shown = run("man", "--warnings", page,
                env={"MANPATH": prefix / "share/man", "MANWIDTH": 200, "LC_ALL": "C.UTF-8"})
    assert shown.stderr == ""
    return shown.stdout


def complete(prefix, line):
    """What Tab offers at the end of that line; FILES stands for the shell's own file names."""
    script = """source "$1"; shift; compopt() { echo FILES; }
                COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
                _stirvault stirvault "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
                echo "${COMPREPLY[@]}" """
    offered = run("bash", "-c", script, "bash",
                  prefix / "share/bash-completion/completions/stirvault", *line.split(" "))
    assert offered.stderr == ""
    return set(offered.stdout.split())


def test_systemd_finds_no_fault_in_the_units(prefix):
    units = [prefix / "lib/systemd/system" / name for name in UNITS]
    verdict = run("systemd-analyze", "verify", *units, env={"MANPATH": prefix / "share/man"})
    assert verdict.stdout + verdict.stderr == ""
    for service in units[:3]:
        assert f'ExecStart="{prefix}/bin/stirvault" ' in service.read_text()
    assert f'ExecReload="{prefix}/bin/stirvault" reload\n' in units[0].read_text()


def test_the_manual_has_every_command_and_option(prefix, helps):
    sections = dict(re.findall(r"^   (\w.*)\n((?: {7}.*\n|\n)+)", manual(prefix, "stirvault"),
                               re.MULTILINE))
    assert sections.keys() == helps.keys()
    for name, text in helps.items():
        assert options_in(sections[name]) >= options_in(text) - {"--help"}, name


def test_the_manual_of_the_configuration_has_every_section(prefix):
    page = (CHECKOUT / "docs/reference/configuration.md").read_text()
    documented = re.findall(r"^## `(.+)`", page, re.MULTILINE)
    listed = re.findall(r"^ {7}([a-z-]+)", manual(prefix, "stirvault.yaml"), re.MULTILINE)
    assert "tokens" in documented
    assert set(documented) <= set(listed)


def test_completion_has_every_command_and_option(prefix, helps):
    groups = {name.split()[0] for name in helps}
    assert complete(prefix, "stirvault ") == groups | {"--help", "--version"}
    for name, text in helps.items():
        assert complete(prefix, f"stirvault {name} -") == options_in(text), name


@pytest.mark.parametrize("line, offers", [
    ("stirvault cert re", {"renew", "revoke"}),
    ("stirvault serve -c ", {"FILES"}),
    ("stirvault serve --config = ", {"FILES"}),
    ("stirvault cert lint ", {"FILES"}),
    ("stirvault lab --port ", set()),
    ("stirvault nonsense ", set()),
])
def test_completion_follows_the_line(prefix, line, offers):
    assert complete(prefix, line) == offers


def test_the_examples_are_where_the_pages_link_to(prefix):
    examples = {path.relative_to(CHECKOUT) for path in (CHECKOUT / "conf").rglob("*")}
    missing = {path.parts[1] for path in examples
               if not (prefix / "share/doc/stirvault" / path).exists()}
    assert missing == {"packaging", "systemd"}


def test_the_sample_lacks_only_the_operators_files(prefix, lab):
    sample = shutil.copy(prefix / "share/stirvault/stirvault.yaml", lab.directory / "sample.yaml")
    assert yaml.safe_load(sample.read_text())["containment"]["custodian-user"] == "stirvault"
    (lab.directory / "chain.pem").unlink()
    refusal = stirvault("check", "-c", sample, status=2).stderr
    assert "No such file" in refusal


def test_the_operators_configuration_is_never_replaced(tmp_path):
    configuration = tmp_path / "etc/stirvault/stirvault.yaml"
    install("/usr", DESTDIR=tmp_path)
    assert "credentials:" in configuration.read_text()
    configuration.write_text("mine")
    install("/usr", DESTDIR=tmp_path)
    assert configuration.read_text() == "mine"


def test_another_prefix_writes_nothing_outside_itself(tmp_path):
    install("/opt/stirvault", DESTDIR=tmp_path)
    assert os.listdir(tmp_path) == ["opt"]
    assert os.listdir(tmp_path / "opt") == ["stirvault"]


def test_the_debian_package(tmp_path):
    subprocess.run(["cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path], check=True,
                   timeout=PACKAGING_TIMEOUT, umask=0o022)
    [package] = tmp_path.glob("*.deb")
    version = run("dpkg-deb", "--field", package, "Version").stdout
    assert stirvault("--version").stdout.startswith(f"stirvault {version}")

    depends = re.findall(r"(?:^|, )([^ ,\n]+)", run("dpkg-deb", "-f", package, "Depends").stdout)
    assert {"libssl3", "libmicrohttpd12", "libp11-3", "libseccomp2", "passwd"} < {
        name.removesuffix("t64") for name in depends}  # as Debian 13 names them

    listing = [line.split() for line in run("dpkg-deb", "-c", package).stdout.splitlines()]
    assert {owner for _, owner, *_ in listing} == {"root/root"}
    assert {mode for mode, *_ in listing} == {"drwxr-xr-x", "-rwxr-xr-x", "-rw-r--r--",
                                              "lrwxrwxrwx"}
    paths = {fields[5].removeprefix(".") for fields in listing}
    conffiles = run("dpkg-deb", "--info", package, "conffiles").stdout.split()
    assert [path for path in paths if not path.startswith("/usr/") and path[-1] != "/"] == conffiles
    assert {f"/usr/lib/systemd/system/{unit}" for unit in UNITS} < paths
    assert "/usr/libexec/stirvault/prepare-host" in paths


@pytest.mark.parametrize("command, are_errors", [
    ('cmake -S . -B "$0"', False),
    ('source scripts/lib/common.sh && configure "$0"', True),
])
def test_warnings_are_errors_for_our_scripts_alone(tmp_path, command, are_errors):
    subprocess.run(["bash", "-c", command, tmp_path], cwd=CHECKOUT, check=True,
                   timeout=PACKAGING_TIMEOUT)
    compilations = json.loads((tmp_path / "compile_commands.json").read_text())
    flags = [each["command"].split() for each in compilations]
    assert {("-Wall" in each, "-Werror" in each) for each in flags} == {(True, are_errors)}
