"""Other people's PKCS#11 implementations, each of which takes the place of a lab's token.

Like `fault.Hsm`, each has `settings`, its entry in the configuration; `objects()`, as a tool that
is not ours sees them; and `restart()`. Their daemons use Unix sockets, and end with the lab.
"""

import contextlib
import os
import secrets
import signal
import socket
import sqlite3
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from . import token
from .programs import environment, run
from .token import Object, parse_objects
from .wait import wait_for

LIBRARIES = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH"))


class SoftHsm:
    def __init__(self, lab):
        self.token = lab.token
        [self.settings] = lab.config["tokens"]
        self.settings.update({"sessions": 4, "timeout-ms": 10_000, "setup-timeout-ms": 20_000})

    def objects(self):
        return self.token.objects()

    def restart(self):
        """A library alone has nothing to restart."""


class Nss(SoftHsm):
    """NSS's softokn. `options` are certutil's for its database."""

    KINDS = {1: "certificate", 2: "public key", 3: "private key"}

    def __init__(self, lab):
        super().__init__(lab)
        self._database = lab.directory / "nss"
        self._database.mkdir()
        self.options = ("-d", f"sql:{self._database}", "-f", self.token.pin_file)
        run("certutil", "-N", *self.options)
        del self.settings["environment"]
        self.settings.update({"module": str(LIBRARIES / "libsoftokn3.so"),
                              "init-string": f"configdir='sql:{self._database}'",
                              "uri": "pkcs11:token=NSS%20Certificate%20DB"})

    def objects(self):
        """From its tables, whose columns are attribute numbers: certutil shows no public keys."""
        rows = []
        for file, table in (("key4.db", "nssPrivate"), ("cert9.db", "nssPublic")):
            with contextlib.closing(sqlite3.connect(self._database / file)) as database:
                rows += database.execute(f"SELECT a0, a102 FROM {table}")
        return sorted(Object(self.KINDS[int.from_bytes(kind, "big")], key_id.hex())
                      for kind, key_id in rows)


class _Daemon:
    """A program in a process group of its own, which `is_ready` tells has started."""

    def __init__(self, lab, command, env, is_ready):
        self._command, self._env, self._is_ready = [str(word) for word in command], env, is_ready
        self._log_file = lab.directory / f"{Path(command[0]).name}.log"
        self._process = None
        lab.callback(self.stop)
        self.start()

    def start(self):
        with open(self._log_file, "ab") as log:
            self._process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                env=environment(**self._env), start_new_session=True)

        def is_ready():
            assert self._process.poll() is None, self._log_file.read_text()
            return self._is_ready()

        wait_for(is_ready, f"{self._command[0]} to start")

    def stop(self):
        if self._process and self._process.returncode is None:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def _socket_directory(lab):
    """A test's own directory may be too long for a socket's address."""
    return Path(lab.enter_context(tempfile.TemporaryDirectory(prefix="token-")))


def _listens(path):
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


class P11Kit(SoftHsm):
    """The lab's SoftHSM token, in p11-kit's server and reached through its client module."""

    def __init__(self, lab):
        super().__init__(lab)
        path = _socket_directory(lab) / "p11-kit"
        self._server = _Daemon(
            lab, ["p11-kit", "server", "--foreground", "--name", path, "--provider", token.MODULE,
                  f"pkcs11:token={self.token.label}"],
            self.token.environment, lambda: _listens(path))
        self.settings.update({"module": str(LIBRARIES / "pkcs11" / "p11-kit-client.so"),
                              "environment": {"P11_KIT_SERVER_ADDRESS": f"unix:path={path}"}})

    def restart(self):
        self._server.stop()
        self._server.start()


class Tpm(SoftHsm):
    """tpm2-pkcs11 on swtpm. Without the broker between them, the TPM runs out of contexts."""

    MODULE = LIBRARIES / "pkcs11/libtpm2_pkcs11.so"

    def __init__(self, lab):
        super().__init__(lab)
        sockets, state, store = _socket_directory(lab), lab.directory / "tpm", lab.directory / "db"
        state.mkdir()
        store.mkdir()
        bus, device, tcti = sockets / "bus", sockets / "tpm", "tabrmd:bus_type=session"
        self._env = {
            "DBUS_SESSION_BUS_ADDRESS": f"unix:path={bus}", "TPM2_PKCS11_TCTI": tcti,
            "TPM2TOOLS_TCTI": tcti, "TPM2_PKCS11_STORE": str(store),
            "TPM2_PKCS11_BACKEND": "esysdb", "TSS2_FAPICONF": str(state / "no-fapi"),
            "TSS2_LOG": "fapi+none"}
        _Daemon(lab, ["dbus-daemon", "--session", "--nofork", f"--address=unix:path={bus}"],
                self._env, lambda: _listens(bus))
        self._device = _Daemon(
            lab, ["swtpm", "socket", "--tpm2", "--tpmstate", f"dir={state}",
                  "--server", f"type=unixio,path={device}",
                  "--ctrl", f"type=unixio,path={device}.ctrl",
                  "--flags", "not-need-init,startup-clear"],
            {}, lambda: _listens(device) and _listens(f"{device}.ctrl"))
        self._broker = _Daemon(
            lab, ["/usr/sbin/tpm2-abrmd", "--allow-root", "--session", "--flush-all",
                  f"--tcti=swtpm:path={device}"], self._env, self._broker_answers)
        run("tpm2_ptool", "init", env=self._env)
        run("tpm2_ptool", "addtoken", "--pid=1", "--label=tpm", f"--userpin={self.token.pin}",
            f"--sopin={secrets.token_hex(12)}", env=self._env)
        self.settings.update({"module": str(self.MODULE), "uri": "pkcs11:token=tpm",
                              "environment": dict(self._env)})

    def _broker_answers(self):
        return subprocess.run(["tpm2_getrandom", "1"], env=environment(**self._env),
                              capture_output=True).returncode == 0

    def objects(self):
        return parse_objects(run(
            "pkcs11-tool", "--module", self.MODULE, "--token-label", "tpm", "--login", "--pin",
            self.token.pin, "--list-objects", env=self._env).stdout)

    def restart(self):
        """As after a loss of power."""
        self._broker.stop()
        self._device.stop()
        self._device.start()
        self._broker.start()
