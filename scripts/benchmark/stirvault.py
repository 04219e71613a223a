"""stirvault on a lab's SoftHSM token, set to trust the benchmark's CA and repository."""

import json
import re
import subprocess
from pathlib import Path

import yaml

from . import BenchmarkError, pki
from .calls import Call, compact_json
from .repository import Repository
from .server import FRESHNESS_SECONDS, TIMEOUT_SECONDS, Route, Server


def _make_lab(program: Path, lab: Path, roots: Path, repository: Repository) -> Path:
    made = subprocess.run(
        [program, "lab", lab, "--port", "0"],
        capture_output=True, text=True, timeout=TIMEOUT_SECONDS,
    )
    if made.returncode != 0:
        raise BenchmarkError(f"could not make a lab: {made.stderr}")
    with (lab / "roots.pem").open("ab") as lab_roots:
        lab_roots.write(roots.read_bytes())

    file = lab / "stirvault.yaml"
    config = yaml.safe_load(file.read_text())
    config["api"]["freshness"] = FRESHNESS_SECONDS
    config["fetch"] = {
        "allow-addresses": ["127.0.0.1/32"],
        "allow-ports": [repository.port],
        "tls-ca-file": str(repository.ca_file),
    }
    file.write_text(yaml.safe_dump(config))
    return file


class Stirvault(Server):
    name = "stirvault"
    signing = Route("/stir/v1/signing", "application/json", ";info=<")
    verification = Route("/stir/v1/verification", "application/json", '"TN-Validation-Passed"')

    def __init__(self, program: Path, directory: Path, roots: Path, repository: Repository) -> None:
        config = _make_lab(program, directory, roots, repository)
        self.public_key = pki.leaf_key(directory / "chain.pem")
        super().__init__([str(program), "serve", "-c", str(config)], directory / "server.log", {})

    def listening_port(self) -> int | None:
        log = self.log.read_text(errors="replace")
        found = re.search(r'"event":"serving".*"address":"127\.0\.0\.1:(\d+)"', log)
        return int(found[1]) if found else None

    def signing_body(self, call: Call) -> str:
        return compact_json({"signingRequest": call.claims()})

    def identity_in(self, answer: str) -> str:
        return str(json.loads(answer)["signingResponse"]["identity"])

    def verification_body(self, call: Call, identity: str) -> str:
        request = {
            "from": {"tn": call.orig},
            "to": {"tn": [call.dest]},
            "time": call.iat,
            "identity": identity,
        }
        return compact_json({"verificationRequest": request})
