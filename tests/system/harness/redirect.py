"""The SIP redirect listeners, and a switch that asks them over a plain socket."""

import re
import secrets
import socket

from . import sip
from .kamailio import Message
from .wait import TIMEOUT

SERVICES = ("signing", "verification")


def listen(lab, services=SERVICES, **more):
    """Adds a listener for each of the services."""
    lab.config.setdefault("redirect", []).extend(
        {"listen": "127.0.0.1:0", "service": service} | more for service in services)


def addresses(server):
    """Those of its listeners, in the file's order."""
    pairs = (each.rpartition(":") for each in server.wait_for_event("serving")["redirect"].split())
    return [(host.strip("[]"), int(port)) for host, _, port in pairs]


def invite(*lines, **changes):
    """A new call. The options are those of `sip.request`."""
    name = secrets.token_hex(8)
    usual = {"Via": f"SIP/2.0/UDP 127.0.0.1:9;branch=z9hG4bK{name};rport", "Call_ID": name}
    return sip.request(*lines, **usual | changes)


def follow_up(method, request, response=None):
    """The CANCEL of that request, or the ACK of its response."""
    sent = Message(request)
    return sip.request(method=method, target=sent.lines[0].split()[1], Via=sent["Via"],
                       From=sent["From"], To=(response or sent)["To"], Call_ID=sent["Call-ID"])


class Switch:
    """A context with one socket: "udp", "tcp", or TLS if `transport` is an SSL context."""

    def __init__(self, address, transport="udp", source=None):
        self.is_stream = transport != "udp"
        self.socket = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET,
                                    socket.SOCK_STREAM if self.is_stream else socket.SOCK_DGRAM)
        self.socket.settimeout(TIMEOUT)
        if source:
            self.socket.bind((source, 0))
        self.socket.connect(address)
        if not isinstance(transport, str):
            self.socket = transport.wrap_socket(self.socket, server_hostname=address[0])
        self._unread = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def send(self, *messages):
        for each in [b"".join(messages)] if self.is_stream else messages:
            self.socket.sendall(each)

    def receive(self):
        """The next response, or None once the connection has been closed."""
        while b"\r\n\r\n" not in self._unread:
            try:
                data = self.socket.recv(65536)
            except ConnectionResetError:
                return None
            if not data:
                return None
            self._unread += data
        head, end, self._unread = self._unread.partition(b"\r\n\r\n")
        return Message(head + end)

    def final(self, request):
        """The next final response to that request, passing over any others."""
        sent = Message(request)
        while True:
            response = self.receive()
            assert response, "the connection was closed"
            if response.status >= 200 and all(response.all(name) == sent.all(name)
                                              for name in ("Call-ID", "CSeq")):
                return response

    def ask(self, request):
        """Sends it, and returns its final response, which is acknowledged if it must be."""
        self.send(request)
        response = self.final(request)
        if request.startswith(b"INVITE") and response.status != 400:
            self.send(follow_up("ACK", request, response))
        return response

    def has_been_answered(self):
        self.socket.setblocking(False)
        try:
            return bool(self.socket.recv(1, socket.MSG_PEEK))
        except BlockingIOError:
            return False
        finally:
            self.socket.settimeout(TIMEOUT)


def ask(address, request, transport="udp", source=None):
    with Switch(address, transport, source) as switch:
        return switch.ask(request)


def verstat(response):
    (found,) = re.findall(r"verstat=([\w-]+)", response["P-Asserted-Identity"])
    return found
