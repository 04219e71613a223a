"""An x5u repository: nginx, with HTTPS on loopback."""

import os
import shutil
import uuid
from pathlib import Path

from . import pki
from .process import Process, free_port, is_listening

# Without a master, nginx stays the user who started it, and so can read a private directory.
CONFIGURATION = """
daemon off; master_process off; pid pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
    uwsgi_temp_path tmp; scgi_temp_path tmp;
    default_type application/pem-certificate-chain;
    server {{
        listen 127.0.0.1:{port} ssl;
        ssl_certificate tls.pem; ssl_certificate_key tls.pem;
        root files;
    }}
}}
"""


class Repository(Process):
    name = "nginx"

    def __init__(self, directory: Path) -> None:
        ca, holder = pki.loopback_tls()
        self.ca_file = directory / "web-ca.pem"
        self.ca_file.write_bytes(ca.pem)
        (directory / "tls.pem").write_bytes(holder.pem + holder.key_pem)
        self._files = directory / "files"
        self._files.mkdir()
        self.port = free_port()
        (directory / "nginx.conf").write_text(CONFIGURATION.format(port=self.port))
        program = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin") or "nginx"
        super().__init__([program, "-p", str(directory), "-c", "nginx.conf", "-e", "stderr"],
                         directory / "log", {}, lambda: is_listening(self.port))

    def publish(self, chain: pki.Chain) -> str:
        """Returns a URL that no server has seen before."""
        name = f"{uuid.uuid4().hex[:16]}.pem"
        (self._files / name).write_bytes(chain.pem)
        return f"https://127.0.0.1:{self.port}/{name}"

    def withdraw_all(self) -> None:
        for file in self._files.iterdir():
            file.unlink()
