"""Kamailio with its secsipid module as a 302 service, with the cache and the chain check on."""

import json
import os
import shutil
import socket
from pathlib import Path

from . import pki, secsipidx
from .process import Process
from .repository import Repository
from .server import FRESHNESS_SECONDS

ROUTES = Path(__file__).with_name("kamailio.cfg")
# No call waits for anything but a core, and with more workers each call costs it more.
WORKERS_PER_CORE = 1
# It keeps each transaction for five seconds after its ACK.
SHARED_MEMORY_MB = 2048


def _free_udp_ports() -> tuple[int, int]:
    with socket.socket(type=socket.SOCK_DGRAM) as one, socket.socket(type=socket.SOCK_DGRAM) as two:
        one.bind(("127.0.0.1", 0))
        two.bind(("127.0.0.1", 0))
        return one.getsockname()[1], two.getsockname()[1]


def _answers(port: int) -> bool:
    request = ("OPTIONS sip:127.0.0.1 SIP/2.0", "Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1;rport",
               "From: <sip:a@a.invalid>;tag=1", "To: <sip:b@b.invalid>", "Call-ID: 1",
               "CSeq: 1 OPTIONS", "Content-Length: 0", "", "")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.settimeout(0.2)
        try:
            probe.connect(("127.0.0.1", port))
            probe.send("\r\n".join(request).encode())
            return bool(probe.recv(1))
        except OSError:
            return False


class Kamailio(Process):
    name = "kamailio"

    def __init__(self, directory: Path, root: pki.Holder, repository: Repository) -> None:
        (directory / "cache").mkdir()
        (directory / "roots.pem").write_bytes(root.pem)
        signer = pki.shaken_chain(self.name).leaf
        self.public_key = signer.key.public_key()
        self.signing_port, self.verification_port = _free_udp_ports()
        file = directory / "kamailio.cfg"
        file.write_text(self._configuration(directory, signer))
        program = shutil.which("kamailio", path=f"{os.environ['PATH']}:/usr/sbin") or "kamailio"
        command = [program, "-DD", "-f", str(file), "-Y", str(directory), "-w", str(directory),
                   "-m", str(SHARED_MEMORY_MB)]
        super().__init__(command, directory / "server.log",
                         {"SSL_CERT_FILE": str(repository.ca_file)},
                         lambda: _answers(self.signing_port) and _answers(self.verification_port))

    def _configuration(self, directory: Path, signer: pki.Holder) -> str:
        checks = secsipidx.CHECK_VALIDITY | secsipidx.CHECK_AGAINST_CA_FILE
        settings = [("expire", FRESHNESS_SECONDS), ("cache_dir", str(directory / "cache")),
                    ("cache_expire", secsipidx.CACHE_SECONDS), ("libopt", f"CertVerify={checks}"),
                    ("libopt", f"CertCAFile={directory / 'roots.pem'}")]
        return "\n".join([
            f"#!define SIGNING_PORT {self.signing_port}",
            f'#!define SIGNING_X5U "{secsipidx.X5U}"',
            f"#!define SIGNING_KEY {json.dumps(signer.key_pem.decode())}",
            f"children={WORKERS_PER_CORE * len(os.sched_getaffinity(0))}",
            f"listen=udp:127.0.0.1:{self.signing_port}",
            f"listen=udp:127.0.0.1:{self.verification_port}",
            f'include_file "{ROUTES}"',
            *(f'modparam("secsipid", "{name}", {json.dumps(value)})' for name, value in settings),
            "",
        ])
