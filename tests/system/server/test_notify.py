"""What `serve` tells a service manager, heard on a stand-in for systemd's socket."""

import shlex
import shutil
import signal
import socket
import struct
import time
import uuid

import pytest

from harness.programs import BUILD, STIRVAULT
from harness.wait import TIMEOUT

READY = {"READY": "1", "STATUS": "Serving"}
STOPPING = {"STOPPING": "1"}
ALIVE = {"WATCHDOG": "1"}
CREDENTIALS = struct.Struct("iII")


class Manager(socket.socket):
    def __init__(self, name):
        super().__init__(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        self.bind(name.replace("@", "\0"))
        self.settimeout(TIMEOUT)
        self.env = {"NOTIFY_SOCKET": name}
        self.senders = set()

    def hear(self):
        text, [(_, _, sender)], _, _ = self.recvmsg(4096, socket.CMSG_SPACE(CREDENTIALS.size))
        self.senders.add(CREDENTIALS.unpack(sender)[0])
        return dict(line.split("=", 1) for line in text.decode().splitlines())

    def hear_the_rest(self):
        self.setblocking(False)
        messages = []
        while True:
            try:
                messages.append(self.hear())
            except BlockingIOError:
                return messages


@pytest.fixture
def manager():
    with Manager(f"@stirvault-test/{uuid.uuid4()}") as manager:
        yield manager


def test_ready_then_stopping_from_the_main_process_alone(lab, manager):
    server = lab.serve(env=manager.env)
    assert manager.hear() == READY
    assert server.request("GET", "/healthz").status == 200
    server.stop()
    assert manager.hear_the_rest() == [STOPPING]
    assert manager.senders == {server.process.pid}


def test_a_socket_in_the_file_system(lab, tmp_path_factory):
    with Manager(str(tmp_path_factory.mktemp("run") / "notify")) as manager:
        lab.serve(env=manager.env)
        assert manager.hear() == READY


def test_a_refused_start_is_never_ready(lab, manager):
    lab.credential["key"] = "absent"
    lab.run("serve", status=2, env=manager.env)
    assert manager.hear_the_rest() == [STOPPING]


def test_a_reload_is_bracketed_and_timed(lab, manager):
    server = lab.serve(env=manager.env)
    assert manager.hear() == READY
    before = time.monotonic_ns() // 1000
    server.signal(signal.SIGHUP)
    reloading = manager.hear()
    assert reloading["RELOADING"] == "1"
    assert before <= int(reloading["MONOTONIC_USEC"]) <= time.monotonic_ns() // 1000
    assert manager.hear() == READY


def test_a_failed_reload_is_ready_and_says_so_until_one_succeeds(lab, manager):
    server = lab.serve(env=manager.env)
    lab.config_file.write_text("no-such-key: 1\n")
    server.hang_up("reload-failed")
    lab.save()
    server.hang_up()
    _, reloading, failed, _, mended = manager.hear_the_rest()
    assert reloading["RELOADING"] == failed["READY"] == "1"
    assert "the reload failed" in failed["STATUS"]
    assert mended == READY


def test_the_watchdog_is_fed_again_and_again(lab, manager):
    lab.serve(env=manager.env | {"WATCHDOG_USEC": 600_000})
    while manager.hear() != READY:
        pass
    assert [manager.hear() for _ in range(3)] == [ALIVE] * 3


def test_the_watchdog_of_another_process_is_not_fed(lab, manager):
    lab.serve(env=manager.env | {"WATCHDOG_USEC": 3, "WATCHDOG_PID": 1}).stop()
    assert manager.hear_the_rest() == [READY, STOPPING]


def test_a_manager_that_has_gone_does_not_stop_the_server(lab, manager):
    server = lab.serve(env=manager.env | {"WATCHDOG_USEC": 3})
    manager.close()
    server.hang_up()
    assert server.request("GET", "/healthz").status == 200


def test_children_do_not_inherit_the_manager(lab, manager, tmp_path):
    # The children hide their /proc files, so a wrapper notes what each is given.
    for kind in ("front", "custodian"):
        wrapper = tmp_path / f"stirvault-{kind}"
        wrapper.write_text(f'#!/bin/sh\nenv >"$0.env"\n'
                           f'exec {shlex.quote(str(BUILD / wrapper.name))} "$@"\n')
        wrapper.chmod(0o755)
    shutil.copy(BUILD / "stirvault-supervisor", tmp_path)
    lab.serve(program=shutil.copy(STIRVAULT, tmp_path),
              env=manager.env | {"WATCHDOG_USEC": 60_000_000, "TZ": "UTC"})
    for kind in ("front", "custodian"):
        given = (tmp_path / f"stirvault-{kind}.env").read_text()
        assert "TZ=UTC" in given
        assert "NOTIFY_SOCKET" not in given and "WATCHDOG_" not in given
