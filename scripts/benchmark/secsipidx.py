"""secsipidx's HTTP server, with a key in a file, and its cache and chain check on."""

from pathlib import Path

from . import pki
from .calls import Call
from .process import free_port, is_listening
from .repository import Repository
from .server import FRESHNESS_SECONDS, Route, Server

# Bits of -cert-verify. The system's roots stay off: stirvault does not consult them either.
CHECK_VALIDITY = 1
CHECK_AGAINST_CA_FILE = 4
# Longer than any benchmark.
CACHE_SECONDS = 7 * 24 * 3600
# The length of a lab's x5u, so that both servers sign the same number of bytes.
X5U = "https://sti-cr.invalid/sec.pem"


class Secsipidx(Server):
    name = "secsipidx"
    signing = Route("/v1/sign-csv", "text/csv", ";info=<")
    verification = Route("/v1/check", "text/plain", "OK")

    def __init__(self, directory: Path, root: pki.Holder, repository: Repository) -> None:
        cache = directory / "cache"
        cache.mkdir()
        roots = directory / "roots.pem"
        roots.write_bytes(root.pem)
        signer = pki.shaken_chain(self.name).leaf
        key_file = directory / "key.pem"
        key_file.write_bytes(signer.key_pem)
        self.public_key = signer.key.public_key()
        self.port = free_port()
        command = [
            "secsipidx",
            f"-http-srv=127.0.0.1:{self.port}",
            f"-fprvkey={key_file}",
            f"-expire={FRESHNESS_SECONDS}",
            f"-cache-dir={cache}",
            f"-cache-expire={CACHE_SECONDS}",
            f"-cert-verify={CHECK_VALIDITY | CHECK_AGAINST_CA_FILE}",
            f"-ca-file={roots}",
        ]
        environment = {"SSL_CERT_FILE": str(repository.ca_file)}
        super().__init__(command, directory / "server.log", environment,
                         lambda: is_listening(self.port))

    def signing_body(self, call: Call) -> str:
        return ",".join([call.orig, call.dest, call.attest, call.origid, X5U])

    def identity_in(self, answer: str) -> str:
        return answer.strip()

    def verification_body(self, call: Call, identity: str) -> str:
        return identity
