"""SoftHSM tokens, handled with softhsm2-util and pkcs11-tool instead of our own commands."""

import re
import secrets
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cryptography.hazmat.primitives import serialization

from . import pki
from .programs import run

MODULE = "/usr/lib/softhsm/libsofthsm2.so"


class Object(NamedTuple):
    kind: str  # "private key", "public key", "certificate", "secret key" or "data"
    id: str  # in hex


def parse_objects(listing):
    """The sorted objects in what `pkcs11-tool --list-objects` printed."""
    blocks = re.findall(r"^(\w[\w ]*?) [Oo]bject\b.*((?:\n .*)*)", listing, re.MULTILINE)
    return sorted(Object(kind.lower(), "".join(re.findall(r"\n +ID: +(\w+)", body)))
                  for kind, body in blocks)


@dataclass
class Token:
    """The token in a directory that holds softhsm2.conf, tokens/ and pin, as a lab does."""

    directory: Path
    label: str

    @classmethod
    def create(cls, directory, label):
        token = cls(directory, label)
        (directory / "tokens").mkdir(parents=True)
        (directory / "softhsm2.conf").write_text(f"directories.tokendir = {directory}/tokens\n")
        token.pin_file.write_text(secrets.token_hex(12))
        run("softhsm2-util", "--init-token", "--free", "--label", label, "--pin", token.pin,
            "--so-pin", secrets.token_hex(12), env=token.environment)
        return token

    @property
    def pin_file(self):
        return self.directory / "pin"

    @property
    def pin(self):
        return self.pin_file.read_text().rstrip("\n")

    @property
    def environment(self):
        return {"SOFTHSM2_CONF": str(self.directory / "softhsm2.conf")}

    def config(self, name):
        """Its entry under `tokens`."""
        return {"name": name, "module": MODULE, "uri": f"pkcs11:token={self.label}",
                "pin-file": str(self.pin_file), "environment": self.environment}

    def tool(self, *arguments):
        return run("pkcs11-tool", "--module", MODULE, "--token-label", self.label, "--login",
                   "--pin", self.pin, *arguments, env=self.environment).stdout

    def objects(self):
        return parse_objects(self.tool("--list-objects"))

    def generate_key(self, label, *options, key_type="EC:prime256v1", key_id=None):
        self.tool("--keypairgen", "--key-type", key_type, "--usage-sign", "--label", label,
                  "--id", key_id or secrets.token_hex(8), *options)

    def import_key(self, label, key, key_id=None):
        """Stores a sensitive, unextractable copy of `key`: the way to have it on two tokens."""
        file = self.directory / "import.p8"
        file.write_bytes(key.private_bytes(serialization.Encoding.PEM,
                                           serialization.PrivateFormat.PKCS8,
                                           serialization.NoEncryption()))
        run("softhsm2-util", "--import", file, "--token", self.label, "--pin", self.pin,
            "--label", label, "--id", key_id or secrets.token_hex(8), env=self.environment)
        file.unlink()

    def _store(self, kind, label, key_id, der):
        file = self.directory / "object.der"
        file.write_bytes(der)
        self.tool("--write-object", file, "--type", kind, "--label", label, "--id", key_id)

    def store_certificate(self, label, key_id, certificate):
        self._store("cert", label, key_id, pki.der(certificate))

    def store_public_key(self, label, key_id, key):
        self._store("pubkey", label, key_id, key.public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo))

    def create_insensitive_key(self, label):
        """Stores a key that is unextractable but not sensitive, and returns its public half."""
        key = pki.new_key()
        run(sys.executable, "-I", Path(__file__).with_name("insensitive_key.py"), MODULE, self.pin,
            label, key.private_numbers().private_value, env=self.environment)
        return key.public_key()

    def public_key(self, label):
        file = self.directory / "public.der"
        self.tool("--read-object", "--type", "pubkey", "--label", label, "--output-file", file)
        return serialization.load_der_public_key(file.read_bytes())
