"""The trials of the SIP redirect listeners, over UDP, and of Kamailio in their place."""

import re
import tempfile
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec

from . import BenchmarkError, calls, pki, wrk
from .calls import CALLERS, Call
from .kamailio import Kamailio
from .process import Process
from .trials import DISTINCT_CALLS, Trial
from .world import World
from .wrk import Load, Run

SIGNED = "\r\nIdentity: "
PASSED = "verstat=TN-Validation-Passed"
FAILED = "verstat=TN-Validation-Failed"
ONE_CALL = Load(seconds=0, connections=1)
A_FEW_CALLS = Load(seconds=0, connections=16)

SDP = "".join(f"{line}\r\n" for line in (
    "v=0", "o=- 1 1 IN IP4 192.0.2.1", "s=-", "c=IN IP4 192.0.2.1", "t=0 0",
    "m=audio 16384 RTP/AVP 0 101", "a=rtpmap:0 PCMU/8000", "a=rtpmap:101 telephone-event/8000"))


def _invite(call: Call, identity: str = "") -> str:
    """In the form that tests/bench/sip_load.c reads."""
    caller = f"<sip:+{call.orig}@a.invalid;user=phone>"
    target = f"sip:+{call.dest}@b.invalid;user=phone"
    rest = [f"P-Asserted-Identity: {caller}", "Contact: <sip:switch@192.0.2.1>",
            *([f"Identity: {identity}"] if identity else []),
            "Content-Type: application/sdp", f"Content-Length: {len(SDP)}", "", SDP]
    return "".join(f"{part}\0" for part in
                   (target, f"From: {caller}", f"To: <{target}>", "\r\n".join(rest)))


@dataclass(frozen=True)
class Listener:
    world: World
    server: Process
    port: int

    def run(self, invites: list[str], success: str, load: Load) -> tuple[Run, list[str]]:
        """Also returns some of the answers. Raises unless each is a 302 with that text."""
        with tempfile.NamedTemporaryFile(dir=self.server.log.parent) as file:
            Path(file.name).write_bytes("".join(invites).encode())
            command = [str(self.world.build / "tests" / "sip-load"), str(self.port),
                       str(load.connections), str(load.seconds), file.name, success]
            return wrk.measure(command, load, self.server, f"SIP, asked for {success.strip()}")


def _check_signed(answer: str, key: ec.EllipticCurvePublicKey) -> None:
    """The server chooses origid and iat; the parties must be those of the INVITE."""
    found = re.search(r"\tFrom: <sip:\+(\d+)@.*\tIdentity: ([^\t]+)", answer)
    if not found:
        raise BenchmarkError(f"no caller or no Identity in {answer}")
    claims = calls.verified_claims(found[2], key)
    asked = calls.nth_call(CALLERS.index(int(found[1]))).claims()
    if claims != asked | {"attest": "A", "iat": claims.get("iat"), "origid": claims.get("origid")}:
        raise BenchmarkError(f"signed {claims} in {answer}")


def _signing(listener: Listener, key: ec.EllipticCurvePublicKey) -> Trial:
    invites = [_invite(call) for call in calls.varied_calls(DISTINCT_CALLS)]

    def trial(load: Load) -> Run:
        run, samples = listener.run(invites, SIGNED, load)
        for answer in samples:
            _check_signed(answer, key)
        return run

    return trial


def _require_refusal(listener: Listener, chain: pki.Chain, signer: pki.Holder) -> None:
    [call] = calls.varied_calls(1)
    identity = calls.sign(call, signer.key, listener.world.repository.publish(chain))
    # The second time, the chain comes from the cache, as it does under load.
    for load in ONE_CALL, A_FEW_CALLS:
        listener.run([_invite(call, identity)], FAILED, load)


def _verification(listener: Listener) -> Trial:
    carrier, repository = listener.world.carrier, listener.world.repository
    stranger = pki.shaken_chain("Untrusted")
    _require_refusal(listener, carrier, stranger.leaf)
    _require_refusal(listener, stranger, stranger.leaf)

    x5u = repository.publish(carrier)
    invites = [_invite(call, calls.sign(call, carrier.leaf.key, x5u))
               for call in calls.varied_calls(DISTINCT_CALLS)]
    listener.run(invites, PASSED, ONE_CALL)
    # From here on, a call that misses the cache fails.
    repository.withdraw_all()
    return lambda load: listener.run(invites, PASSED, load)[0]


def _serve(world: World, service: str) -> tuple[Listener, ec.EllipticCurvePublicKey]:
    lab = world.new_memory_lab()
    lab.config["redirect"] = [{"listen": "127.0.0.1:0", "service": service}]
    lab.config["clients"] = [{"name": "switch", "addresses": ["127.0.0.1/32"], "max-attest": "A",
                              "numbers": [f"{CALLERS[0]}-{CALLERS[-1]}"]}]
    server = world.serve(lab)
    return Listener(world, server, server.redirect_port()), server.public_key


def _start_kamailio(world: World) -> Kamailio:
    server = Kamailio(world.new_directory(), world.carrier.root, world.repository)
    return world.enter_context(closing(server))


def sip_signing(world: World) -> Trial:
    return _signing(*_serve(world, "signing"))


def kamailio_signing(world: World) -> Trial:
    server = _start_kamailio(world)
    return _signing(Listener(world, server, server.signing_port), server.public_key)


def sip_verification(world: World) -> Trial:
    return _verification(_serve(world, "verification")[0])


def kamailio_verification(world: World) -> Trial:
    server = _start_kamailio(world)
    return _verification(Listener(world, server, server.verification_port))
