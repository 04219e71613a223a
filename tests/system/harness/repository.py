"""A certificate repository (STI-CR) on loopback, whose every answer a test can script."""

import contextlib
import itertools
import select
import socket
import socketserver
import ssl
import threading
from http.server import BaseHTTPRequestHandler

from . import pki
from .wait import TIMEOUT


def reply(body=b"", status=200, headers=None):
    """The script for a plain answer. A script is a function of the request's handler."""
    def script(handler):
        handler.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            handler.send_header(name, value)
        handler.end_headers()
        handler.wfile.write(body)

    return script


def raw(data):
    """The script that sends those bytes, HTTP or not, and hangs up."""
    return lambda handler: handler.wfile.write(data)


class Gate:
    """A script that holds each request until `open`, and then runs another."""

    def __init__(self, script):
        self._script = script
        self._opened = threading.Event()

    def open(self):
        self._opened.set()

    def __call__(self, handler):
        self._opened.wait(2 * TIMEOUT)
        self._script(handler)


class _Handler(BaseHTTPRequestHandler):
    timeout = TIMEOUT
    disable_nagle_algorithm = True

    def do_GET(self):
        url = self.server.origin + self.path
        self.server.requests.append(url)
        self.server.scripts.get(url, reply(status=404))(self)

    do_POST = do_GET

    def log_message(self, *_):
        pass


class _Service(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 256

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Repository(_Service):
    """A context that serves HTTPS, and records the `connections` and `requests` it gets."""

    def __init__(self, directory):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.port = self.server_address[1]
        self.origin = f"https://127.0.0.1:{self.port}"
        self.scripts, self.connections, self.requests = {}, [], []
        self._serial = itertools.count()

        self.web_ca, key = pki.Authority(), pki.new_key()
        file = directory / f"repository-{self.port}.pem"
        file.write_bytes(pki.private_pem(key)
                         + pki.pem(self.web_ca.issue_for_loopback(key.public_key())))
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.load_cert_chain(file)

    def finish_request(self, request, client_address):
        self.connections.append(client_address)
        # A client that hangs up, or distrusts us, is often what a test is after.
        with contextlib.suppress(OSError), self._tls.wrap_socket(request, True) as secured:
            super().finish_request(secured, client_address)

    def publish(self, content, url=None):
        """Serves a body or a script, at a URL never used before unless one is given."""
        url = url or f"{self.origin}/{next(self._serial)}.pem"
        self.scripts[url] = content if callable(content) else reply(content)
        return url

    def downloads(self, url):
        return self.requests.count(url)


class _Tunnel(_Handler):
    def do_CONNECT(self):
        self.server.targets.append(self.path)
        with socket.create_connection(self.server.destination) as far, contextlib.suppress(OSError):
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            other_end = {self.connection: far, far: self.connection}
            while ready := select.select(list(other_end), [], [], TIMEOUT)[0]:
                if not (data := ready[0].recv(65536)):
                    break
                other_end[ready[0]].sendall(data)


class Proxy(_Service):
    """A context that records the `targets` asked of it, and connects only to that repository."""

    def __init__(self, repository):
        super().__init__(("127.0.0.1", 0), _Tunnel)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.destination, self.targets = repository.server_address, []


@contextlib.contextmanager
def closed_port():
    """A loopback port that refuses connections, held so that nobody else can take it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]
