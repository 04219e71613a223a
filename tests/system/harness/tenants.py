"""Several tenants on one server, each with a key, a credential and a client of its own."""

import contextlib
import copy
import json
import os
import signal
import subprocess
import uuid
from dataclasses import dataclass
from pathlib import Path

from . import atis, pki, programs
from .client import Connection
from .fault import Hsm
from .managed import Site
from .metrics import Admin
from .passport import Passport
from .wait import TIMEOUT, wait_for

SECOND = "12155550111"
"""Every numbers file starts out with this number, and with atis.CALLER."""
UNLISTED = "12155550999"

FILE_FAULTS = {
    "missing": Path.unlink,
    "empty": lambda file: file.write_bytes(b""),
    "damaged": lambda file: file.write_bytes(b"1.21556E+10\n"),
}


def damage(file, how="damaged"):
    FILE_FAULTS[how](file)


def write_numbers(file, *numbers):
    file.write_text("".join(f"{each}\n" for each in numbers))


@contextlib.contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        wait_for(lambda: ") T " in Path(f"/proc/{pid}/stat").read_text(), "the process to stop")
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGCONT)


@dataclass
class Outcome(programs.Output):
    status: int


class Tenant:
    """`credential` and `client` are its entries in the configuration. Each has a numbers file."""

    def __init__(self, tenants, name, hsm, address):
        self.name, self.hsm, self.address = name, hsm, address
        self._tenants, self._lab = tenants, tenants.lab
        directory = self._lab.directory
        self.certificate_file = directory / f"{name}.pem"
        self.numbers_file = directory / f"{name}.csv"
        self.client_numbers_file = directory / f"{name}-sbc.csv"
        self.store_file = directory / "state" / "credentials" / name / "active.json"
        for file in (self.numbers_file, self.client_numbers_file):
            write_numbers(file, atis.CALLER, SECOND)
        self.credential = {"name": name, "tokens": [hsm.name], "max-attest": "A",
                           "numbers-file": self.numbers_file.name}
        self.client = {"name": f"{name}-sbc", "addresses": [address], "credential": name,
                       "max-attest": "A", "numbers-file": self.client_numbers_file.name}
        self._saved = None

    @property
    def public_key(self):
        return self.key.public_key()

    def join(self):
        self._lab.config["credentials"].append(self.credential)
        self._lab.config["clients"].append(self.client)

    def leave(self):
        self._lab.config["credentials"].remove(self.credential)
        self._lab.config["clients"].remove(self.client)

    def new_key(self):
        """Puts a new key on the token, and its chain in the certificate file."""
        self.key, self.label = pki.new_key(), f"key-{uuid.uuid4().hex[:8]}"
        self.import_key()
        self.certify(self.public_key)

    def certify(self, public_key):
        self.chain = self._tenants.authority.chain(public_key)
        self.certificate_file.write_bytes(pki.pem(*self.chain))

    def roll_over(self):
        """Moves to a new key: through the store if it is managed, and else in the configuration."""
        self.new_key()
        if "managed" in self.credential:
            self.cert("install", self.certificate_file)
        else:
            x5u = self._tenants.site.publish(pki.pem(*self.chain))
            self.credential |= {"key": self.label, "certificate": self.certificate_file.name,
                                "x5u": x5u}

    def import_key(self):
        self.hsm.token.import_key(self.label, self.key)

    def delete_key(self):
        for half in ("privkey", "pubkey"):
            self.hsm.token.tool("--delete-object", "--type", half, "--label", self.label)

    def remember(self):
        """Notes its credential and its files as they are, for `mend`."""
        files = (self.certificate_file, self.numbers_file, self.client_numbers_file,
                 self.store_file)
        self._saved = (copy.deepcopy(self.credential),
                       {file: file.read_bytes() for file in files if file.exists()})

    def mend(self):
        credential, files = self._saved
        self.credential.clear()
        self.credential |= credential
        for file, content in files.items():
            draft = file.with_name("draft")
            draft.write_bytes(content)
            draft.rename(file)

    def cert(self, *command, **options):
        return self._lab.run("cert", *command, "--credential", self.name, **options)

    def revoke(self, *arguments, **options):
        """Revokes locally, on the configuration as last saved. Options are those of `attempt`."""
        return self._tenants.attempt("cert", "revoke", "--credential", self.name, "--reason",
                                     "key-compromise", "--locally", "--yes", *arguments, **options)

    def connect(self):
        """A connection from its client, which makes a tenant a fit argument for `Load`."""
        return Connection(self._tenants.server.address, self.address, self._tenants.tls)

    def request(self, caller=atis.CALLER, attest="A"):
        with self.connect() as connection:
            return connection.sign(orig={"tn": caller}, attest=attest)

    def sign(self, caller=atis.CALLER, attest="A"):
        """The response, which if it is a success holds this call under the tenant's key."""
        response = self.request(caller, attest)
        if response.status == 200:
            claims = Passport.parse(response.identity).verified(self.public_key).payload
            assert (claims["orig"], claims["attest"]) == ({"tn": caller}, attest)
        return response

    def assert_signs(self, **call):
        response = self.sign(**call)
        assert response.status == 200, (self.name, response)

    def wait_for_answer(self, status, **call):
        wait_for(lambda: self.sign(**call).status == status, f"{self.name} to get {status} {call}")

    def wait_for_new_key(self):
        """Waits until its calls name the latest chain, and requires that they verify by it."""
        def switched():
            response = self.request()
            return response.status == 200 and self._is_ours(Passport.parse(response.identity))

        wait_for(switched, f"{self.name} to sign with its new key")
        self.assert_signs()

    def _is_ours(self, passport):
        x5u = passport.header["x5u"]
        if "managed" in self.credential:
            return x5u == json.loads(self.store_file.read_text())["current"]["keys"][0]["x5u"]
        return x5u == self.credential["x5u"]

    def verify(self, identity):
        with self.connect() as connection:
            return connection.verify(identity)


class Tenants:
    """Takes over a lab, whose token goes behind the fault module as `hsm`."""

    def __init__(self, lab, authority):
        self.lab, self.authority = lab, authority
        self.hsm = Hsm.of(lab)
        self.site = lab.enter_context(Site(lab.directory))
        lab.allow(self.site)
        lab.config |= {"credentials": [], "clients": []}
        self.all, self.tls = [], None

    def add(self, name, *, managed=False, hsm=None):
        tenant = Tenant(self, name, hsm or self.hsm, f"127.0.0.{len(self.all) + 2}")
        self.all.append(tenant)
        if managed:
            tenant.credential["managed"] = {"spc": pki.SPC, "repository-dir": str(self.site.root),
                                            "repository-url": self.site.origin}
        tenant.join()
        tenant.roll_over()
        tenant.remember()
        return tenant

    def serve(self, *signing):
        """Starts a server, and waits until those tenants sign."""
        self.admin = Admin(self.lab)
        self.server = self.admin.server
        for tenant in signing:
            tenant.wait_for_answer(200)
        return self.server

    def hang_up(self):
        """Saves the configuration and sends SIGHUP, without waiting."""
        self.lab.save()
        self.server.signal(signal.SIGHUP)

    def reload(self, outcome="reloaded"):
        """Saves the configuration, sends SIGHUP, and returns the log line of that outcome."""
        self.lab.save()
        self.server.hang_up(outcome)
        return self.server.events(outcome)[-1]

    def attempt(self, *command, config_file=None):
        """Runs a command on the configuration as last saved, whatever its exit status."""
        words = [programs.STIRVAULT, *command, "-c", config_file or self.lab.config_file]
        done = subprocess.run([str(word) for word in words], stdin=subprocess.DEVNULL,
                              capture_output=True, text=True, timeout=TIMEOUT,
                              env=programs.environment())
        programs.assert_no_sanitizer_report(done.stderr)
        return Outcome(done.stdout, done.stderr, done.returncode)

    def status(self, kind, name):
        """That entry of `credentials` or `clients` in `status --json`, or None."""
        entries = self.attempt("status", "--json").json[kind]
        return next((each for each in entries if each["name"] == name), None)

    def unready(self):
        return self.server.get("/readyz").json.get("unready", [])

    def custodians(self):
        """The process id of every custodian that was ever started."""
        return [each["pid"] for each in self.server.events("child-started", child="custodian")]
