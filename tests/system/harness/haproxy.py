"""Debian's HAProxy, running conf/haproxy.cfg unchanged, and the nodes behind it."""

import contextlib
import copy
import csv
import grp
import os
import pwd
import signal
import socket
import subprocess

import yaml

from .client import Api, Connection
from .programs import CHECKOUT, environment
from .server import Server
from .wait import TIMEOUT, wait_for

BACKENDS = ("signing", "verification")


def _hold_port(lab):
    """A socket that is bound but not listening keeps others off the port, yet not the server."""
    holder = lab.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return "%s:%d" % holder.getsockname()


class Node:
    """A server of the lab's present configuration, with a state and lasting ports of its own."""

    def __init__(self, lab, name, **sections):
        self.name = name
        self.listen, self.admin = _hold_port(lab), _hold_port(lab)
        config = copy.deepcopy(lab.config) | sections | {"state-dir": f"state-{name}"}
        config["api"]["listen"] = self.listen
        config["admin"] = {"listen": self.admin}
        self.audit_directory = lab.directory / config["state-dir"] / "audit"
        self.config_file = lab.directory / f"{name}.yaml"
        self.config_file.write_text(yaml.safe_dump(config))
        self.server, self._pids = None, []
        lab.callback(self.stop)
        self.start()

    def start(self):
        self.server = Server(self.config_file).__enter__()

    def stop(self):
        server, self.server = self.server, None
        if server:
            server.__exit__()

    def _signal(self, number):
        for pid in self._pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def freeze(self):
        """Stops all its processes. The kernel goes on accepting their connections."""
        server = self.server
        self._pids = [server.process.pid, server.child("front"), server.child("custodian")]
        self._signal(signal.SIGSTOP)

    def kill(self):
        """Ends all its processes at once, as the loss of its host would."""
        self.freeze()
        self._signal(signal.SIGKILL)
        server, self.server = self.server, None
        server.process.wait()


class Haproxy(contextlib.ExitStack, Api):
    """A context that balances two nodes. It listens on sockets that it inherits."""

    def __init__(self, a, b, credential):
        super().__init__()
        self._settings = {"STIRVAULT_NODE_A": a.listen, "STIRVAULT_NODE_B": b.listen,
                          "STIRVAULT_CREDENTIAL": credential,
                          "HAPROXY_ACCOUNT": pwd.getpwuid(os.getuid()).pw_name,
                          "HAPROXY_ACCOUNT_GROUP": grp.getgrgid(os.getgid()).gr_name}

    def __enter__(self):
        with socket.create_server(("127.0.0.1", 0)) as api, \
                socket.create_server(("127.0.0.1", 0)) as stats:
            self.address, self._stats_address = api.getsockname(), stats.getsockname()
            process = self.process = subprocess.Popen(
                ["/usr/sbin/haproxy", "-db", "-dW", "-f", CHECKOUT / "conf" / "haproxy.cfg"],
                stdin=subprocess.DEVNULL, pass_fds=[api.fileno(), stats.fileno()],
                env=environment(STIRVAULT_BIND=f"fd@{api.fileno()}",
                                HAPROXY_STATS=f"fd@{stats.fileno()}", **self._settings))
        self.callback(process.wait)
        self.callback(process.kill)
        return self

    def stat(self, backend, server):
        """That row of `show stat`."""
        with socket.create_connection(self._stats_address, TIMEOUT) as stats:
            stats.sendall(b"show stat\n")
            with stats.makefile() as text:
                rows = {(row["# pxname"], row["svname"]): row for row in csv.DictReader(text)}
        return rows[backend, server]

    def wait_until(self, node, status, backends=BACKENDS):
        """Waits until checks have found the node "UP" or "DOWN"."""
        wait_for(lambda: all(self.stat(each, node.name)["status"] == status for each in backends),
                 f"{node.name} to be {status}")

    def connect(self, **options):
        return Connection(self.address, **options)

    def request(self, method, path, body=None, headers=None):
        with self.connect() as connection:
            return connection.request(method, path, body, headers)
