"""What is timed. Each maker sets one thing up, and returns the trial that measures it once."""

import re
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from . import BenchmarkError, calls, pki, wrk
from .server import Server
from .stirvault import Lab
from .world import World
from .wrk import Load, Run

Trial = Callable[[Load], Run]
Maker = Callable[[World], Trial]

CERTIFICATES = 10_000
BRANDS = 10_000
CRL_ENTRIES = 100_000
# As many in every trial, so that wrk has the same work in each.
DISTINCT_CALLS = CERTIFICATES
SLOW_SESSIONS = 32
SLOW_LATENCY_US = 5000


def _signing(server: Server, chosen: list[calls.Call] | None = None) -> Trial:
    asked = {call.origid: call for call in chosen or calls.varied_calls(DISTINCT_CALLS)}
    bodies = [server.signing_body(call) for call in asked.values()]

    def trial(load: Load) -> Run:
        run, samples = wrk.run(server, server.signing, bodies, load)
        for answer in samples:
            calls.check_signed(server.identity_in(answer), server.public_key, asked)
        return run

    return trial


def _require_refusal(world: World, server: Server, chain: pki.Chain, signer: pki.Holder,
                     what: str) -> None:
    [call] = calls.varied_calls(1)
    identity = calls.sign(call, signer.key, world.repository.publish(chain))
    # The second time, the chain comes from the cache, as it does under load.
    if len(server.refusals([server.verification_body(call, identity)] * 2)) != 2:
        raise server.failure(f"passed {what}")


def _verification(world: World, server: Server, chains: list[pki.Chain]) -> Trial:
    stranger = pki.shaken_chain("Untrusted")
    _require_refusal(world, server, world.carrier, stranger.leaf, "a signature by the wrong key")
    _require_refusal(world, server, stranger, stranger.leaf, "a chain from an unknown root")

    signers = [(chain.leaf.key, world.repository.publish(chain)) for chain in chains]
    bodies = [server.verification_body(call, calls.sign(call, *signers[n % len(signers)]))
              for n, call in enumerate(calls.varied_calls(DISTINCT_CALLS))]
    with ThreadPoolExecutor(8) as threads:
        for refused in threads.map(server.refusals, (bodies[n:len(chains):8] for n in range(8))):
            if refused:
                raise server.failure(f"refused a good call: {refused[0]}")
    # From here on, a call that misses the cache fails.
    world.repository.withdraw_all()
    return lambda load: wrk.run(server, server.verification, bodies, load)[0]


def _output(command: list[str], given: str = "") -> str:
    done = subprocess.run(command, input=given, capture_output=True, text=True)
    if done.returncode != 0:
        raise BenchmarkError(f"{command[0]} failed: {done.stderr}")
    return done.stdout


def _sign_loop(world: World, labs: list[Lab], threads: int) -> Trial:
    """A process for each lab's token: two logins at once to one SoftHSM token can fail."""

    def loop(lab: Lab, seconds: int) -> float:
        command = ["env", *(f"{name}={value}" for name, value in lab.token["environment"].items()),
                   str(world.build / "tests" / "sign-loop"), lab.token["module"],
                   str(threads), str(seconds)]
        return float(_output(command, (lab.directory / lab.token["pin-file"]).read_text()))

    def trial(load: Load) -> Run:
        with ThreadPoolExecutor(len(labs)) as pool:
            return Run(sum(pool.map(loop, labs, [load.seconds] * len(labs))))

    return trial


def _signing_with_custodians(world: World, count: int) -> Trial:
    lab = world.new_lab()
    lab.token["processes"] = count
    return _signing(world.serve(lab))


def signing(world: World) -> Trial:
    return _signing(world.plain)


def memory_token_signing(world: World) -> Trial:
    return _signing(world.serve(world.new_memory_lab()))


def secsipidx_signing(world: World) -> Trial:
    return _signing(world.secsipidx)


def softhsm_two_threads(world: World) -> Trial:
    return _sign_loop(world, [world.new_lab()], threads=2)


def softhsm_two_processes(world: World) -> Trial:
    return _sign_loop(world, [world.new_lab(), world.new_lab()], threads=1)


def one_custodian(world: World) -> Trial:
    return _signing_with_custodians(world, 1)


def two_custodians(world: World) -> Trial:
    return _signing_with_custodians(world, 2)


def unaudited_signing(world: World) -> Trial:
    lab = world.new_lab()
    lab.config["audit"] = {"record-signatures": False}
    return _signing(world.serve(lab))


def _signing_with_brands(world: World, chosen: list[calls.Call]) -> Trial:
    lab = world.new_memory_lab()
    branded = [replace(call, has_brand=call.attest == "A") for call in chosen]
    (lab.directory / "icon.png").write_bytes(calls.ICON)
    lab.config["credentials"][0]["brands"] = [
        {"name": call.orig, "numbers": [call.orig], "icn-file": "icon.png"} | call.brand()
        for call in branded]
    return _signing(world.serve(lab), branded)


def signing_with_brands(world: World) -> Trial:
    return _signing_with_brands(world, calls.varied_calls(BRANDS))


def branded_signing(world: World) -> Trial:
    return _signing_with_brands(
        world, [replace(call, attest="A") for call in calls.varied_calls(BRANDS)])


def _slow_lab(world: World) -> Lab:
    lab = world.new_lab()
    # One custodian, since each would have that many sessions.
    lab.token |= {"module": str(lab.fault_module), "sessions": SLOW_SESSIONS, "processes": 1}
    lab.token["environment"]["FAULT_PKCS11_LATENCY_US"] = str(SLOW_LATENCY_US)
    return lab


def slow_token(world: World) -> Trial:
    trial = _signing(world.serve(_slow_lab(world)))
    # A session stays busy only if a request is waiting for it.
    return lambda load: trial(replace(load, connections=max(load.connections, 2 * SLOW_SESSIONS)))


def slow_token_bare_loop(world: World) -> Trial:
    return _sign_loop(world, [_slow_lab(world)], threads=SLOW_SESSIONS)


def verification(world: World) -> Trial:
    return _verification(world, world.plain, [world.carrier])


def secsipidx_verification(world: World) -> Trial:
    return _verification(world, world.secsipidx, [world.carrier])


def openssl_verification(_world: World) -> Trial:
    def trial(_load: Load) -> Run:
        output = _output(["openssl", "speed", "-mr", "-seconds", "1", "ecdsap256"])
        # Signatures and then verifications, for each second of CPU time.
        found = re.search(r"^\+F4:\d+:256:[\d.]+:([\d.]+)$", output, re.MULTILINE)
        if not found:
            raise BenchmarkError(f"openssl speed printed no rate: {output}")
        return Run(float(found[1]), cpu_us=1e6 / float(found[1]))

    return trial


def many_certificates(world: World) -> Trial:
    chains = [world.carrier.with_new_leaf() for _ in range(CERTIFICATES)]
    return _verification(world, world.serve(world.new_lab()), chains)


def large_crl(world: World) -> Trial:
    lab, revoked = world.new_lab(), world.carrier.with_new_leaf()
    lab.load_crl(pki.crl(revoked.leaf, CRL_ENTRIES))
    server = world.serve(lab)
    _require_refusal(world, server, revoked, revoked.leaf, "a revoked certificate")
    return _verification(world, server, [world.carrier])
