"""An x5u repository: HTTPS on loopback, counting its downloads."""

import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from . import pki


class Repository:
    def __init__(self, directory: Path) -> None:
        ca, holder = pki.loopback_tls()
        self.ca_file = directory / "web-ca.pem"
        self.ca_file.write_bytes(ca.pem)
        tls_file = directory / "repository.pem"
        tls_file.write_bytes(holder.pem + holder.key_pem)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(tls_file)

        self.downloads: list[str] = []
        self._files: dict[str, bytes] = {}
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def _handler(self) -> type[BaseHTTPRequestHandler]:
        files, downloads = self._files, self.downloads

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                if self.path not in files:
                    self.send_error(404)
                    return
                downloads.append(self.path)
                self.send_response(200)
                self.send_header("Content-Type", "application/pem-certificate-chain")
                self.send_header("Content-Length", str(len(files[self.path])))
                self.end_headers()
                self.wfile.write(files[self.path])

            def log_message(self, format: str, *args: object) -> None:
                pass

        return Handler

    def publish(self, chain: pki.Chain) -> str:
        """Returns a URL that no server has seen before."""
        path = f"/{len(self._files)}.pem"
        self._files[path] = chain.pem
        return f"https://127.0.0.1:{self.port}{path}"

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()
