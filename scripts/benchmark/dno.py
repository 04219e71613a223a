"""Measures a server with a large do-not-originate list: loading, memory, a reload under load, and
the rate against no list. Run it as root, who alone may read the front's memory. Exits 3 if a target
is missed, and 1 with no results if an answer is wrong.
"""

import base64
import json
import os
import random
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path
from statistics import median

from . import BenchmarkError, calls, command, report, usage, wrk
from .process import TIMEOUT_SECONDS
from .server import Route
from .stirvault import Lab, Stirvault
from .world import World

TARGET_SECONDS = 10
TARGET_MB = 300
TARGET_RATIO = 0.95
TARGET_MISSED = 3
# Above calls.CALLERS, so that none of those is listed.
LISTED = range(12_200_000_000, 20_000_000_000)
BATCH = 100_000
CONNECTIONS = 16

Row = tuple[str, str, str, bool]


def write_list(file: Path, entries: int, seed: int) -> str:
    """In no order. Returns one of them."""
    chance = random.Random(seed)
    with file.open("w") as out:
        for done in range(0, entries, BATCH):
            batch = chance.choices(LISTED, k=min(BATCH, entries - done))
            out.write("\n".join(map(str, batch)) + "\n")
    return str(batch[-1])


def memory_mb(pids: list[int]) -> float:
    """Each list counts whole and once, mapped or not, beside the PSS of all else."""
    lists, rest_kb = {}, 0
    for pid in pids:
        with suppress(FileNotFoundError, ProcessLookupError):
            for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines():
                name, value = line.split()[:2]
                rest_kb += int(value) if name in ("Pss_Anon:", "Pss_File:") else 0
        for descriptor in Path(f"/proc/{pid}/fd").glob("*"):
            with suppress(FileNotFoundError, ProcessLookupError):
                if os.readlink(descriptor).startswith("/memfd:"):
                    status = descriptor.stat()
                    lists[status.st_ino] = status.st_blocks * 512
    return (rest_kb * 1024 + sum(lists.values())) / 1e6


def is_blocked(server: Stirvault, number: str) -> bool:
    body = server.signing_body(replace(calls.nth_call(0), orig=number))
    headers = {"Content-Type": "application/json", "Authorization": server.authorization}
    with closing(HTTPConnection("127.0.0.1", server.port, TIMEOUT_SECONDS)) as connection:
        connection.request("POST", server.signing.path, body, headers)
        return b"do-not-originate:" in connection.getresponse().read()


def reload(lab: Lab) -> float:
    began = time.monotonic()
    done = lab.run("reload", "-c", str(lab.file))
    if done.returncode != 0:
        raise BenchmarkError(f"the reload failed: {done.stderr}")
    return time.monotonic() - began


def peak_until(server: Stirvault, work: Future[float]) -> float:
    pids, peak = usage.process_tree(server.process.pid), 0.0
    while not work.done():
        peak = max(peak, memory_mb(pids))
        time.sleep(0.05)
    return max(peak, memory_mb(pids))


def reload_under_load(lab: Lab, server: Stirvault) -> tuple[float, float, int]:
    """Seconds, peak memory, and the calls signed meanwhile. One that fails raises."""
    bodies = [server.signing_body(call) for call in calls.varied_calls(1000)]
    headers = {"Content-Type": "application/json", "Authorization": server.authorization}
    with (ThreadPoolExecutor(2) as threads,
          closing(HTTPConnection("127.0.0.1", server.port, TIMEOUT_SECONDS)) as connection):
        reloading = threads.submit(reload, lab)
        peak = threads.submit(peak_until, server, reloading)
        signed = 0
        while not reloading.done():
            connection.request("POST", server.signing.path, bodies[signed % len(bodies)], headers)
            answer = connection.getresponse().read().decode()
            if server.signing.success not in answer:
                raise server.failure(f"failed a call during the reload: {answer}")
            signed += 1
        return reloading.result(), peak.result(), signed


def compare(title: str, servers: list[Stirvault], route: Route, bodies: list[str],
            seconds: int, rounds: int) -> Row:
    """The first server against the second, in an order that is reversed each round."""
    runs: dict[Stirvault, list[wrk.Run]] = {server: [] for server in servers}
    for turn in range(rounds):
        for server in servers[::-1] if turn % 2 else servers:
            runs[server].append(wrk.run(server, route, bodies, wrk.Load(seconds, CONNECTIONS))[0])
    ratios = [ours.rate / theirs.rate for ours, theirs in zip(*runs.values())]
    cpu = [median(run.cpu_us for run in each) for each in runs.values()]
    return (f"{title} rate, against no list", f"at least {TARGET_RATIO}",
            f"{median(ratios):.2f} (rounds {min(ratios):.2f} to {max(ratios):.2f}; "
            f"CPU {cpu[0]:.0f} to {cpu[1]:.0f} µs)", median(ratios) >= TARGET_RATIO)


def unsigned_invite(call: calls.Call) -> str:
    lines = [f"INVITE tel:+{call.dest} SIP/2.0", "Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1",
             f"From: <tel:+{call.orig}>;tag=1", f"To: <tel:+{call.dest}>",
             f"Call-ID: {call.origid}", "CSeq: 1 INVITE", "Content-Length: 0", "", ""]
    return base64.b64encode("\r\n".join(lines).encode()).decode()


def measure_rates(world: World, server: Stirvault, seconds: int, rounds: int) -> list[Row]:
    servers, varied = [server, world.plain], calls.varied_calls(10_000)
    signing = [server.signing_body(call) for call in varied]
    # Unsigned, so that the look-up is as large a part of the work as it can be.
    messages = [json.dumps({"messageBase64": unsigned_invite(call)}) for call in varied]
    route = Route("/stir/v1/sip/verification", "application/json", '"continue"')
    return [compare("Signing", servers, server.signing, signing, seconds, rounds),
            compare("Verification", servers, route, messages, seconds, rounds)]


def measure(world: World, entries: int, seconds: int, rounds: int) -> list[Row]:
    lab = world.new_lab()
    file, draft = lab.directory / "dno.csv", lab.directory / "dno.new"
    old, new = write_list(file, entries, 1), write_list(draft, entries, 2)
    lab.config["do-not-originate"] = {"numbers-file": file.name}
    server = world.serve(lab)
    start = time.monotonic() - server.started_at
    cpu = usage.cpu_seconds(server.process.pid)
    was_right = is_blocked(server, old) and not is_blocked(server, new)
    draft.rename(file)
    again, peak, signed = reload_under_load(lab, server)
    if not was_right or is_blocked(server, old) or not is_blocked(server, new):
        raise server.failure("did not block as its list says")
    limit = f"under {TARGET_SECONDS} s"
    return [("Start, until it serves", limit, f"{start:.1f} s ({cpu:.1f} s of CPU)",
             start < TARGET_SECONDS),
            ("Reload with another list", limit, f"{again:.1f} s", again < TARGET_SECONDS),
            ("Peak memory in that reload", f"under {TARGET_MB} MB", f"{peak:.0f} MB",
             peak < TARGET_MB),
            ("Failed calls in that reload", "none", f"0 of {signed:,}", True),
            *measure_rates(world, server, seconds, rounds)]


def main() -> int:
    parser = command.new_parser("scripts/bench dno", __doc__)
    for name, most, default in ("entries", 10**8, 10**7), ("seconds", 60, 2), ("rounds", 50, 9):
        parser.add_argument(f"--{name}", type=command.between(1, most), default=default,
                            metavar="N", help=f"(default: {default})")
    arguments = command.parse(parser)
    command.unwind_on_signals()
    heading = report.conditions(wrk.Load(arguments.seconds, CONNECTIONS), arguments.rounds)
    try:
        with World(arguments.build) as world:
            rows = measure(world, arguments.entries, arguments.seconds, arguments.rounds)
    except (BenchmarkError, OSError) as error:
        print(f"bench: {error}", file=sys.stderr)
        return 1
    print(heading, "", report.table(["Figure", "Target", "Measured", "Met"],
                                    [[*row[:3], "yes" if row[3] else "**no**"] for row in rows]),
          sep="\n")
    return 0 if all(row[3] for row in rows) else TARGET_MISSED


if __name__ == "__main__":
    sys.exit(main())
