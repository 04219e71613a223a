"""The do-not-originate list at a start, through reloads, and in a restarted front."""

import json
import os
import random
import signal
from pathlib import Path

import pytest

from harness.load import Load
from harness.metrics import Admin
from harness.wait import wait_for

OLD, NEW, TYPED = "18005550111", "18005550122", "18005550133"
BROKEN = {"": "it is empty", "number\n": "no telephone number", "404\n": "no telephone number",
          "<html>Not found</html>\n": "no telephone number", f"{NEW}\n180055": "cut short",
          f"{NEW}\n<html>\n": "line 2", None: "No such file"}


@pytest.fixture
def file(lab):
    lab.config |= {"numbers": {"country-code": "1"},
                   "do-not-originate": {"numbers-file": "dno.csv"}}
    (lab.directory / "dno.csv").write_text(OLD)
    return lab.directory / "dno.csv"


def blocked(api, numbers=(OLD, NEW, TYPED)):
    statuses = {each: api.sign(orig={"tn": str(each)}).status for each in numbers}
    assert set(statuses.values()) <= {200, 403}
    return {each for each, status in statuses.items() if status == 403}


def mapped(pid):
    """The inodes of the lists that a process has."""
    lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
    return {line.split()[4] for line in lines if "stirvault-list" in line}


def test_check_fails_where_serve_would(lab, file):
    assert "1 entry loaded" in lab.run("check").stdout
    file.write_text("")
    assert "dno.csv: it is empty" in lab.run("check", status=2).stdout
    assert "do-not-originate: /dno.csv: it is empty" in lab.refusal()
    lab.config["do-not-originate"] = {}
    assert "needs numbers or numbers-file" in lab.refusal()


def test_failed_list_stays_as_it_was(lab, file):
    admin = Admin(lab)
    server = admin.server
    lab.config["do-not-originate"]["numbers"] = [TYPED]
    for text, words in BROKEN.items():
        file.unlink() if text is None else file.write_text(text)
        assert words in lab.run("reload", status=1).stderr
        assert words in server.wait_for_event("do-not-originate-refused")["detail"]
        assert blocked(server) == {OLD, TYPED}
    assert admin.value("do_not_originate_loaded") == 0 and server.get("/readyz").status == 200
    assert "No such file" in lab.run("status", status=1).stdout

    killed = server.child("front")
    os.kill(killed, signal.SIGKILL)
    wait_for(lambda: server.child("front") != killed, "a new front")
    wait_for(lambda: server.sign().status == 200, "its new custodian")
    assert blocked(server) == {OLD, TYPED}

    file.write_text(f"{NEW}\n")
    lab.run("reload")
    assert blocked(server) == {NEW, TYPED}
    assert json.loads(lab.run("status", "--json").stdout)["do_not_originate"] == {
        "entries": 2, "loaded": True, "load_problem": None}
    del lab.config["do-not-originate"]
    lab.run("reload")
    assert not blocked(server) and "do_not_originate" not in admin.text()
    assert server.events("do-not-originate-removed")


def test_refused_settings_add_to_the_list_and_take_nothing_from_it(lab, file):
    server = lab.serve()
    file.write_text(f"{NEW}\n")
    lab.config["do-not-originate"]["numbers"] = [TYPED]
    lab.config["api"]["threads"] = 3
    assert "only by a restart" in lab.run("reload", status=1).stderr
    assert blocked(server) == {OLD, NEW, TYPED}
    del lab.config["api"]["threads"]
    lab.run("reload")
    assert blocked(server) == {NEW, TYPED}


def test_large_list_reloads_under_load_and_is_shared(lab, file):
    """Over 1 MiB, so rows lie across the pieces in which it is read."""
    chance = random.Random(1)
    starts = [chance.randrange(13_000_000_000, 13_001_000_000) for _ in range(50_000)]
    spans = [(each, each + chance.choice((0, 0, 1, 20))) for each in starts]
    text = "first,last,note\r\n" + "".join(f'{a},{b},"a\r\nb"\r\n' for a, b in spans)
    listed = {each for first, last in spans for each in range(first, last + 1)}
    probes = {each for first, last in spans[::2500] for each in (first - 1, first, last, last + 1)}
    server = lab.serve()
    with Load(server, lab.public_key, clients=2):
        file.write_text(text)
        server.hang_up()
        assert server.wait_for_event("do-not-originate-loaded")["entries"] == len(spans)
        lists = mapped(server.process.pid)
        file.write_text(text)
        server.hang_up()
        assert mapped(server.process.pid) <= lists
        assert len(server.events("do-not-originate-loaded")) == 2
        file.write_text(text + "oops\r\n")
        server.hang_up("reload-failed")
        assert f"line {2 * len(spans) + 2}:" in server.wait_for_event("reload-failed")["detail"]
    with server.connect() as connection:
        assert blocked(connection, {int(OLD), *probes}) == probes & listed
