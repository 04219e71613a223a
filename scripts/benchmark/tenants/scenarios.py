"""What is done to the server, and the figures that come of each."""

import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus

from soaking.device import Device

from .. import usage
from . import softhsm, traffic
from .figures import COUNT, MEGABYTES, MILLISECONDS, SECONDS, Figure, Readings
from .node import Answer, Node
from .roster import Roster

NONE = ("at most", 0)


@dataclass(frozen=True)
class Site:
    node: Node
    roster: Roster
    device: Device | None
    """The fault module's controls, if the token is behind it."""
    rate: int
    seconds: int
    """The least time for which traffic goes on after a fault."""


Scenario = Callable[[Site], Readings]


def _tallied(title: str, tally: traffic.Tally, whose: str = "") -> Readings:
    return {Figure(f"{title}: {whose}requests", COUNT): tally.made,
            Figure(f"{title}: {whose}requests that failed", COUNT, NONE): tally.failed,
            Figure(f"{title}: {whose}longest wait", MILLISECONDS): tally.longest_ms}


def _coming_up(site: Site, title: str, since: float) -> Readings:
    # The last in the file has the longest wait, if keys are proved in order.
    signed_at = site.node.await_signature(site.roster.tenants[-1])
    ready_at = site.node.await_readiness()
    return {Figure(f"{title}: first signature", SECONDS, ("at most", 5)): signed_at - since,
            Figure(f"{title}: ready", SECONDS): ready_at - since}


def start(site: Site) -> Readings:
    return _coming_up(site, "Start", site.node.started_at)


def crash(site: Site) -> Readings:
    custodian = site.node.custodian()
    killed_at = time.monotonic()
    os.kill(custodian, signal.SIGKILL)
    site.node.wait_until(lambda: not os.path.exists(f"/proc/{custodian}"), "reap its custodian")
    return _coming_up(site, "Custodian killed", killed_at)


def change(site: Site) -> Readings:
    node, (*others, old) = site.node, site.roster.tenants
    # Made only now, so that the server cannot have seen it as it started.
    label = f"{old.label}-next"
    with softhsm.logged_in(node.lab) as token:
        new = site.roster.change_key(old, label, softhsm.public_key(token.generate(label)))
    node.lab.save()

    def has_changed(answer: Answer) -> bool:
        x5u = node.x5u_in(answer)
        if x5u:
            node.check(answer, old if x5u == old.x5u else new)
        return x5u == new.x5u

    custodian = node.custodian()
    with traffic.flowing(node, others, site.rate) as tally, node.reloading() as sent_at:
        changed_at = node.ask_until(new, has_changed, "sign with the new key").received_at
    node.await_readiness()
    title = "Credential changed"
    return {Figure(f"{title}: new x5u signed", SECONDS, ("at most", 2)): changed_at - sent_at,
            Figure(f"{title}: custodians replaced", COUNT, NONE): node.custodian() != custodian,
            **_tallied(title, tally, "others' ")}


def removal(site: Site) -> Readings:
    node, tenant = site.node, site.roster.tenants[-1]
    node.await_signature(tenant)
    site.roster.remove_client(tenant)
    node.lab.save()
    with node.reloading() as sent_at:
        refusal = node.ask_until(tenant, lambda answer: answer.status == HTTPStatus.UNAUTHORIZED,
                                 "refuse a removed client")
    node.await_readiness()
    figure = Figure("Client removed: refused", SECONDS, ("at most", 1))
    return {figure: refusal.received_at - sent_at}


def _dropping(title: str, event: str, remedy: str) -> Scenario:
    def scenario(site: Site) -> Readings:
        node, device, counter = site.node, site.device, f"{remedy}.calls"
        assert device
        with traffic.flowing(node, site.roster.tenants, site.rate) as tally:
            before = device[counter]
            device[event] += 1
            time.sleep(site.seconds)
            # A fault that never reached the server would fail no request either.
            node.wait_until(lambda: device and device[counter] > before, f"call {remedy}")
            # Readiness alone is not enough: it holds while requests wait for a recovery.
            node.await_signature(site.roster.tenants[-1])
            node.await_readiness()
        return _tallied(title, tally)

    return scenario


def deletion(site: Site) -> Readings:
    """The server is never ready again."""
    node, others = site.node, site.roster.tenants
    victim = others.pop(len(others) // 2)
    node.await_signature(victim)
    with softhsm.logged_in(node.lab) as token:
        halves = token.find(victim.label)
        with traffic.flowing(node, others, site.rate) as tally:
            token.destroy(halves)
            node.ask_until(victim, lambda answer: not answer.is_signed, "miss a deleted key")
            # Its owner goes on calling, and each call may send the server looking for the key.
            until = time.monotonic() + site.seconds
            node.ask_until(victim, lambda answer: answer.received_at > until, "answer")
            node.await_signature(others[-1])
    return _tallied("Key deleted", tally, "others' ")


def memory(site: Site) -> Readings:
    processes, target = site.node.processes(), ("under", 100)
    readings = {Figure("Memory: RSS", MEGABYTES, target): sum(map(usage.resident_mb, processes))}
    with suppress(PermissionError):
        proportional = sum(map(usage.proportional_mb, processes))
        readings[Figure("Memory: PSS", MEGABYTES, target)] = proportional
    return readings


DROPS = {
    "sessions": _dropping("Sessions dropped", "drop_sessions", "C_OpenSession"),
    "login": _dropping("Login dropped", "drop_login", "C_Login"),
    "handles": _dropping("Handles dropped", "drop_handles", "C_FindObjects"),
}
# In the order in which they run, between `start` and `memory`.
SCENARIOS: dict[str, Scenario] = {
    "crash": crash, "change": change, "removal": removal, **DROPS, "deletion": deletion}
