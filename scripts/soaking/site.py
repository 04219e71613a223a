"""The server under test, with its key on two faulty tokens.

The custodian of `steady` recovers from its faults in place, so its memory has the whole soak to
grow in. That of `victim` keeps being lost. Between them, no request need ever fail.
"""

import json
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from benchmark import pki, usage
from benchmark.world import World

from .device import Device

SWITCH_ADDRESS = "127.0.0.2"
SERVICES = ("signing", "verification")


@dataclass(frozen=True)
class Usage:
    memory_mb: float
    descriptors: int


class Site:
    def __init__(self, world: World) -> None:
        self.lab = lab = world.new_lab()
        self.authorization = {"atis": lab.authorization, "sip": lab.authorization,
                              "3gpp": lab.add_client("sbc-3gpp", "3gpp")}
        lab.config["clients"].append({"name": "switch", "addresses": [SWITCH_ADDRESS],
                                      "max-attest": "A",
                                      "numbers": list(lab.config["clients"][0]["numbers"])})
        lab.config["redirect"] = [{"listen": "127.0.0.1:0", "service": each} for each in SERVICES]
        self.chains = {"good": world.carrier, "revoked": world.carrier.with_new_leaf(),
                       "untrusted": pki.shaken_chain("Untrusted")}
        self.x5u = {name: world.repository.publish(each) for name, each in self.chains.items()}
        lab.load_crl(pki.crl(self.chains["revoked"].leaf, 100))

        # A busy machine must not turn into a failed request.
        lab.config["api"]["deadline-ms"] = 50_000
        lab.config["credentials"][0]["tokens"] = ["steady", "victim"]
        lab.config["tokens"] = []
        self.steady = self._add_token("steady", timeout_ms=20_000)
        self.victim = self._add_token("victim", timeout_ms=1000)

        self.server = world.serve(lab)
        self._log = world.enter_context(self.server.log.open("rb"))
        self._events: Counter[str] = Counter()
        self.server.wait_until(lambda: self._count("token-ready victim"), "reach its tokens")
        self.server.wait_until(lambda: self._count("token-ready steady"), "reach its tokens")
        self._lasting = self._lasting_processes()

    def _add_token(self, name: str, timeout_ms: int) -> Device:
        """Copies the lab's token."""
        home = self.lab.directory / name
        shutil.copytree(self.lab.directory / "tokens", home / "tokens")
        (home / "softhsm2.conf").write_text(f"directories.tokendir = {home / 'tokens'}\n")
        self.lab.config["tokens"].append(self.lab.token | {
            "name": name, "module": str(self.lab.fault_module), "processes": 1,
            "timeout-ms": timeout_ms, "setup-timeout-ms": 20_000, "probe-interval-ms": 200,
            "environment": {"SOFTHSM2_CONF": str(home / "softhsm2.conf"),
                            "FAULT_PKCS11_CONTROL": str(home / "faults")}})
        return Device(home / "faults")

    def _count(self, event: str) -> int:
        """How often the service log has had "EVENT", or "EVENT TOKEN"."""
        lines, _, unfinished = self._log.read().rpartition(b"\n")
        self._log.seek(-len(unfinished), 1)
        for line in lines.splitlines():
            if line.startswith(b"{"):
                entry = json.loads(line)
                self._events.update([entry["event"], f"{entry['event']} {entry.get('token')}"])
        return self._events[event]

    @contextmanager
    def causing(self, event: str) -> Iterator[None]:
        """Waits, at the end of the block, until the service log has that event once more."""
        before = self._count(event)
        yield
        self.server.wait_until(lambda: self._count(event) > before, f"log {event}")

    def redirect_ports(self) -> dict[str, int]:
        """By service."""
        line = next(each for each in self.server.log.read_text().splitlines()
                    if '"event":"serving"' in each)
        ports = (int(each.rpartition(":")[2]) for each in json.loads(line)["redirect"].split())
        return dict(zip(SERVICES, ports))

    def audit_records(self, writer: str) -> Iterator[dict[str, Any]]:
        for path in sorted((self.lab.directory / "state" / "audit").glob(f"{writer}-*.jsonl")):
            with path.open("rb") as file:
                yield from (json.loads(line) for line in file if line.endswith(b"\n"))

    def custodian(self, token: str) -> int:
        """Its pid."""
        starts = [record for record in self.audit_records("supervisor")
                  if record["event"] == "custodian-start" and record["token"] == token]
        return int(starts[-1]["pid"])

    def _lasting_processes(self) -> dict[str, int]:
        supervisor = self.server.process.pid
        [front] = (pid for pid in usage.process_tree(supervisor)
                   if usage.program(pid) == "stirvault-front")
        return {"supervisor": supervisor, "front": front, "custodian": self.custodian("steady")}

    def read_usage(self) -> dict[str, Usage]:
        # A restart would hide both a crash and a leak.
        if (now := self._lasting_processes()) != self._lasting:
            raise self.server.failure(f"lost a process: it had {self._lasting} and has {now}")
        return {name: Usage(usage.resident_mb(pid), usage.descriptors(pid))
                for name, pid in self._lasting.items()}

    def stop(self) -> None:
        self.server.close()
        if self.server.process.returncode != 0:
            raise self.server.failure(f"exited with status {self.server.process.returncode}")
