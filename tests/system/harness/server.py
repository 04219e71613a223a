"""A running `stirvault serve`."""

import contextlib
import json
import os
import signal
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from . import programs
from .client import Api, Connection
from .wait import TIMEOUT, wait_for


class Server(Api):
    """A context that is serving on entry, and on exit must stop cleanly at SIGTERM.

    Each request made through it has a connection of its own, so threads may share it.
    """

    def __init__(self, config_file, *, program=programs.STIRVAULT, env=None, **popen_options):
        descriptor, name = tempfile.mkstemp(".log", "serve-", config_file.parent)
        self._log_file = Path(name)
        with open(descriptor, "ab") as log:
            self.process = subprocess.Popen(
                [program, "serve", "-c", config_file], stdin=subprocess.DEVNULL, stderr=log,
                env=programs.environment(**env or {}), cwd="/", start_new_session=True,
                **popen_options)

    def __enter__(self):
        try:
            host, _, port = self.wait_for_event("serving")["address"].rpartition(":")
        except BaseException:
            self._kill()
            raise
        self.address = (host.strip("[]"), int(port))
        return self

    def __exit__(self, *_):
        try:
            self.stop()
        finally:
            print(self.stderr)  # pytest shows it if the test failed

    def signal(self, number):
        self.process.send_signal(number)

    def stop(self):
        self.signal(signal.SIGTERM)
        self.wait_for_exit()

    def wait_for_exit(self):
        try:
            status = self.process.wait(TIMEOUT)
        finally:
            self._kill()
        programs.assert_no_sanitizer_report(self.stderr)
        assert status == 0, self.stderr

    def _kill(self):
        if self.process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    @property
    def stderr(self):
        return self._log_file.read_text(errors="replace")

    def events(self, event, **fields):
        """The log lines so far of that event which have those fields."""
        whole_lines = self.stderr.split("\n")[:-1]
        records = [json.loads(line) for line in whole_lines if line.startswith("{")]
        return [each for each in records if (fields | {"event": event}).items() <= each.items()]

    def wait_for_event(self, event, **fields):
        """The latest such log line, once there is one."""
        def logged():
            running = self.process.poll() is None
            found = self.events(event, **fields)
            assert found or running, f"exit {self.process.returncode}:\n{self.stderr}"
            return found

        return wait_for(logged, f"the event {event} {fields}")[-1]

    def hang_up(self, outcome="reloaded"):
        """Sends SIGHUP, and waits for that outcome."""
        before = len(self.events(outcome))
        self.signal(signal.SIGHUP)
        wait_for(lambda: len(self.events(outcome)) > before, outcome)

    def why_refused(self, response):
        """What the log says of that response."""
        return self.wait_for_event("request-failed", request_id=response.request_id)

    def child(self, kind, **fields):
        """The process id of the latest "front" or "custodian"."""
        return self.wait_for_event("child-started", child=kind, **fields)["pid"]

    def connect(self, **options):
        return Connection(self.address, **options)

    def request(self, method, path, body=None, headers=None):
        with self.connect() as connection:
            return connection.request(method, path, body, headers)

    def in_parallel(self, clients, work):
        """Runs `work(connection, index)` on that many threads, and returns their results."""
        def client(index):
            with self.connect() as connection:
                return work(connection, index)

        with ThreadPoolExecutor(clients) as pool:
            return list(pool.map(client, range(clients)))
