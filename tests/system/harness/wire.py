"""The frames of include/stirvault/wire.h. Run as `stirvault-front`, this file stands in for the
front, and passes each link that the supervisor gives it on to the test."""

import select
import socket
import struct
import sys
from dataclasses import dataclass
from pathlib import Path

HEADER = struct.Struct("=BBHIQqII")
FRAME_MAX = 64 * 1024
FD_CONTROL = 3
SIGN, RESULT, STATE, HEARTBEAT, CONFIG, LINK, CHAIN = range(1, 8)
ORDERS, KEYS, ROSTER = range(12, 15)
DONE, REFUSED, UNAVAILABLE = range(3)
READY = 1
NO_DEADLINE = 2**63 - 1


@dataclass
class Frame:
    type: int
    code: int = 0
    id: int = 0
    value: int = 0
    key: bytes = b""
    body: bytes = b""
    caller: bytes = b""

    def __bytes__(self):
        return HEADER.pack(1, self.type, self.code, len(self.caller), self.id, self.value,
                           len(self.key), len(self.body)) + self.key + self.body + self.caller

    @classmethod
    def parse_all(cls, message):
        while message:
            version, kind, code, caller, number, value, key, body = HEADER.unpack_from(message)
            end = HEADER.size + key + body + caller
            rest, message = message[HEADER.size:end], message[end:]
            assert (version, len(rest)) == (1, key + body + caller)
            yield cls(kind, code, number, value, rest[:key], rest[key:key + body],
                      rest[key + body:])


class Link:
    """The front's end of a link to a custodian that can sign for one `credential`."""

    def __init__(self, descriptor, timeout):
        self.socket = socket.socket(fileno=descriptor)
        self.socket.settimeout(timeout)
        self.credential = next(frame.key for frame in self.frames() if frame.key)

    def frames(self):
        """Until the custodian ends the link."""
        while message := self.socket.recv(FRAME_MAX):
            yield from Frame.parse_all(message)

    def request(self, body, **changes):
        return Frame(**{"type": SIGN, "id": 7, "value": NO_DEADLINE, "key": self.credential,
                        "body": body, "caller": b"intruder\0request\0instance\0"} | changes)

    def ask(self, body, **changes):
        self.socket.send(bytes(self.request(body, **changes)))
        return next(frame for frame in self.frames() if frame.type == RESULT)


class StandIn:
    """Puts the stand-in in a directory, whose path must be short enough for a socket."""

    def __init__(self, directory, timeout):
        program = directory / "stirvault-front"
        program.write_text(f"#!{sys.executable} -I\n{Path(__file__).read_text()}")
        program.chmod(0o755)
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(str(directory / "links"))
        self.socket.settimeout(timeout)

    def next_link(self):
        return Link(socket.recv_fds(self.socket, 1, 1)[1][0], self.socket.gettimeout())


def _stand_in():
    control = socket.socket(fileno=FD_CONTROL)
    test = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    test.connect(str(Path(__file__).with_name("links")))
    roster = 0
    while True:
        control.send(bytes(Frame(HEARTBEAT, id=roster)))
        if not select.select([control], [], [], 0.25)[0]:
            continue
        message, descriptors, _, _ = socket.recv_fds(control, FRAME_MAX, 1)
        if not message:
            return
        [frame] = Frame.parse_all(message)
        if frame.type == LINK:
            socket.send_fds(test, [b"."], descriptors)
        elif frame.type == ROSTER:
            roster = frame.id
        elif frame.type == CONFIG:
            control.send(bytes(Frame(STATE, READY)))
        for descriptor in descriptors:
            socket.close(descriptor)


if __name__ == "__main__":
    _stand_in()
