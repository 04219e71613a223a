"""The life of a server's process."""

import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from . import BenchmarkError

TIMEOUT_SECONDS = 60


def free_port() -> int:
    """For servers that would accept port 0, but not say which port they got."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """Serves from the end of construction until close()."""

    name: str
    patience_seconds = TIMEOUT_SECONDS

    def __init__(self, command: list[str], log: Path, environment: Mapping[str, str],
                 has_started: Callable[[], object]) -> None:
        self.log = log
        # A proxy would take the x5u downloads off loopback.
        inherited = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        self.started_at = time.monotonic()
        with log.open("wb") as stderr:
            # secsipidx prints two lines a request, which must not cost it a file write.
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=stderr,
                env={**inherited, **environment}, start_new_session=True,
            )
        try:
            self.wait_until(has_started, "start")
        except BaseException:
            self.close()
            raise

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + self.patience_seconds
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise self.failure(f"did not {what}")
            time.sleep(0.02)

    def failure(self, what: str) -> BenchmarkError:
        tail = self.log.read_text(errors="replace").splitlines()[-10:]
        return BenchmarkError("\n".join([f"{self.name} {what}", *tail]))

    def close(self) -> None:
        if self.process.returncode is not None:
            return
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(TIMEOUT_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
