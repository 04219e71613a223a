"""Files that are renamed, deleted or cut under their writer, or between two writers."""

import os
import shutil
from pathlib import Path

import pytest

from harness import audit
from harness.load import Load, assert_signs, wait_for_readiness
from harness.passport import Passport, encode
from harness.programs import STIRVAULT
from harness.wait import wait_for

CHAIN = "custodian-lab-1"


def renamed(file):
    file.rename(f"{file}.1")


def rotated(file):
    renamed(file)
    file.touch()


def replaced(file):
    shutil.copy(file, f"{file}.new")
    os.rename(f"{file}.new", file)


ACCIDENTS = {"renamed": renamed, "rotated": rotated, "replaced": replaced, "deleted": os.unlink}


def live_file(lab, chain=CHAIN):
    return audit.files(audit.directory_of(lab), chain)[-1]


def sign(server, count):
    return [encode(Passport.parse(server.sign().identity).signature) for _ in range(count)]


def logged(lab):
    return [each["signature"] for each in audit.records(audit.directory_of(lab), "sign")]


@pytest.mark.parametrize("sync_ms", [10, 60_000])
@pytest.mark.parametrize("accident", ACCIDENTS)
def test_file_is_put_back_and_the_chain_goes_on(lab, accident, sync_ms):
    lab.config["audit"] = {"sync-ms": sync_ms}
    server = lab.serve()
    received = sign(server, 3)
    file = live_file(lab)
    ACCIDENTS[accident](file)
    received += sign(server, 3)
    if sync_ms == 10:
        server.wait_for_event("audit-file-moved")
        received += sign(server, 3)
    server.stop()
    assert [each["file"] for each in server.events("audit-file-moved")] == [str(file)]
    assert logged(lab) == received and live_file(lab) != file
    assert audit.records(file.parent, "rotate", CHAIN)[-1]["ordered"]
    [note] = audit.assert_whole(lab)["notes"]
    assert "renamed, deleted or cut" in note


def test_no_call_fails_while_files_are_deleted_under_load(lab):
    lab.config["audit"] = {"sync-ms": 10}
    server = lab.serve()
    with Load(server, lab.public_key, lab.credential["name"], clients=4):
        for _ in range(5):
            file = live_file(lab)
            file.unlink()
            wait_for(lambda: file.exists() and live_file(lab) != file, "a new file")
    server.stop()
    assert audit.assert_whole(lab)["unsealed"] == 0


def test_signing_stops_while_the_file_cannot_be_put_back(lab):
    lab.config["audit"] = {"sync-ms": 10}
    server = lab.serve()
    received = sign(server, 60)
    custodian = server.child("custodian")
    file = live_file(lab)
    obstacle = file.with_name(f"{file.name}.rescue")
    obstacle.mkdir()
    file.unlink()
    wait_for_readiness(server, 503)
    assert "cannot be put back" in server.wait_for_event("audit-failed")["detail"]
    assert server.sign().status == 500
    obstacle.rmdir()
    wait_for_readiness(server, 200)
    assert server.child("custodian") == custodian
    server.stop()
    assert logged(lab) == received
    audit.assert_whole(lab)


def test_earlier_draft_does_not_take_the_room_that_the_next_needs(lab):
    """The log is on a small volume, which only the server's mount namespace has."""
    directory = audit.directory_of(lab)
    directory.mkdir(parents=True, exist_ok=True)
    as_user = "--map-current-user --keep-caps" if os.getuid() else ""
    program = lab.directory / "stirvault"
    program.write_text(f"""#!/bin/sh
        exec unshare --mount {as_user} sh -c 'mount -n -t tmpfs -o size=1m log "$0" && exec "$@"' \\
            '{directory}' '{STIRVAULT}' "$@"
        """)
    program.chmod(0o755)
    lab.config["audit"] = {"sync-ms": 10}
    server = lab.serve(program=program)
    received = sign(server, 3)
    server.wait_for_event("audit-sealed")
    volume = Path(f"/proc/{server.process.pid}/root{directory}")
    [file] = audit.files(volume, CHAIN)
    with pytest.raises(OSError, match="No space"):
        file.with_name(f"{file.name}.rescue").write_bytes(bytes(2 << 20))
    file.unlink()
    server.wait_for_event("audit-file-moved")
    assert [each["signature"] for each in audit.records(volume, "sign")] == received


def test_file_that_is_cut_is_reported_and_can_be_joined_again(lab):
    lab.config["audit"] = {"sync-ms": 60_000}
    server = lab.serve()
    received = sign(server, 5)
    file = live_file(lab)
    copy = file.read_bytes()
    os.truncate(file, 0)
    received += sign(server, 1)
    server.stop()
    assert server.events("audit-file-cut")
    assert lab.run("audit", "verify", "--json", status=1).json["verdict"] == "damaged"
    file.write_bytes(copy + file.read_bytes())
    assert logged(lab) == received
    audit.assert_whole(lab)


@pytest.mark.parametrize("chain", [CHAIN, "supervisor-1"])
def test_chain_whose_file_went_between_writers_is_not_begun_again(lab, chain):
    lab.serve().stop()
    file = live_file(lab, chain)
    renamed(file)
    server = lab.serve()
    assert_signs(server, lab.public_key)
    server.stop()
    assert server.events("audit-chain-damaged", chain=chain) and not file.exists()
    assert "whole chain is missing" in lab.run("audit", "verify", status=1).stdout
    os.rename(f"{file}.1", file)
    audit.assert_whole(lab)
