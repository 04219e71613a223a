"""Debian's Kamailio on the shipped configurations, and the two ends of a call through it.

Every party has a loopback address of its own, so that Kamailio can tell them apart, and so that a
port found free stays free.
"""

import contextlib
import hashlib
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from .atis import CALLEE, CALLER
from .programs import CHECKOUT, environment
from .wait import TIMEOUT, wait_for

CONFIGURATIONS = CHECKOUT / "conf" / "kamailio"
SCENARIOS = CHECKOUT / "tests" / "system" / "sipp"
KAMAILIO = "/usr/sbin/kamailio"

SECRET = secrets.token_hex(16)
FROM = f"<sip:+{CALLER}@a.invalid;user=phone>"
TARGET = f"sip:+{CALLEE}@b.invalid;user=phone"


def client(name="kamailio", **settings):
    """One that has Kamailio's secret."""
    return {"name": name, "max-attest": "A", "types": ["shaken", "div"],
            "bearer-sha256": hashlib.sha256(SECRET.encode()).hexdigest(),
            **{key.replace("_", "-"): value for key, value in settings.items()}}


def serve(lab, *clients, **sip):
    """Starts the lab's server with those `sip` settings, open only to Kamailio's secret."""
    lab.config["clients"] = list(clients) or [client()]
    if sip:
        lab.config["sip"] = {name.replace("_", "-"): value for name, value in sip.items()}
    return lab.serve()


def free_address():
    host = "127." + ".".join(str(1 + secrets.randbelow(254)) for _ in range(3))
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((host, 0))
        return probe.getsockname()


def _wait_until_bound(address, process, log):
    host, port = address
    entry = f": {int.from_bytes(socket.inet_aton(host), sys.byteorder):08X}:{port:04X} "

    def is_bound():
        assert process.poll() is None, log.read_text(errors="replace")
        return entry in Path("/proc/net/udp").read_text()

    wait_for(is_bound, f"{process.args[0]} to listen")


@dataclass
class Message:
    data: bytes

    @property
    def lines(self):
        return self.data.partition(b"\r\n\r\n")[0].decode(errors="replace").split("\r\n")

    @property
    def body(self):
        return self.data.partition(b"\r\n\r\n")[2]

    @property
    def status(self):
        """None for a request."""
        return int(self.lines[0].split()[1]) if self.data.startswith(b"SIP/") else None

    def all(self, *names):
        fields = (line.partition(":") for line in self.lines[1:])
        wanted = {name.lower() for name in names}
        return [value.strip() for name, _, value in fields if name.strip().lower() in wanted]

    def __getitem__(self, name):
        (value,) = self.all(name)
        return value

    @property
    def verstats(self):
        return re.findall(r"(?i)verstat=([\w-]*)", "\n".join(self.lines))


def _text(*lines, body=b""):
    return "\r\n".join([*lines, f"Content-Length: {len(body)}", "", ""]).encode() + body


class Phone(socket.socket):
    """One end of a call, for the bytes that SIPp cannot send or does not record."""

    TRANSPORT, KIND = "UDP", socket.SOCK_DGRAM

    def __init__(self, address=None):
        super().__init__(type=self.KIND)
        self.bind(address or free_address())
        self.address = self.getsockname()
        self.settimeout(TIMEOUT)

    def request(self, proxy, *headers, method="INVITE", target=TARGET, to=f"<{TARGET}>",
                caller=f"From: {FROM};tag=caller", body=b"", call_id=None):
        """Sends a request, and returns its Call-ID."""
        call_id, here = call_id or secrets.token_hex(8), "%s:%d" % self.address
        self.sendto(_text(f"{method} {target} SIP/2.0",
                          f"Via: SIP/2.0/{self.TRANSPORT} {here};branch=z9hG4bK{call_id}",
                          caller, f"To: {to}",
                          f"Call-ID: {call_id}", f"CSeq: 1 {method}", f"Contact: <sip:{here}>",
                          "Max-Forwards: 70", *headers, body=body), proxy.address)
        return call_id

    def receive(self, call_id=None):
        """The next message other than a 100, of that call if one is named."""
        while True:
            data, self._sender = self.recvfrom(65536)
            message = Message(data)
            if message.status != 100 and call_id in (None, message["Call-ID"]):
                return message

    def reply(self, request, status, *headers):
        copied = [line for line in request.lines if re.match("(Via|From|f|Call-ID|CSeq):", line)]
        self.sendto(_text(f"SIP/2.0 {status} Status", *copied, f"To: {request['To']};tag=callee",
                          *headers), self._sender)


class Trunk(Phone):
    """A caller that sends every call on one TCP connection."""

    TRANSPORT, KIND = "TCP", socket.SOCK_STREAM

    def __init__(self, proxy):
        super().__init__((free_address()[0], 0))
        wait_for(lambda: self.connect_ex(proxy.address) == 0, "Kamailio to listen on TCP")
        self._unread = b""

    def receive(self):
        """The next response, even a 100. None has a body."""
        while b"\r\n\r\n" not in self._unread:
            data = self.recv(65536)
            assert data, "Kamailio closed the connection"
            self._unread += data
        head, end, self._unread = self._unread.partition(b"\r\n\r\n")
        return Message(head + end)


class Network(contextlib.ExitStack):
    """A context in which to start proxies and place calls from `caller` to `callee`."""

    def __init__(self, directory):
        super().__init__()
        self._directory, self._processes = directory, []
        self.caller, self.callee = free_address(), free_address()

    def phones(self):
        """Takes both addresses from SIPp."""
        return self.enter_context(Phone(self.caller)), self.enter_context(Phone(self.callee))

    def _start(self, *command):
        directory = Path(tempfile.mkdtemp(prefix=Path(command[0]).name, dir=self._directory))
        with open(directory / "log", "wb") as log:
            process = subprocess.Popen(
                [str(word) for word in command], stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                cwd=directory, env=environment(), start_new_session=True)
        self.callback(self._stop, process, directory / "log")
        self._processes.append(process)
        return process, directory

    def _stop(self, process, log):
        while self._processes:  # all at once, since each takes a while
            self._processes.pop().terminate()
        try:
            process.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
        finally:
            print(log.read_text(errors="replace"))  # pytest shows it if the test failed

    def configure(self, role, api, address, next_hop=None, **defines):
        """Writes what an operator would: defines, and an include. None leaves a define out."""
        usual = {"LISTEN": "%s:%d" % address, "PEERS": '"127.0.0.0/8"',
                 "STIRVAULT_URL": '"http://%s:%d/stir/v1"' % api,
                 "STIRVAULT_SECRET": f'"{SECRET}"', "STIRVAULT_TIMEOUT": TIMEOUT,
                 "NEXT_HOP": '"sip:%s:%d"' % (next_hop.address if next_hop else self.callee),
                 "WORKERS": 1}  # which keeps a call's messages in order
        lines = [f"#!define {name} {value}\n" for name, value in (usual | defines).items()
                 if value is not None]
        file = self._directory / f"kamailio-{address[0]}.cfg"
        file.write_text("".join(lines) + f'include_file "{CONFIGURATIONS / role}"\n')
        return file

    def proxy(self, role, api, next_hop=None, tcp=False, **defines):
        """Runs that file, with stirvault at the address `api`."""
        address = free_address()
        file = self.configure(role, api, address, next_hop, **defines)
        process, directory = self._start(KAMAILIO, "-f", file, "-DD", "-E", "-S", "-m", 16,
                                         "-Y", self._directory, "-w", ".", "--atexit=no",
                                         *([] if tcp else ["-T"]))
        _wait_until_bound(address, process, directory / "log")
        return Proxy(address)

    def _sipp(self, scenario, address, *arguments):
        host, port = address
        control, media = free_address(), free_address()  # on hosts of their own, so none collides
        return self._start(
            "sipp", "-sf", scenario, "-m", 1, "-i", host, "-p", port, "-bind_local", "-nostdin",
            "-ci", control[0], "-cp", control[1], "-mi", media[0], "-mp", media[1],
            "-trace_msg", "-message_file", "messages", *arguments)

    @staticmethod
    def _received(process, directory):
        """Requires that SIPp's scenario succeeds, and returns what it received."""
        status = process.wait(TIMEOUT)
        trace = (directory / "messages").read_bytes()
        assert status == 0, trace.decode(errors="replace")
        found = re.findall(rb"message received \[\d+\] bytes :\n\n(.*?\r\n\r\n)", trace, re.DOTALL)
        return [Message(each) for each in found]

    def dial(self, scenario, proxy, *headers, target=TARGET):
        """Starts SIPp as the caller. The function returned waits for its responses."""
        keys = {"target": target, "from": FROM, "to": f"<{TARGET}>",
                "more_headers": "".join("\r\n" + each for each in headers)}
        sipp = self._sipp(SCENARIOS / scenario, self.caller, "%s:%d" % proxy.address, "-r", 1000,
                          *(word for key in keys.items() for word in ("-key", *key)))
        return lambda: [each for each in self._received(*sipp) if each.status != 100]

    def call(self, proxy, *headers, **options):
        """A whole call between two SIPps, from INVITE to BYE."""
        process, directory = self._sipp(SCENARIOS / "callee.xml", self.callee)
        _wait_until_bound(self.callee, process, directory / "log")
        responses = self.dial("caller.xml", proxy, *headers, **options)()
        return Call(self._received(process, directory)[0], responses)

    def turned_away(self, status, proxy, *headers):
        """Requires that SIPp's call ends with that status, and returns the response."""
        scenario = self._directory / f"{status}.xml"
        template = (SCENARIOS / "turned_away.xml").read_text()
        scenario.write_text(template.replace("FINAL", str(status)))
        return self.dial(scenario, proxy, *headers)()[0]


@dataclass
class Proxy:
    address: tuple


@dataclass
class Call:
    invite: Message  # as the callee got it
    responses: list  # as the caller got them

    @property
    def reasons(self):
        return [(each.status, reason) for each in self.responses for reason in each.all("Reason")]
