"""PASSporTs and Identity values (RFC 8224, 8225 and 8588), made and checked in Python."""

import base64
import json
import re
from dataclasses import dataclass

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

P256_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551
ES256 = ec.ECDSA(hashes.SHA256())


def encode(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def decode(text):
    assert re.fullmatch(r"[A-Za-z0-9_-]*", text), f"not unpadded base64url: {text}"
    return base64.urlsafe_b64decode(text + "=" * (-len(text) % 4))


def canonical(value):
    """The JSON form of RFC 8225 section 9."""
    return json.dumps(value, sort_keys=True, separators=(",", ":")).encode()


def join_signature(r, s):
    return r.to_bytes(32, "big") + s.to_bytes(32, "big")


def split_signature(signature):
    assert len(signature) == 64
    return int.from_bytes(signature[:32], "big"), int.from_bytes(signature[32:], "big")


@dataclass(frozen=True)
class Passport:
    """The three decoded parts of a token. `str()` gives its full form."""

    header_json: bytes
    payload_json: bytes
    signature: bytes = b""

    @classmethod
    def parse(cls, identity):
        """Takes a token, with or without Identity parameters after it."""
        return cls(*map(decode, identity.partition(";")[0].split(".")))

    @classmethod
    def signed(cls, key, header, payload):
        """`header` and `payload` are values to serialise, or bytes to take as they are."""
        parts = [each if isinstance(each, bytes) else canonical(each) for each in (header, payload)]
        der = key.sign(cls(*parts).signing_input.encode(), ES256)
        return cls(*parts, join_signature(*utils.decode_dss_signature(der)))

    @property
    def header(self):
        return json.loads(self.header_json)

    @property
    def payload(self):
        return json.loads(self.payload_json)

    @property
    def signing_input(self):
        return f"{encode(self.header_json)}.{encode(self.payload_json)}"

    def verified(self, public_key):
        """Returns itself, or raises InvalidSignature."""
        der = utils.encode_dss_signature(*split_signature(self.signature))
        public_key.verify(der, self.signing_input.encode(), ES256)
        return self

    def __str__(self):
        return f"{self.signing_input}.{encode(self.signature)}"


def identity(token, x5u):
    return f"{token};info=<{x5u}>;alg=ES256;ppt=shaken"
