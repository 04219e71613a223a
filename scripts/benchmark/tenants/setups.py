"""The tokens that are measured, and the servers that each needs."""

import shutil
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from soaking.device import Device

from ..stirvault import Lab
from ..trials import SLOW_LATENCY_US
from ..world import World
from . import scenarios
from .figures import Readings
from .node import Node
from .roster import Roster
from .scenarios import DROPS, SCENARIOS, Scenario, Site
from .stock import Stock

TITLES = {"softhsm": "SoftHSM", "slow": f"{SLOW_LATENCY_US / 1000:g} ms token"}


def _put_behind_fault_module(lab: Lab, latency_us: int) -> Device:
    control_file = lab.directory / "faults"
    device = Device(control_file)
    device["latency_us"] = latency_us
    lab.token["module"] = str(lab.fault_module)
    lab.token["environment"]["FAULT_PKCS11_CONTROL"] = str(control_file)
    return device


def _run(scenario: Scenario, site: Site) -> Readings:
    readings = scenario(site)
    for figure, value in readings.items():
        print(f"  {figure.title}: {figure.show(value)}", file=sys.stderr)
    return readings


@dataclass(frozen=True)
class Bench:
    world: World
    stock: Stock
    rate: int
    seconds: int
    logs: Path | None

    def _serve(self, name: str, latency_us: int | None, chosen: list[str]) -> Readings:
        """One server's life. With no latency, not even 0, it has SoftHSM's own module."""
        print(f"serving {name}", file=sys.stderr)
        lab = self.world.new_lab()
        self.stock.install(lab)
        roster = Roster(lab, self.world.carrier, self.stock.keys)
        device = None if latency_us is None else _put_behind_fault_module(lab, latency_us)
        steps = [scenarios.start, *(SCENARIOS[each] for each in chosen), scenarios.memory]
        try:
            with closing(Node(lab)) as node:
                site = Site(node, roster, device, self.rate, self.seconds)
                return {figure: value for step in steps
                        for figure, value in _run(step, site).items()}
        finally:
            if self.logs and lab.log.exists():
                shutil.copy(lab.log, self.logs / f"{name}.log")

    def _softhsm(self, chosen: list[str]) -> Readings:
        """Only the fault module drops anything, so those scenarios have a server of their own."""
        readings = self._serve("softhsm", None, [name for name in chosen if name not in DROPS])
        if drops := [name for name in chosen if name in DROPS]:
            for figure, value in self._serve("softhsm-drops", 0, drops).items():
                # Both have a start and a memory, of which the worse counts.
                readings[figure] = max(value, readings.get(figure, value))
        return readings

    def measure(self, setup: str, chosen: list[str]) -> Readings:
        if setup == "softhsm":
            return self._softhsm(chosen)
        return self._serve(setup, SLOW_LATENCY_US, chosen)
