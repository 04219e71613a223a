"""Making and deleting keys on a lab's token, with one login for any number of them."""

import ctypes
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_ulong
from unittest.mock import patch

from cryptography.hazmat.primitives.asymmetric import ec

from .. import BenchmarkError
from ..stirvault import Lab

CKF_RW_SERIAL_SESSION = 6
CKU_USER = 1
CKM_EC_KEY_PAIR_GEN = 0x1040
CKA_TOKEN, CKA_PRIVATE, CKA_LABEL, CKA_ID, CKA_SENSITIVE = 0x1, 0x2, 0x3, 0x102, 0x103
CKA_ENCRYPT, CKA_DECRYPT, CKA_WRAP, CKA_UNWRAP = 0x104, 0x105, 0x106, 0x107
CKA_SIGN, CKA_SIGN_RECOVER, CKA_VERIFY, CKA_DERIVE = 0x108, 0x109, 0x10A, 0x10C
CKA_EXTRACTABLE, CKA_EC_PARAMS, CKA_EC_POINT = 0x162, 0x180, 0x181

YES, NO = b"\1", b"\0"
POINT_BYTES = 65

# As `stirvault key generate` has them.
PUBLIC_HALF = {CKA_EC_PARAMS: bytes.fromhex("06082a8648ce3d030107"), CKA_TOKEN: YES,
               CKA_VERIFY: YES, CKA_ENCRYPT: NO, CKA_WRAP: NO}
PRIVATE_HALF = {CKA_TOKEN: YES, CKA_PRIVATE: YES, CKA_SENSITIVE: YES, CKA_EXTRACTABLE: NO,
                CKA_SIGN: YES, CKA_SIGN_RECOVER: NO, CKA_DECRYPT: NO, CKA_UNWRAP: NO,
                CKA_DERIVE: NO}


class _Typed(ctypes.Structure):
    """CK_ATTRIBUTE, and CK_MECHANISM too."""

    _fields_ = [("type", c_ulong), ("value", ctypes.c_char_p), ("length", c_ulong)]


def _template(values: dict[int, bytes]) -> tuple[object, c_ulong]:
    attributes = [_Typed(kind, value, len(value)) for kind, value in values.items()]
    return (_Typed * len(values))(*attributes), c_ulong(len(values))


def public_key(point: bytes) -> ec.EllipticCurvePublicKey:
    return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)


class Token:
    def __init__(self, module: str) -> None:
        self._library = ctypes.CDLL(module)
        self._session = c_ulong()

    def call(self, function: str, *arguments: object) -> None:
        if result := getattr(self._library, function)(*arguments):
            raise BenchmarkError(f"SoftHSM's {function} returned {result:#x}")

    def log_in(self, pin: bytes) -> None:
        # SoftHSM lists its empty slot last.
        slots = (c_ulong * 2)()
        self.call("C_GetSlotList", 1, slots, byref(c_ulong(len(slots))))
        self.call("C_OpenSession", c_ulong(slots[0]), c_ulong(CKF_RW_SERIAL_SESSION), None, None,
                  byref(self._session))
        self.call("C_Login", self._session, c_ulong(CKU_USER), pin, c_ulong(len(pin)))

    def generate(self, label: str) -> bytes:
        """Returns the public point."""
        name = {CKA_LABEL: label.encode(), CKA_ID: secrets.token_bytes(20)}
        public, private = c_ulong(), c_ulong()
        self.call("C_GenerateKeyPair", self._session, byref(_Typed(CKM_EC_KEY_PAIR_GEN)),
                  *_template(PUBLIC_HALF | name), *_template(PRIVATE_HALF | name),
                  byref(public), byref(private))
        wrapped = ctypes.create_string_buffer(2 + POINT_BYTES)  # In a DER octet string.
        wanted = _Typed(CKA_EC_POINT, ctypes.addressof(wrapped), len(wrapped))
        self.call("C_GetAttributeValue", self._session, public, byref(wanted), c_ulong(1))
        return wrapped.raw[-POINT_BYTES:]

    def find(self, label: str) -> list[int]:
        """Returns the handles of both halves."""
        handles, count = (c_ulong * 2)(), c_ulong()
        self.call("C_FindObjectsInit", self._session, *_template({CKA_LABEL: label.encode()}))
        self.call("C_FindObjects", self._session, handles, c_ulong(len(handles)), byref(count))
        self.call("C_FindObjectsFinal", self._session)
        if count.value != len(handles):
            raise BenchmarkError(f"the token has no key pair {label}")
        return list(handles)

    def destroy(self, handles: list[int]) -> None:
        for handle in handles:
            self.call("C_DestroyObject", self._session, c_ulong(handle))


@contextmanager
def logged_in(lab: Lab) -> Iterator[Token]:
    """One token at a time. This is SoftHSM itself, whichever module the server is given."""
    token = Token(lab.softhsm_module)
    with patch.dict(os.environ, lab.token["environment"]):
        token.call("C_Initialize", None)
    try:
        token.log_in((lab.directory / lab.token["pin-file"]).read_bytes().rstrip(b"\n"))
        yield token
    finally:
        token.call("C_Finalize", None)
