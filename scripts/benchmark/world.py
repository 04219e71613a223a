"""What is outside the servers: a carrier whose root they trust, and its repository."""

import tempfile
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path

from . import pki
from .repository import Repository
from .secsipidx import Secsipidx
from .stirvault import Lab, Stirvault


class World(ExitStack):
    """Leaving the context stops every server and removes every file."""

    def __init__(self, build: Path) -> None:
        super().__init__()
        self.build = build
        self.carrier = pki.shaken_chain("Benchmark")
        self._root = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="stirvault.")))

    def new_directory(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._root))

    @cached_property
    def repository(self) -> Repository:
        return self.enter_context(closing(Repository(self.new_directory())))

    def new_lab(self) -> Lab:
        return Lab(self.build, self.new_directory() / "lab", self.carrier.root, self.repository)

    def new_memory_lab(self) -> Lab:
        lab = self.new_lab()
        lab.use_memory_token(self.carrier.with_new_leaf())
        return lab

    def serve(self, lab: Lab) -> Stirvault:
        return self.enter_context(closing(Stirvault(lab)))

    @cached_property
    def plain(self) -> Stirvault:
        """One server both signs and verifies, so that its memory is that of a whole service."""
        return self.serve(self.new_lab())

    @cached_property
    def secsipidx(self) -> Secsipidx:
        server = Secsipidx(self.new_directory(), self.carrier.root, self.repository)
        return self.enter_context(closing(server))
