"""stirvault on a lab's SoftHSM token, with auditing and a client's policy in force."""

import hashlib
import json
import re
import secrets
import subprocess
from pathlib import Path
from typing import Any

import yaml

from . import BenchmarkError, pki
from .calls import CALLERS, Call, compact_json
from .process import TIMEOUT_SECONDS
from .repository import Repository
from .server import FRESHNESS_SECONDS, Route, Server


class Lab:
    """A `stirvault lab` that also trusts `root`. Change `config` before serving it."""

    def __init__(self, build: Path, directory: Path, root: pki.Holder, site: Repository) -> None:
        self.program = build / "stirvault"
        self.fault_module = build / "tests" / "libfault-pkcs11.so"
        self.memory_module = build / "tests" / "libmemory-pkcs11.so"
        self.directory = directory
        made = self.run("lab", str(directory), "--port", "0")
        if made.returncode != 0:
            raise BenchmarkError(f"could not make a lab: {made.stderr}")
        with (directory / "roots.pem").open("ab") as roots:
            roots.write(root.pem)

        self.file = directory / "stirvault.yaml"
        self.log = directory / "server.log"
        self.config: dict[str, Any] = yaml.safe_load(self.file.read_text())
        self.token: dict[str, Any] = self.config["tokens"][0]
        self.softhsm_module: str = self.token["module"]
        self.config["api"]["freshness"] = FRESHNESS_SECONDS
        self.config["fetch"] = {"allow-addresses": ["127.0.0.1/32"], "allow-ports": [site.port],
                                "tls-ca-file": str(site.ca_file), "timeout-ms": 20_000}
        self.config["clients"] = []
        self.authorization = self.add_client("sbc", "atis")

    def run(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([self.program, *arguments], capture_output=True, text=True,
                              timeout=10 * TIMEOUT_SECONDS)

    def add_client(self, name: str, dialect: str) -> str:
        """Returns its Authorization value."""
        secret = secrets.token_urlsafe(32)
        self.config["clients"].append({
            "name": name, "bearer-sha256": hashlib.sha256(secret.encode()).hexdigest(),
            "dialect": dialect, "max-attest": "A", "numbers": [f"{CALLERS[0]}-{CALLERS[-1]}"]})
        return f"Bearer {secret}"

    def use_memory_token(self, chain: pki.Chain) -> None:
        """Signs with the key of that chain, on the stand-in token that costs only its ECDSA."""
        key_file = self.directory / "memory-key.pem"
        key_file.write_bytes(chain.leaf.key_pem)
        (self.directory / "chain.pem").write_bytes(chain.pem)
        self.token["module"] = str(self.memory_module)
        self.token["environment"]["MEMORY_PKCS11_KEY"] = str(key_file)

    def load_crl(self, crl: pki.Crl) -> None:
        self.config["trust"] |= {"pa-roots": "pa.pem", "crl-signer": "signer.pem", "crl": ["crl"]}
        for name, content in ("pa.pem", crl.root), ("signer.pem", crl.signer), ("crl", crl.der):
            (self.directory / name).write_bytes(content)

    def save(self) -> str:
        self.file.write_text(yaml.safe_dump(self.config))
        return str(self.file)


class Stirvault(Server):
    name = "stirvault"
    signing = Route("/stir/v1/signing", "application/json", ";info=<")
    verification = Route("/stir/v1/verification", "application/json", '"TN-Validation-Passed"')

    def __init__(self, lab: Lab) -> None:
        self.public_key = pki.leaf_key(lab.directory / "chain.pem")
        self.authorization = lab.authorization
        command = [str(lab.program), "serve", "-c", lab.save()]
        super().__init__(command, lab.log, {}, self._announced_port)
        self.port = self._announced_port()

    def _announced_port(self) -> int:
        log = self.log.read_text(errors="replace")
        found = re.search(r'"event":"serving".*"address":"127\.0\.0\.1:(\d+)"', log)
        return int(found[1]) if found else 0

    def redirect_port(self) -> int:
        """That of its first SIP listener."""
        log = self.log.read_text(errors="replace")
        found = re.search(r'"event":"serving".*"redirect":"127\.0\.0\.1:(\d+)', log)
        if not found:
            raise self.failure("announced no SIP listener")
        return int(found[1])

    def signing_body(self, call: Call) -> str:
        return compact_json({"signingRequest": call.claims()})

    def identity_in(self, answer: str) -> str:
        return str(json.loads(answer)["signingResponse"]["identity"])

    def verification_body(self, call: Call, identity: str) -> str:
        return compact_json({"verificationRequest": call.signalled() | {"identity": identity}})
