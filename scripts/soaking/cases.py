"""The requests, each with the outcome that it must have."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace

from benchmark import calls
from benchmark.calls import Call
from benchmark.server import FRESHNESS_SECONDS

from .dialects import DIALECTS, Atis
from .site import Site

PASSED, FAILED, UNVERIFIED = "TN-Validation-Passed", "TN-Validation-Failed", "No-TN-Validation"
SIGNED = "signed"
# Each signature is kept until the end, and then verified.
SIGNING_SHARE = 0.05
STRANGER = "16175550123"


@dataclass(frozen=True)
class Case:
    dialect: Atis
    request: bytes
    expected: str
    """SIGNED; a verstat and a cause; or the HTTP status of a refusal."""
    call: Call


class Deck:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._reusable = [case for call in calls.varied_calls(20) for dialect in DIALECTS
                          for kind in (self._verifications, self._refusals)
                          for case in kind(dialect, call)]

    def draw(self) -> Case:
        """A call is signed only once, so that each needs an audit record of its own."""
        if random.random() >= SIGNING_SHARE:
            return random.choice(self._reusable)
        dialect, call = random.choice(DIALECTS), calls.nth_call(random.getrandbits(32))
        return self._case(dialect, call, dialect.signing(call), SIGNED)

    def _case(self, dialect: Atis, call: Call, message: tuple[str, str], expected: str,
              authorization: str = "") -> Case:
        path, body = message
        request = (f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\n"
                   f"Authorization: {authorization or self._site.authorization[dialect.name]}\r\n"
                   f"Content-Type: {dialect.content_type}\r\n"
                   f"Content-Length: {len(body)}\r\n\r\n{body}")
        return Case(dialect, request.encode(), expected, call)

    def _sign(self, call: Call, chain: str = "good") -> str:
        return calls.sign(call, self._site.chains[chain].leaf.key, self._site.x5u[chain])

    def _verifications(self, dialect: Atis, call: Call) -> Iterator[Case]:
        good = self._sign(call)
        header, _, signature = good.split(".", 2)
        other_claims = self._sign(replace(call, origid="other")).split(".")[1]
        stale = replace(call, iat=call.iat - 3 * FRESHNESS_SECONDS)
        for identity, expected in [
            *[(good, f"{PASSED} None")] * 10,
            (f"{header}.{other_claims}.{signature}", f"{FAILED} bad-signature"),
            (self._sign(call, "untrusted"), f"{FAILED} untrusted"),
            (self._sign(call, "revoked"), f"{FAILED} revoked"),
            (self._sign(stale), f"{UNVERIFIED} stale"),
            (self._sign(replace(call, orig=STRANGER)), f"{UNVERIFIED} orig-mismatch"),
            (self._sign(replace(call, dest=STRANGER)), f"{UNVERIFIED} dest-mismatch"),
            (good.replace(".pem>", ".crt>"), f"{UNVERIFIED} x5u-mismatch"),
            (f"{header}.{signature}", f"{UNVERIFIED} malformed"),
        ]:
            yield self._case(dialect, call, dialect.verification(call, identity), expected)

    def _refusals(self, dialect: Atis, call: Call) -> Iterator[Case]:
        path, body = dialect.signing(call)
        yield self._case(dialect, call, (path, body[:20]), "400")
        yield self._case(dialect, call, (path, body), "401", "Bearer wrong")
        for changed, expected in [(replace(call, orig=STRANGER), "403"),
                                  (replace(call, attest="D"), "400")]:
            yield self._case(dialect, call, dialect.signing(changed), expected)
