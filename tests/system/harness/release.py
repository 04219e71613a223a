"""A lab that a released build runs, until today's build takes it over."""

import os
from pathlib import Path

import yaml

from . import pki, programs
from .lab import X5U, Lab
from .token import Token


class ReleasedLab(Lab):
    """Commands and servers are the release's until `upgrade`, which also fixes the settings."""

    def __init__(self, directory):
        assert "STIRVAULT_RELEASED_BUILD" in os.environ, "run this with scripts/check-upgrade"
        self.program = Path(os.environ["STIRVAULT_RELEASED_BUILD"], "stirvault")
        self._released_config = None
        super().__init__(directory)

    def _create(self, directory):
        """By hand: the first release's `lab` fails on OpenSSL 3.5, and today's is no release's."""
        token = Token.create(directory, "stirvault-lab")
        token.generate_key("lab-key")
        authority = pki.Authority(pki.Authority())
        (directory / "roots.pem").write_bytes(pki.pem(authority.root))
        (directory / "chain.pem").write_bytes(
            pki.pem(*authority.chain(token.public_key("lab-key"))))
        (directory / "stirvault.yaml").write_text(yaml.safe_dump({
            "state-dir": "state",
            "api": {"listen": "127.0.0.1:0"},
            "tokens": [token.config("lab")],
            "credentials": [{"name": "lab", "tokens": ["lab"], "key": "lab-key",
                             "certificate": "chain.pem", "x5u": X5U}],
            "trust": {"roots": "roots.pem"}}))

    def upgrade(self):
        self._released_config = self.config_file.read_text()
        self.program = programs.STIRVAULT

    def save(self):
        if self._released_config is None:
            return super().save()
        assert self.config_file.read_text() == self._released_config
        assert self.config == yaml.safe_load(self._released_config), "the release never saw this"
        return self.config_file

    def run(self, *command, **options):
        return programs.run(self.program, *command, "-c", self.save(), **options)

    def serve(self, **options):
        return super().serve(program=self.program, **options)
