"""Running the built programs."""

import json
import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .wait import TIMEOUT

CHECKOUT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("STIRVAULT_BUILD") or CHECKOUT / "build").resolve()
STIRVAULT = BUILD / "stirvault"

SANITIZER_REPORT = re.compile(r"\w+Sanitizer|: runtime error: ")


def environment(**extra):
    """Our environment, less whatever could lead a program to another token or host."""
    kept = {name: value for name, value in os.environ.items()
            if name != "SOFTHSM2_CONF" and not name.lower().endswith("_proxy")}
    if "LD_PRELOAD" in extra:  # AddressSanitizer would refuse to be loaded second
        kept["ASAN_OPTIONS"] = "verify_asan_link_order=0:" + kept.get("ASAN_OPTIONS", "")
    return kept | {name: str(value) for name, value in extra.items()}


def assert_no_sanitizer_report(stderr):
    assert not SANITIZER_REPORT.search(stderr), f"a sanitizer reported:\n{stderr}"


@dataclass
class Output:
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


def run(*command, status=0, env=None, cwd=None):
    """Runs any program to its end, and requires that exit status."""
    command = [str(word) for word in command]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                          errors="replace", timeout=TIMEOUT, env=environment(**env or {}), cwd=cwd)
    assert_no_sanitizer_report(done.stderr)
    assert done.returncode == status, f"{' '.join(command)}\n{done.stdout}{done.stderr}"
    return Output(done.stdout, done.stderr)


def stirvault(*arguments, **options):
    return run(STIRVAULT, *arguments, **options)
