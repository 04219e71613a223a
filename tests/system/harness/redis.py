"""Debian's Redis, as a child of the test on loopback."""

import contextlib
import signal
import socket
import subprocess

from .programs import environment
from .wait import TIMEOUT, wait_for

PATIENT = {"timeout-ms": TIMEOUT * 300}
"""Settings under which a busy machine does not make a node count alone."""


class RedisError(Exception):
    pass


def _read(stream):
    line = stream.readline()
    if not line:
        raise ConnectionError("Redis closed the connection")
    kind, rest = line[:1], line[1:-2]
    if kind == b"-":
        raise RedisError(rest.decode())
    if kind == b"*":
        return [_read(stream) for _ in range(int(rest))]
    if kind == b"$":
        return None if int(rest) < 0 else stream.read(int(rest) + 2)[:-2]
    return int(rest) if kind == b":" else rest.decode()


class Redis(contextlib.ExitStack):
    """A context that serves on entry. It keeps its port when it is killed and started again.

    `lines` are added to its configuration. A `sentinel` is one of Redis's own.
    """

    def __init__(self, directory, *lines, password=None, host="127.0.0.1", port=0, sentinel=False):
        super().__init__()
        directory.mkdir()
        self.directory, self.password, self.host = directory, password, host
        # A socket that is bound but not listening keeps others off the port, yet not the daemon.
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((host, port))
        self.port = holder.getsockname()[1]
        self.url = f"redis://{host}:{self.port}"
        self._options = ["--sentinel"] if sentinel else []
        usual = [] if sentinel else ['save ""', "repl-diskless-sync-delay 0"]
        secret = [f"requirepass {password}", f"masterauth {password}"] if password else []
        (directory / "redis.conf").write_text("\n".join(
            [f"bind {host}", f"port {self.port}", *usual, *secret, *lines, ""]))

    def __enter__(self):
        self.start()
        return self

    def start(self):
        with open(self.directory / "log", "ab") as log:
            self.process = subprocess.Popen(
                ["redis-server", self.directory / "redis.conf", *self._options], cwd=self.directory,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment())
        self.callback(self.kill)

        def answers():
            assert self.process.poll() is None, (self.directory / "log").read_text()
            with contextlib.suppress(ConnectionError, RedisError):
                return self.command("PING")

        wait_for(answers, "Redis to answer")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def command(self, *words):
        """The reply, over a connection of its own."""
        with socket.create_connection((self.host, self.port), TIMEOUT) as connection:
            with connection.makefile("rb") as stream:
                for each in [("AUTH", self.password), words] if self.password else [words]:
                    parts = [w if isinstance(w, bytes) else str(w).encode() for w in each]
                    connection.sendall(b"*%d\r\n" % len(parts) + b"".join(
                        b"$%d\r\n%s\r\n" % (len(part), part) for part in parts))
                    reply = _read(stream)
        return reply

    def settings(self, lab):
        """The members of `replay` that lead that lab here."""
        if not self.password:
            return {"redis": self.url}
        (lab.directory / "redis-password").write_text(self.password + "\n")
        (lab.directory / "redis-password").chmod(0o600)
        return {"redis": self.url, "password-file": "redis-password"}
