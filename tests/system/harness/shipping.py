"""A node that has only its files, its shipper, and a relay that stands before the warehouse."""

import contextlib
import functools
import http.client
import http.server
import json
import ssl
import subprocess
import threading
from pathlib import Path

import yaml

from . import audit, programs
from .daemons import Daemon
from .wait import TIMEOUT, wait_for

CHAIN = "custodian-a-1"


def compress(file):
    programs.run("zstd", "-q", "--rm", file)
    return file.with_name(file.name + ".zst")


class Node:
    def __init__(self, directory, clickhouse, **settings):
        directory.mkdir(exist_ok=True)
        self.directory, self.clickhouse = directory, clickhouse
        self.log = directory / "state" / "audit"
        self.warehouse = clickhouse.settings("east") | settings
        self.config = {"state-dir": "state", "audit": {"warehouse": self.warehouse}}

    def chain(self, signatures=0, name=CHAIN):
        chain = audit.Chain(self.log, name)
        for _ in range(signatures):
            chain.sign(self.directory.name)
        return chain

    def save(self):
        (self.directory / "stirvault.yaml").write_text(yaml.safe_dump(self.config))
        return self.directory / "stirvault.yaml"

    def ship(self, status=0):
        output = programs.stirvault("audit", "ship", "-c", self.save(), status=status)
        assert self.clickhouse.password not in output.stdout + output.stderr
        return output

    def lines(self):
        return sorted(line for file in audit.files(self.log) for line in audit.lines(file))

    def table(self, name="audit_records"):
        return f"{self.warehouse['database']}.{name}"

    def shipped(self, name="audit_records"):
        rows = self.clickhouse.run(f"SELECT hex(record) FROM {self.table(name)}")
        return sorted(bytes.fromhex(row) for row in rows.decode().splitlines())

    def prepare(self):
        """Makes the tables, and keeps merges from hiding a row that came twice."""
        self.log.mkdir(parents=True)
        self.ship()
        self.clickhouse.run("SYSTEM STOP MERGES")
        return self


class Shipper(contextlib.AbstractContextManager):
    """A running `audit ship`, which is killed on exit."""

    def __init__(self, config_file, *options):
        self._log = config_file.with_name(f"ship-{id(self)}.log")
        with open(self._log, "wb") as log:
            self.process = subprocess.Popen(
                [programs.STIRVAULT, "audit", "ship", "-c", config_file, *options],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=programs.environment())

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        programs.assert_no_sanitizer_report(self._log.read_text())

    def events(self):
        return [json.loads(line)["event"] for line in self._log.read_text().split("\n")[:-1]]

    def wait_for_event(self, event):
        wait_for(lambda: event in self.events(), event)

    def has_socket(self):
        return any(each.is_socket() for each in Path(f"/proc/{self.process.pid}/fd").iterdir())

    def stop(self):
        self.process.terminate()
        return self.process.wait(TIMEOUT)


class Relay(Daemon):
    """A context that serves HTTPS. `on_insert(forward)` gives the answer to the next INSERT."""

    def __init__(self, directory, clickhouse):
        super().__init__(directory)
        self.clickhouse, self.on_insert = clickhouse, None

    def __enter__(self):
        relay = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status, answer = relay._answer(self.path, body, dict(self.headers))
                with contextlib.suppress(OSError):
                    self.send_response_only(status)
                    self.send_header("Content-Length", str(len(answer)))
                    self.end_headers()
                    self.wfile.write(answer)

        server = self.enter_context(
            http.server.ThreadingHTTPServer(("127.0.0.1", self.port), Handler))
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.directory / "chain.pem", self.directory / "key.pem")
        server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        self.callback(server.shutdown)
        return self

    def post(self, path, body, headers):
        """The warehouse's own status and answer."""
        with contextlib.closing(http.client.HTTPConnection(
                "127.0.0.1", self.clickhouse.port, timeout=TIMEOUT)) as connection:
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            return response.status, response.read()

    def _answer(self, path, body, headers):
        forward = functools.partial(self.post, path, body, headers)
        if "INSERT" in path and self.on_insert:
            hook, self.on_insert = self.on_insert, None
            return hook(forward)
        return forward()
