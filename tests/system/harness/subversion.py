"""A server whose front is in the wrong hands, and what that front asks a custodian to sign."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from . import atis, wire
from .lab import X5U
from .passport import Passport, canonical
from .programs import BUILD
from .wait import TIMEOUT

HEADER = {"alg": "ES256", "ppt": "shaken", "typ": "passport", "x5u": X5U}


@contextlib.contextmanager
def subverted(lab, **limits):
    lab.credential |= limits or {"max-attest": "B", "numbers": [atis.CALLER], "types": ["shaken"]}
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        for program in ("stirvault", "stirvault-supervisor", "stirvault-custodian"):
            shutil.copy(BUILD / program, directory)
        front = wire.StandIn(directory, TIMEOUT)
        with front.socket:
            server = lab.serve(program=directory / "stirvault")
            yield front
        server.stop()


def signing_input(header=HEADER, payload=None, **changes):
    payload = payload or canonical(atis.claims(**{"attest": "B"} | changes))
    return Passport(canonical(header), payload).signing_input.encode()
