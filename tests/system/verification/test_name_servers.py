"""Name servers that the test runs, in a network of its own that has nothing but loopback."""

import fcntl
import os
import socket
import struct
import sys
import threading
from pathlib import Path

from harness import pki
from harness.atis import assert_failed
from harness.carrier import Carrier
from harness.lab import Lab
from harness.programs import run
from harness.repository import Repository
from harness.wait import wait_for

SIOCSIFFLAGS, IFF_UP = 0x8914, 1
SILENT, WORKING = "127.0.0.2", "127.0.0.3"


def test_silent_first_name_server_costs_only_the_first_calls(tmp_path):
    as_user = ["--map-current-user", "--keep-caps"] if os.getuid() else []
    run("unshare", "--mount", "--net", *as_user, sys.executable, __file__, tmp_path,
        env={"PYTHONPATH": Path(__file__).parents[1]})


def answer_with_loopback(listener):
    while True:
        query, peer = listener.recvfrom(512)
        question = query[12:query.index(0, 12) + 5]
        wants_ipv4 = question[-4:-2] == b"\0\1"
        record = struct.pack("!HHHIH4B", 0xC00C, 1, 1, 60, 4, 127, 0, 0, 1) * wants_ipv4
        header = query[:2] + struct.pack("!5H", 0x8180, 1, wants_ipv4, 0, 0)
        listener.sendto(header + question + record, peer)


def in_private_network(directory):
    silent, working = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
    fcntl.ioctl(silent, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    silent.bind((SILENT, 53))
    working.bind((WORKING, 53))
    threading.Thread(target=answer_with_loopback, args=(working,), daemon=True).start()
    resolvers = f"nameserver {SILENT}\nnameserver {WORKING}\noptions timeout:2\n"
    for name, text in (("resolv.conf", resolvers),
                       ("nsswitch.conf", "passwd: files\ngroup: files\nhosts: dns\n")):
        (directory / name).write_text(text)
        (directory / name).chmod(0o644)
        run("mount", "-n", "--bind", directory / name, f"/etc/{name}")

    with Repository(directory) as repository, Lab(directory / "lab") as lab:
        lab.trust(authority := pki.Authority())
        lab.allow(repository)
        lab.config["fetch"]["timeout-ms"] = 100
        server, carrier = lab.serve(), Carrier(authority, repository)
        carrier.x5u = carrier.x5u.replace("127.0.0.1", "repository.test")
        assert_failed(server.verify(carrier.identity()), "E8", "unreachable")
        wait_for(lambda: b"Passed" in server.verify(carrier.identity()).body, "the download")
        assert len(repository.requests) == 1


if __name__ == "__main__":
    in_private_network(Path(sys.argv[1]))
