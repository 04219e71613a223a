"""Stores a P-256 private key with CKA_SENSITIVE false, which no packaged tool will do.

Usage: python3 insensitive_key.py MODULE PIN LABEL SCALAR
It is a program so that pytest's own process never loads a PKCS#11 module.
"""

import ctypes
import sys
from ctypes import byref, c_ulong

CKF_RW_SERIAL_SESSION = 6
CKU_USER = 1
P256_OID = bytes.fromhex("06082a8648ce3d030107")


class Attribute(ctypes.Structure):
    _fields_ = [("type", c_ulong), ("value", ctypes.c_char_p), ("length", c_ulong)]


def main(module, pin, label, scalar):
    library = ctypes.CDLL(module)

    def call(function, *arguments):
        if result := getattr(library, function)(*arguments):
            sys.exit(f"{function}: {result:#x}")

    values = {
        0x000: bytes(c_ulong(3)),                # CKA_CLASS: CKO_PRIVATE_KEY
        0x001: b"\1",                            # CKA_TOKEN
        0x003: label.encode(),                   # CKA_LABEL
        0x011: int(scalar).to_bytes(32, "big"),  # CKA_VALUE
        0x100: bytes(c_ulong(3)),                # CKA_KEY_TYPE: CKK_EC
        0x102: label.encode(),                   # CKA_ID
        0x103: b"\0",                            # CKA_SENSITIVE
        0x108: b"\1",                            # CKA_SIGN
        0x162: b"\0",                            # CKA_EXTRACTABLE
        0x180: P256_OID,                         # CKA_EC_PARAMS
    }
    template = (Attribute * len(values))(*[(kind, v, len(v)) for kind, v in values.items()])
    slots, session = (c_ulong * 8)(), c_ulong()
    call("C_Initialize", None)
    call("C_GetSlotList", 1, slots, byref(c_ulong(len(slots))))
    call("C_OpenSession", c_ulong(slots[0]), c_ulong(CKF_RW_SERIAL_SESSION), None, None,
         byref(session))
    call("C_Login", session, c_ulong(CKU_USER), pin.encode(), c_ulong(len(pin)))
    call("C_CreateObject", session, template, c_ulong(len(template)), byref(c_ulong()))
    call("C_Finalize", None)


if __name__ == "__main__":
    main(*sys.argv[1:])
