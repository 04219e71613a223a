"""Tokens behind the module of tests/fault, whose control.h says what each cell means."""

import contextlib
import ctypes
import fcntl
import mmap
import re
import subprocess

from . import pki, programs
from .programs import BUILD, CHECKOUT
from .token import Token
from .wait import wait_for

MODULE = BUILD / "tests" / "libfault-pkcs11.so"
ALWAYS = -1

CKO_CERTIFICATE, CKO_PUBLIC_KEY, CKO_PRIVATE_KEY = 1, 2, 3

CKR_GENERAL_ERROR = 0x05
CKR_FUNCTION_FAILED = 0x06
CKR_ARGUMENTS_BAD = 0x07
CKR_ATTRIBUTE_READ_ONLY = 0x10
CKR_ATTRIBUTE_TYPE_INVALID = 0x12
CKR_ATTRIBUTE_VALUE_INVALID = 0x13
CKR_DEVICE_ERROR = 0x30
CKR_OBJECT_HANDLE_INVALID = 0x82
CKR_OPERATION_ACTIVE = 0x90
CKR_PIN_INCORRECT = 0xA0
CKR_SESSION_COUNT = 0xB1
CKR_SESSION_HANDLE_INVALID = 0xB3
CKR_TEMPLATE_INCONSISTENT = 0xD1
CKR_TOKEN_NOT_RECOGNIZED = 0xE1
CKR_UNKNOWN_VENDOR_CODE = 0x80000384


def _names(macro):
    header = (CHECKOUT / "tests" / "fault" / "control.h").read_text()
    body = re.search(rf"#define {macro}\(X\)((?:.*\\\n)*.*)", header)[1]
    return re.findall(r"\bX\((\w+)\)", body)


def attributes(*names):
    """The value for one of control.h's ATTRIBUTE_SETS: `attributes("wrap", "derive")`."""
    known = _names("ATTRIBUTES")
    return sum(1 << known.index(f"CKA_{name.upper()}") for name in names)


class _Cells(ctypes.Structure):
    def __setattr__(self, name, value):
        assert hasattr(type(self), name), f"control.h has no cell {name}"
        super().__setattr__(name, value)


class _Function(_Cells):
    _fields_ = [(name, ctypes.c_int64) for name in _names("FUNCTION_CELLS")]

    def fail(self, code, times=ALWAYS):
        self.code = code
        self.failures = times

    def fail_late(self, code, times=ALWAYS):
        self.code = code
        self.late_failures = times


class Device(_Cells):
    """The cells, as attributes: `device.latency_us = 5000`, `device.C_Login.calls`."""

    _fields_ = [(name, ctypes.c_int64)
                for macro in ("SWITCHES", "ATTRIBUTE_SETS", "EVENTS", "COUNTERS", "MISUSES")
                for name in _names(macro)] + [(name, _Function) for name in _names("FUNCTIONS")]

    @classmethod
    def create(cls, path):
        with open(path, "w+b") as file:
            file.truncate(ctypes.sizeof(cls))
            return cls.from_buffer(mmap.mmap(file.fileno(), 0))

    def set(self, **switches):
        for name, value in switches.items():
            setattr(self, name, value)

    def cause(self, *events):
        for event in events:
            setattr(self, event, getattr(self, event) + 1)

    def restart(self):
        self.cause("drop_sessions", "drop_login", "drop_handles")

    def remove(self):
        self.absent = True
        self.restart()

    def assert_well_treated(self):
        assert not [name for name in _names("MISUSES") if getattr(self, name)]


class Hsm:
    """A faulty token in a lab's configuration. `settings` is its entry there."""

    def __init__(self, lab, name, token=None):
        self.name = name
        self.token = token or Token.create(lab.directory / name, name)
        control_file = self.token.directory / "faults"
        self.device = Device.create(control_file)
        self.settings = self.token.config(name) | {
            "module": str(MODULE), "sessions": 4, "timeout-ms": 10_000, "setup-timeout-ms": 20_000,
            "probe-interval-ms": 15_000}
        self.settings["environment"]["FAULT_PKCS11_CONTROL"] = str(control_file)
        lab.config["tokens"].append(self.settings)
        lab.callback(self.device.assert_well_treated)

    @classmethod
    def of(cls, lab):
        """Puts the lab's own token behind the module."""
        return cls(lab, lab.config["tokens"].pop()["name"], lab.token)

    def share_pin(self):
        """For the switches with which the module logs SoftHSM in by itself."""
        self.settings["environment"]["FAULT_PKCS11_PIN"] = self.token.pin

    def forget_pin(self):
        """Leaves the configuration with no PIN, and the module with one."""
        self.share_pin()
        del self.settings["pin-file"]

    def objects(self):
        """What is really there, whatever the module shows."""
        return self.token.objects()

    def restart(self):
        self.device.restart()


@contextlib.contextmanager
def held_at(lab, function, *command):
    """The command, while it waits in that call. Leaving kills it."""
    hung = function.hung
    function.hangs = 1
    with subprocess.Popen([programs.STIRVAULT, *command, "-c", lab.save()], text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                          env=programs.environment()) as process:
        try:
            wait_for(lambda: function.hung > hung, "the token to be called")
            yield process
        finally:
            process.kill()
    for note in (lab.directory / "state" / "locks").glob("intent-*"):
        with note.open() as file:
            fcntl.flock(file, fcntl.LOCK_EX)  # its child has gone too


def add_credential(lab, name, *hsms):
    """Puts a new key, labelled `name`, on all those tokens, and returns its public half."""
    key = pki.new_key()
    for hsm in hsms:
        hsm.token.import_key(name, key)
    authority = pki.Authority(pki.Authority())
    lab.trust(authority)
    (lab.directory / f"{name}.pem").write_bytes(pki.pem(*authority.chain(key.public_key())))
    lab.config["credentials"].append({
        "name": name, "tokens": [hsm.name for hsm in hsms], "key": name,
        "certificate": f"{name}.pem", "x5u": f"https://sti-cr.invalid/{name}.pem"})
    return key.public_key()
