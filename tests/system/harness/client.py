"""An HTTP/1.1 client that sends exactly what it is told to, and never reconnects."""

import http.client
import json
import select
import socket
from dataclasses import dataclass, field

from . import atis
from .wait import TIMEOUT


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage = field(repr=False)
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def request_id(self):
        return self.headers["X-RequestID"]

    @property
    def identity(self):
        """The Identity value of a successful signing."""
        assert self.status == 200, self
        return self.json["signingResponse"]["identity"]


def request_bytes(method, path, body=None, headers=None, version="HTTP/1.1"):
    """`body` is bytes or a JSON value. A header given as ABSENT is left out."""
    usual = {"Host": "127.0.0.1"}
    if body is not None:
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        usual |= {"Content-Type": "application/json", "Content-Length": len(body)}
    lines = [f"{method} {path} {version}"]
    lines += [f"{name}: {value}" for name, value in atis.changed(usual, headers or {}).items()]
    return "\r\n".join([*lines, "", ""]).encode("latin-1") + (body or b"")


class Api:
    """The routes, for anything that has a `request` method."""

    def get(self, path, headers=None):
        return self.request("GET", path, None, headers)

    def post(self, path, body, headers=None):
        return self.request("POST", path, body, headers)

    def sign(self, **changes):
        return self.post(atis.SIGNING, atis.signing_request(**changes))

    def verify(self, identity, **changes):
        return self.post(atis.VERIFICATION, atis.verification_request(identity, **changes))


class Connection(Api):
    """One TCP connection, for one thread. `source` is a loopback address, `tls` an SSLContext."""

    def __init__(self, address, source=None, tls=None):
        self._socket = socket.create_connection(address, TIMEOUT, source and (source, 0))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self._socket = tls.wrap_socket(self._socket, server_hostname=address[0])
        self._reader = self._socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._reader.close()
        self._socket.close()

    def send(self, data):
        self._socket.sendall(data)

    def send_last(self, data):
        """Sends `data` with the end of the stream in the same segment."""
        self._socket.sendall(data, socket.MSG_MORE)
        self._socket.shutdown(socket.SHUT_WR)

    def is_closed_within(self, seconds):
        """Whether the server has hung up by then. Nothing is read."""
        poll = select.poll()
        poll.register(self._socket, select.POLLRDHUP)
        return bool(poll.poll(seconds * 1000))

    def server_certificate(self):
        return self._socket.getpeercert(binary_form=True)

    def read_until_closed(self):
        return self._reader.read()

    def receive(self):
        """Reads one response, and holds it to the headers that section 5.3 asks of them all."""
        line = self._reader.readline()
        if not line:
            raise ConnectionError("the server closed the connection without answering")
        headers = http.client.parse_headers(self._reader)
        body = self._reader.read(int(headers.get("Content-Length", 0)))
        response = Response(int(line.split()[1]), headers, body)
        if response.status != 100:
            assert response.request_id, response
            assert headers["Content-Type"] == "application/json", response
        return response

    def request(self, method, path, body=None, headers=None):
        self.send(request_bytes(method, path, body, headers))
        return self.receive()
