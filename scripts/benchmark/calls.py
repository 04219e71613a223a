"""Calls and their PASSporTs, signed and checked by code that neither server shares."""

import base64
import hashlib
import json
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

from . import BenchmarkError

ES256 = ec.ECDSA(hashes.SHA256())
# The numbers that the client may claim.
CALLERS = range(12_155_550_000, 12_155_560_000)
ICON = bytes(4096)


@dataclass(frozen=True)
class Call:
    orig: str
    dest: str
    attest: str
    origid: str
    iat: int
    has_brand: bool = False  # which the server is to add, and is not asked for

    def claims(self) -> dict[str, Any]:
        return {
            "attest": self.attest,
            "dest": {"tn": [self.dest]},
            "iat": self.iat,
            "orig": {"tn": self.orig},
            "origid": self.origid,
        }

    def brand(self) -> dict[str, Any]:
        return {"nam": f"Savings Bank {self.orig}",
                "icn": f"https://icons.example.net/{self.orig}.png"}

    def rich_claims(self) -> dict[str, Any]:
        digest = base64.b64encode(hashlib.sha256(ICON).digest()).decode().rstrip("=")
        return {"rcd": self.brand(), "rcdi": {"/icn": f"sha256-{digest}"}} if self.has_brand else {}

    def signalled(self) -> dict[str, Any]:
        """What a verification request says of the call."""
        return {"from": {"tn": self.orig}, "to": {"tn": [self.dest]}, "time": self.iat}


def nth_call(n: int) -> Call:
    orig = str(CALLERS[n % len(CALLERS)])
    return Call(orig, f"1202{orig[4:]}", "ABC"[n % 3], str(uuid.uuid4()), int(time.time()))


def varied_calls(count: int) -> list[Call]:
    return [nth_call(n) for n in range(count)]


def compact_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), sort_keys=True)


def _encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def _decode(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "=" * (-len(text) % 4))


def sign(call: Call, key: ec.EllipticCurvePrivateKey, x5u: str) -> str:
    """Returns the call's Identity value."""
    header = {"alg": "ES256", "ppt": "shaken", "typ": "passport", "x5u": x5u}
    signed = ".".join(_encode(compact_json(part).encode()) for part in (header, call.claims()))
    r, s = utils.decode_dss_signature(key.sign(signed.encode(), ES256))
    signature = _encode(r.to_bytes(32, "big") + s.to_bytes(32, "big"))
    return f"{signed}.{signature};info=<{x5u}>;alg=ES256;ppt=shaken"


def x5u_of(identity: str) -> str:
    """As the signed header gives it. Nothing is verified."""
    try:
        return str(json.loads(_decode(identity.partition(".")[0]))["x5u"])
    except (LookupError, ValueError) as error:
        raise BenchmarkError(f"{error!r} in the signed Identity {identity}") from error


def verified_claims(identity: str, key: ec.EllipticCurvePublicKey) -> dict[str, Any]:
    """Raises unless `key` signed the Identity value."""
    try:
        header, payload, signature = identity.partition(";")[0].split(".")
        raw = _decode(signature)
        if len(raw) != 64:
            raise InvalidSignature
        r, s = int.from_bytes(raw[:32], "big"), int.from_bytes(raw[32:], "big")
        key.verify(utils.encode_dss_signature(r, s), f"{header}.{payload}".encode(), ES256)
        return dict(json.loads(_decode(payload)))
    except (InvalidSignature, ValueError) as error:
        raise BenchmarkError(f"{error!r} in the signed Identity {identity}") from error


def check_signed(identity: str, key: ec.EllipticCurvePublicKey, calls: Mapping[str, Call]) -> None:
    """Raises unless `key` signed the Identity value for one of the calls, given by origid."""
    claims = verified_claims(identity, key)
    call = calls.get(claims.get("origid", ""))
    # secsipidx takes iat from its own clock.
    expected = call and call.claims() | call.rich_claims() | {"iat": claims.get("iat")}
    if claims != expected:
        raise BenchmarkError(f"signed {claims} when asked for {expected}")
