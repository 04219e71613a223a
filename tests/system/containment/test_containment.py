"""The front's confinement, the users that the programs run as, and how they are built."""

import os
import pwd
import re
import shutil
import tempfile
from pathlib import Path

import pytest

from harness import audit, pki
from harness.atis import assert_passed
from harness.lab import Lab
from harness.programs import BUILD, run

IS_ROOT = os.getuid() == 0
UNCONFINED = "-"


def probe(user, attempt, target):
    return run(BUILD / "tests" / "confinement-probe", user, attempt, target).stdout.strip()


def status_of(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return {name: value.split() for name, _, value in (line.partition(":") for line in lines)}


def assert_runs_as(pid, user):
    """Only root can change user; anyone else's programs stay theirs."""
    uid = pwd.getpwnam(user).pw_uid if IS_ROOT else os.getuid()
    assert status_of(pid)["Uid"] == [str(uid)] * 4


@pytest.fixture(scope="module")
def targets(shared_lab, shared):
    assert shared.sign().status == 200
    directory, custodian = audit.directory_of(shared_lab), shared.child("custodian")
    return {"pin": shared_lab.token.pin_file, "audit directory": directory,
            "token file": next(shared_lab.directory.glob("tokens/*/token.object")),
            "audit file": audit.files(directory)[0], "echo": shutil.which("echo"),
            "local": "local", "custodian": custodian, "memory": f"/proc/{custodian}/mem"}


# Staying root leaves the files' modes no say, so Landlock and seccomp are on their own.
@pytest.mark.parametrize("user", ["nobody", "root"])
@pytest.mark.parametrize("attempt, target", [
    ("read", "pin"), ("read", "token file"), ("read", "audit directory"), ("read", "audit file"),
    ("write", "audit file"), ("chmod", "pin"), ("chmod", "audit file"), ("run", "echo"),
    ("socket", "local"), ("signal", "custodian")])
def test_confinement_denies_what_is_otherwise_allowed(targets, user, attempt, target):
    assert probe(UNCONFINED, attempt, targets[target]) == "allowed"
    assert probe(user, attempt, targets[target]) == "denied"


@pytest.mark.parametrize("attempt, target",
                         [("trace", "custodian"), ("peek", "custodian"), ("read", "memory")])
def test_only_unconfined_root_can_look_into_a_custodian(targets, attempt, target):
    assert probe(UNCONFINED, attempt, targets[target]) == ("allowed" if IS_ROOT else "denied")
    assert {probe(user, attempt, targets[target]) for user in ("nobody", "root")} == {"denied"}


@pytest.mark.parametrize("attempt, target", [("read", "/etc/hosts"), ("socket", "internet")])
def test_confinement_allows_what_downloads_need(attempt, target):
    assert probe("nobody", attempt, target) == "allowed"


def test_every_thread_of_the_real_front_is_confined(shared):
    front = shared.child("front")
    for thread in os.listdir(f"/proc/{front}/task"):
        status = status_of(thread)
        assert (status["Seccomp"], status["NoNewPrivs"]) == (["2"], ["1"])
        assert int(status["CapPrm"][0], 16) == 0
        assert not IS_ROOT or (status["Uid"][0] != "0" and status["Groups"] == [])
    missing = [each["protection"] for each in shared.events("protection-missing")]
    assert missing == ([] if IS_ROOT else ["user"])


def test_confined_front_resolves_names(shared, carrier, repository):
    url = repository.publish(pki.pem(*carrier.chain))
    carrier.x5u = url.replace("127.0.0.1", "localhost")
    assert_passed(shared.verify(carrier.identity()))
    assert repository.downloads(url) == 1


def test_check_says_what_is_in_force(shared_lab):
    said = shared_lab.run("check").stdout
    assert "Landlock is in force" in said and "seccomp is in force" in said
    assert f"a separate user is {'in' if IS_ROOT else 'not in'} force" in said
    assert "could open no PIN file" in said and "subverted" not in said


def test_users_can_be_chosen_and_every_chain_is_still_sealed():
    # Not under tmp_path, which no other user may enter.
    with tempfile.TemporaryDirectory() as name, Lab(Path(name) / "lab") as lab:
        lab.config["containment"] = {"front-user": "bin", "custodian-user": "daemon"}
        if IS_ROOT:
            run("chown", "-R", "daemon:", name)
        server = lab.serve()
        assert_passed(server.verify(server.sign().identity))
        assert_runs_as(server.child("front"), "bin")
        assert_runs_as(server.child("custodian"), "daemon")
        lab.run("key", "generate", "--token", "lab", "--label", "next")
        server.stop()
        report = audit.assert_whole(lab)
        assert (len(report["chains"]), report["signatures"], report["unsealed"]) == (3, 1, 0)


def test_custodian_user_gets_the_credential_and_the_keys_that_root_makes(tmp_path):
    with tempfile.TemporaryDirectory() as name, Lab(Path(name) / "lab") as lab:
        tmp_path.chmod(0o700)
        (Path(name) / "lab/pin").rename(tmp_path / "pin")
        token = lab.config["tokens"][0]
        del token["pin-file"]
        token["pin-credential"] = "pin"
        lab.config["containment"] = {"front-user": "bin", "custodian-user": "daemon"}
        if IS_ROOT:
            run("chown", "-R", "daemon:", name)
        environment = {"CREDENTIALS_DIRECTORY": str(tmp_path)}
        server = lab.serve(env=environment)
        assert_passed(server.verify(server.sign().identity))
        lab.run("key", "generate", "--label", "next", env=environment)
        owners = {file.stat().st_uid for file in (Path(name) / "lab/tokens").rglob("*")}
        assert owners == {Path(name).stat().st_uid}


@pytest.mark.parametrize("program", ["stirvault", "stirvault-supervisor", "stirvault-front",
                                     "stirvault-custodian"])
def test_programs_are_hardened(program):
    elf = run("readelf", "--wide", "--segments", "--dynamic", "--dyn-syms", BUILD / program).stdout
    assert re.search(r"FLAGS_1.* NOW .*PIE", elf) and "GNU_RELRO" in elf
    assert re.search(r"GNU_STACK.* RW ", elf)
    assert "__stack_chk_fail" in elf
    cache = (BUILD / "CMakeCache.txt").read_text()
    is_for_debugging = re.search(r"^(STIRVAULT_SANITIZE:\w+=.|CMAKE_BUILD_TYPE:\w+=Debug)", cache,
                                 re.MULTILINE)
    assert is_for_debugging or re.search(r"__\w+printf_chk", elf)
