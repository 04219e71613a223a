"""A `stirvault lab` directory, its configuration as data, and the servers started from it."""

import contextlib

import yaml
from cryptography import x509

from . import pki
from .programs import stirvault
from .server import Server
from .token import Token
from .wait import TIMEOUT

X5U = "https://sti-cr.invalid/lab.pem"


class Lab(contextlib.ExitStack):
    """Change `config`, then `serve` or `run`. Leaving the context stops every server."""

    def __init__(self, directory):
        super().__init__()
        self._create(directory)
        self.directory = directory
        self.config_file = directory / "stirvault.yaml"
        self.config = yaml.safe_load(self.config_file.read_text())
        self.token = Token(directory, "stirvault-lab")
        self.credential = self.config["credentials"][0]
        leaf = x509.load_pem_x509_certificate((directory / "chain.pem").read_bytes())
        self.public_key = leaf.public_key()

        # A busy machine must not turn into a failed request.
        self.config["api"]["deadline-ms"] = TIMEOUT * 1000
        self.config["tokens"][0]["timeout-ms"] = TIMEOUT * 500
        self.config["fetch"] = {"timeout-ms": TIMEOUT * 500}

    def _create(self, directory):
        stirvault("lab", directory, "--port", 0)

    def _append(self, name, certificate):
        with open(self.directory / name, "ab") as file:
            file.write(pki.pem(certificate))

    def trust(self, authority):
        self._append("roots.pem", authority.root)

    def allow(self, repository):
        """Lets the server download from that repository."""
        self._append("web-ca.pem", repository.web_ca.root)
        fetch = self.config["fetch"]
        fetch.update({"allow-addresses": ["127.0.0.1/32"], "tls-ca-file": "web-ca.pem"})
        fetch.setdefault("allow-ports", []).append(repository.port)

    def certify(self, public_key, **options):
        """Gives the credential a new, trusted chain. Options are those of `Authority.issue`."""
        authority = pki.Authority(pki.Authority())
        self.trust(authority)
        (self.directory / "chain.pem").write_bytes(pki.pem(*authority.chain(public_key, **options)))

    def certify_api(self, authority):
        """Writes a new api.pem and api.key, and returns the certificate's DER."""
        key = pki.new_key()
        certificate = authority.issue_for_loopback(key.public_key())
        (self.directory / "api.pem").write_bytes(pki.pem(certificate))
        (self.directory / "api.key").write_bytes(pki.private_pem(key))
        return pki.der(certificate)

    def use_key(self, label, public_key=None):
        """Moves the credential to another key on the lab's token."""
        self.public_key = public_key or self.token.public_key(label)
        self.credential["key"] = label
        self.certify(self.public_key)

    def save(self):
        self.config_file.write_text(yaml.safe_dump(self.config, sort_keys=False))
        return self.config_file

    def run(self, *command, **options):
        """Runs a stirvault command on the configuration as it now stands."""
        return stirvault(*command, "-c", self.save(), **options)

    def serve(self, **options):
        return self.enter_context(Server(self.save(), **options))

    def refusal(self):
        """Requires that the server refuses to start, and returns what it said."""
        stderr = self.run("serve", status=2).stderr
        assert '"serving"' not in stderr
        return stderr.replace(str(self.directory), "")  # the path holds the test's name
