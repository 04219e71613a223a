"""`stirvault backup`, and the restore of docs/guides/backup.md."""

import json
import os
import shutil
import subprocess

import pytest

from harness import audit, programs
from harness.load import Load, assert_signs
from harness.managed import Managed
from harness.programs import STIRVAULT, run
from harness.wait import wait_for


@pytest.fixture
def state(lab, server):
    assert_signs(server, lab.public_key)
    server.stop()
    return audit.directory_of(lab).parent


def signatures(lab, directory):
    return set(lab.run("audit", "find", "--json", "--dir", directory / "audit").stdout.splitlines())


def verify_as_state_dir(lab, directory):
    """On a configuration of its own, since a server may be running on the lab's."""
    file = lab.directory / "restored.yaml"
    file.write_text(json.dumps(lab.config | {"state-dir": str(directory)}))
    return programs.stirvault("audit", "verify", "--json", "-c", file).json


def described(directory):
    return {str(file.relative_to(directory)): (
        file.stat().st_mode, file.stat().st_uid, file.stat().st_gid,
        file.is_file() and file.read_bytes()) for file in [directory, *directory.rglob("*")]}


def test_backups_under_load_verify_and_a_server_goes_on_from_one(lab, tmp_path):
    lab.config["audit"] = {"compress": True, "rotate-kb": 16, "sync-ms": 10, "seal-seconds": 1}
    lab.config["tokens"][0]["processes"] = 3
    state = audit.directory_of(lab).parent
    server = lab.serve()
    with Load(server, lab.public_key, clients=3):
        wait_for(lambda: list(state.glob("audit/*.zst")), "compression")
        before = signatures(lab, state)
        backups = [tmp_path / f"backup-{number}" for number in range(4)]
        for backup in backups:
            lab.run("backup", backup)
    server.stop()
    for backup in backups:
        assert verify_as_state_dir(lab, backup)["ok"] and signatures(lab, backup) >= before
        names = [file.name.removesuffix(".zst") for file in (backup / "audit").iterdir()]
        assert len(set(names)) == len(names)

    state.rename(tmp_path / "kept")
    state.mkdir()
    run("cp", "-aT", backup, state)
    lab.run("audit", "verify")
    lab.run("check")
    server = lab.serve()
    assert_signs(server, lab.public_key)
    server.stop()
    report = lab.run("audit", "verify", "--json").json
    assert report["ok"] and report["signatures"] == len(signatures(lab, backup)) + 1


def test_heads_that_are_named_while_it_copies_are_in_the_copy(lab, state, tmp_path):
    early = audit.Chain(state / "audit", "custodian-a-1")
    late = audit.Chain(state / "audit", "supervisor-9")
    (state / "audit" / f"custodian-m-1.{1:012}.jsonl.zst").write_bytes(bytes(30_000_000))
    backup = tmp_path / "backup"
    late.add("custodian-lost", head=audit.head(early.sign()))
    with subprocess.Popen([STIRVAULT, "backup", "-c", lab.save(), backup]) as process:
        wait_for(lambda: list(backup.glob(f"**/{early.file.name}")), "the first chain's copy")
        late.add("custodian-lost", head=audit.head(early.sign()))
    assert process.returncode == 0
    last = json.loads(audit.lines(backup / "audit" / late.file.name)[-1])
    assert last["head"]["seq"] <= len(audit.lines(backup / "audit" / early.file.name))


def test_files_that_go_while_it_copies_leave_no_gap(lab, state, tmp_path):
    chain = audit.Chain(state / "audit", "custodian-a-1")
    for _ in range(4):
        chain.sign()
        chain.rotate()
    *closed, last = audit.files(chain.directory, chain.name)
    os.truncate(closed[1], 100_000_000)
    backup = tmp_path / "backup"
    with subprocess.Popen([STIRVAULT, "backup", "-c", lab.save(), backup]) as process:
        wait_for(lambda: list(backup.glob(f"**/{closed[1].name}")), "the large file's copy")
        for file in closed:
            file.unlink()
    copied = [file.name for file in audit.files(backup / "audit", chain.name)]
    assert process.returncode == 0
    assert copied in ([last.name], [file.name for file in (*closed, last)])


def test_copy_keeps_bytes_modes_and_owners_but_no_locks(lab, authority, tmp_path):
    managed = Managed(lab, authority)
    managed.install_new("first")
    managed.install_new("second")
    state = audit.directory_of(lab).parent
    (managed.store / "active.json").chmod(0o640)
    if os.geteuid() == 0:
        run("chown", "-R", "nobody:", state)
    lab.config["trust"] = {"roots": "absent.pem"}
    assert "stores: 1" in lab.run("backup", tmp_path / "backup").stdout
    (tmp_path / "backup" / "sealers").rmdir()
    assert described(tmp_path / "backup") == {
        name: facts for name, facts in described(state).items()
        if not name.startswith("locks") and not name.endswith(".lock")}


def test_log_on_another_volume_is_copied_and_its_absence_fails(lab, state, tmp_path):
    (state / "audit").rename(tmp_path / "volume")
    (state / "audit").symlink_to(tmp_path / "volume")
    lab.run("backup", tmp_path / "backup")
    (tmp_path / "volume").rename(tmp_path / "unmounted")
    assert verify_as_state_dir(lab, tmp_path / "backup")["signatures"] == 1
    lab.run("backup", tmp_path / "second", status=1)


def test_directory_that_is_in_use_or_inside_the_state_is_refused(lab, state, tmp_path):
    (tmp_path / "link").symlink_to(state / "audit")
    before = described(state)
    for target in (lab.directory, lab.config_file, state, state / "new", tmp_path / "link/new"):
        lab.run("backup", target, status=2)
    assert described(state) == before


def test_state_that_is_missing_or_empty_is_no_backup(lab, state, tmp_path):
    shutil.rmtree(state)
    lab.run("backup", tmp_path / "backup", status=1)
    state.mkdir()
    assert "mounted" in lab.run("backup", tmp_path / "backup", status=1).stderr
    assert not (tmp_path / "backup").exists()


def test_log_that_a_command_began_on_the_mount_point_is_no_backup(lab, state, tmp_path):
    state.rename(tmp_path / "volume")
    lab.run("check")
    assert "mounted" in lab.run("backup", tmp_path / "backup", status=1).stderr
    assert not (tmp_path / "backup").exists()
    lab.config = {"state-dir": str(state)}
    assert "chains: 0" in lab.run("backup", tmp_path / "backup").stdout


def test_state_without_notes_or_usable_credentials_gives_a_backup_to_verify(lab, state, tmp_path):
    shutil.rmtree(state / "sealers")
    backup = tmp_path / "backup"
    lab.credential["unknown"] = True
    assert "chains: 1" in lab.run("backup", backup).stdout
    del lab.credential["unknown"]
    lab.run("audit", "verify", "--dir", backup / "audit", "--sealers", backup / "sealers")


def test_directory_that_becomes_a_link_while_it_copies_leads_nowhere(lab, state, tmp_path):
    for directory, text in ((state / "notes", "ours"), (tmp_path / "private", "secret")):
        (directory / "inner").mkdir(parents=True)
        (directory / "inner" / "file").write_text(text)
    with open(state / "notes" / "large", "wb") as file:
        file.truncate(200_000_000)
    link, backup = tmp_path / "link", tmp_path / "backup"
    link.symlink_to(tmp_path / "private")
    is_root = os.geteuid() == 0  # only root can give a link away, and one's own is followed
    if is_root:
        run("chown", "-h", "nobody", link)
    with subprocess.Popen([STIRVAULT, "backup", "-c", lab.save(), backup]) as process:
        wait_for(lambda: list(backup.glob("**/large")), "the large file's copy")
        (state / "notes").rename(tmp_path / "moved")
        link.rename(state / "notes")
    assert not is_root or all(file.read_text() == "ours" for file in backup.rglob("file"))
    assert process.returncode == (0 if backup.exists() else 1)
    lab.run("backup", tmp_path / "second", status=int(is_root))


def test_failed_write_leaves_nothing(lab, state, tmp_path):
    output = run("prlimit", "--fsize=1000", STIRVAULT, "backup", "-c", lab.save(),
                 tmp_path / "backup", status=1)
    assert "cannot write" in output.stderr and not (tmp_path / "backup").exists()


def test_kill_leaves_nothing_that_passes_for_a_backup(lab, state, tmp_path):
    with open(state / "large", "wb") as file:
        file.truncate(1 << 30)
    backup = tmp_path / "backup"
    with subprocess.Popen([STIRVAULT, "backup", "-c", lab.save(), backup]) as process:
        wait_for(lambda: list(backup.glob("*/large")), "the copy to begin")
        process.kill()
    assert [file.name for file in backup.iterdir()] == ["unfinished-backup"]
    assert "unfinished-backup" in lab.run("backup", backup, status=2).stderr
    shutil.rmtree(backup)
