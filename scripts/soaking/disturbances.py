"""What is done to the server under load. Each returns once it has had its effect and is mended."""

import os
import signal
from collections.abc import Callable

from benchmark import usage

from .site import Site

UNKNOWN_VENDOR_CODE = 0x80000384


def reload(site: Site) -> None:
    site.lab.config["clients"][0]["name"] = f"sbc-{os.urandom(4).hex()}"
    site.lab.save()
    with site.causing("reloaded"):
        site.server.process.send_signal(signal.SIGHUP)


def reload_bad_file(site: Site) -> None:
    with site.lab.file.open("a") as file:
        file.write("no-such-key: 1\n")
    with site.causing("reload-failed"):
        site.server.process.send_signal(signal.SIGHUP)
    site.lab.save()


def _await_rise(site: Site, counter: str, before: int) -> None:
    site.server.wait_until(lambda: site.steady[counter] > before, f"add to the token's {counter}")


def _steady_suffers(event: str, remedy: str) -> Callable[[Site], None]:
    def disturb(site: Site) -> None:
        before = site.steady[f"{remedy}.calls"]
        site.steady[event] += 1
        _await_rise(site, f"{remedy}.calls", before)
        _await_rise(site, "signatures", site.steady["signatures"])

    return disturb


def vendor_error(site: Site) -> None:
    site.steady["C_Sign.code"] = UNKNOWN_VENDOR_CODE
    site.steady["C_Sign.failures"] = 1
    site.server.wait_until(lambda: not site.steady["C_Sign.failures"], "try to sign")
    _await_rise(site, "signatures", site.steady["signatures"])


def remove_token(site: Site) -> None:
    with site.causing("token-down victim"):
        site.victim["absent"] = 1
        site.victim["drop_sessions"] += 1
    with site.causing("token-ready victim"):
        site.victim["absent"] = 0


def _victim_suffers(cell: str) -> Callable[[Site], None]:
    def disturb(site: Site) -> None:
        before = site.custodian("victim")
        with site.causing("token-ready victim"):
            site.victim[cell] = 1
        site.server.wait_until(lambda: site.custodian("victim") != before, "replace a custodian")

    return disturb


def kill_custodian(site: Site) -> None:
    pid = site.custodian("victim")
    if pid not in usage.process_tree(site.server.process.pid):
        raise site.server.failure("lost a custodian unprovoked")
    with site.causing("token-ready victim"):
        os.kill(pid, signal.SIGKILL)


# Neighbours affect different tokens where they can, so that each has time to settle.
DISTURBANCES = [
    kill_custodian,
    reload,
    _steady_suffers("drop_sessions", "C_OpenSession"),
    _steady_suffers("drop_login", "C_Login"),
    _victim_suffers("C_Sign.late_crashes"),
    reload_bad_file,
    _steady_suffers("drop_handles", "C_FindObjects"),
    _victim_suffers("C_Sign.hangs"),
    _steady_suffers("drop_initialisation", "C_Initialize"),
    vendor_error,
    remove_token,
]
