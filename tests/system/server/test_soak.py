"""A tiny soak passes, and each of its checks fails on the fault that it looks for."""

import os
import signal
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest

from harness.programs import BUILD, CHECKOUT

sys.path.append(str(CHECKOUT / "scripts"))

from benchmark import BenchmarkError, usage  # noqa: E402
from benchmark.world import World  # noqa: E402
from soaking import checks  # noqa: E402
from soaking.cases import Deck  # noqa: E402
from soaking.site import Site, Usage  # noqa: E402
from soaking.traffic import Traffic  # noqa: E402


@pytest.fixture
def site():
    with World(BUILD) as world:
        yield Site(world)


def send(site, count=500):
    with closing(Traffic(site.server.port)) as traffic, traffic.flowing(Deck(site), count):
        return traffic.signed


def test_tiny_soak_passes():
    # So short a run never warms up, and AddressSanitizer holds on to freed memory.
    done = subprocess.run([CHECKOUT / "scripts" / "soak", "--build", BUILD, "--requests", "3000",
                           "--rounds", "3", "--growth-mb", "1000"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("3,000 answers")


def test_wrong_verdict_is_noticed(site):
    site.chains["revoked"], site.x5u["revoked"] = site.chains["good"], site.x5u["good"]
    with pytest.raises(BenchmarkError, match="Passed None, not TN-Validation-Failed revoked"):
        send(site)


def test_bad_signatures_and_damaged_records_are_noticed(site):
    (call, identity), (_, other), *_ = signed = send(site)
    site.stop()
    chain = site.lab.directory / "chain.pem"
    with pytest.raises(BenchmarkError, match="when asked for"):
        checks.signatures_verify([(call, other)], chain)
    forged = ".".join(identity.split(".")[:2] + other.split(".")[2:])
    with pytest.raises(BenchmarkError, match="InvalidSignature"):
        checks.signatures_verify([(call, forged)], chain)

    for path in (site.lab.directory / "state" / "audit").glob("custodian-*.jsonl"):
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(line for line in lines if call.origid not in line))
    with pytest.raises(BenchmarkError, match="^1 signatures are not in the audit log"):
        checks.signatures_are_recorded(signed, site.audit_records("custodian"))
    with pytest.raises(BenchmarkError, match="audit verify failed"):
        checks.audit_verifies(site.lab)


def test_restart_is_noticed(site):
    pid = site.custodian("steady")
    assert pid in usage.process_tree(site.server.process.pid)
    with site.causing("token-ready steady"):
        os.kill(pid, signal.SIGKILL)
    with pytest.raises(BenchmarkError, match="lost a process"):
        site.read_usage()


@pytest.mark.parametrize("field", ["memory_mb", "descriptors"])
def test_leak_is_noticed_but_not_warm_up_or_a_peak(field):
    def readings(series):
        return [{"front": replace(Usage(20, 20), **{field: each})} for each in series]

    checks.usage_is_flat(readings([1, *[20] * 14, 90]), 4)
    with pytest.raises(BenchmarkError, match=f"front's {field} grew"):
        checks.usage_is_flat(readings(range(20, 36)), 4)
