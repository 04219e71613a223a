"""Debian's nginx, Pebble and Prometheus, each as a child of the test on loopback."""

import contextlib
import http.client
import json
import socket
import subprocess
from urllib.parse import urlencode

from . import pki
from .programs import CHECKOUT, environment
from .wait import TIMEOUT, wait_for


class Daemon(contextlib.ExitStack):
    """Has the `port`, `origin` and `web_ca` of a Repository, so that a lab can allow it."""

    def __init__(self, directory):
        super().__init__()
        directory.mkdir()
        self.directory = directory
        # A socket that is bound but not listening keeps others off the port, yet not the daemon.
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self.port = holder.getsockname()[1]
        self.origin = f"https://127.0.0.1:{self.port}"
        self.web_ca, key = pki.Authority(), pki.new_key()
        (directory / "key.pem").write_bytes(pki.private_pem(key))
        (directory / "chain.pem").write_bytes(
            pki.pem(self.web_ca.issue_for_loopback(key.public_key())))

    @property
    def log(self):
        return (self.directory / "log").read_text()

    def _start(self, *command, **env):
        with open(self.directory / "log", "ab") as log:
            process = self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment(**env))
        self.callback(process.wait)
        self.callback(process.kill)

        def listens():
            assert process.poll() is None, self.log
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_for(listens, f"{command[0]} to listen")


class Nginx(Daemon):
    """A context that serves `root` through the shipped site."""

    def __enter__(self):
        self.root = self.directory / "sti-cr"
        site = (CHECKOUT / "conf" / "nginx-sti-cr.conf").read_text()
        for old, new in {"listen 443": f"listen 127.0.0.1:{self.port}",
                         "/etc/ssl/cr.example.net": self.directory,
                         "/var/www/sti-cr": self.root}.items():
            assert old in site
            site = site.replace(old, str(new))
        scratch = "".join(f"{kind}_temp_path scratch;"
                          for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.directory / "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; events {}\n"
            f"http {{ access_log log; {scratch}\n{site}}}\n")
        self._start("/usr/sbin/nginx", "-p", self.directory, "-c", "nginx.conf", "-e", "stderr")
        return self


class Pebble(Daemon):
    """A context that serves ACME. It validates nothing, and its resolver is a socket of ours."""

    def __init__(self, directory, bad_nonce_percent=0, **settings):
        super().__init__(directory)
        self._bad_nonce_percent, self._settings = bad_nonce_percent, settings

    def __enter__(self):
        self._resolver = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._resolver.bind(("127.0.0.1", 0))
        file = self.directory / "pebble.json"
        file.write_text(json.dumps({"pebble": {
            "listenAddress": f"127.0.0.1:{self.port}",
            "certificate": str(self.directory / "chain.pem"),
            "privateKey": str(self.directory / "key.pem"), **self._settings}}))
        self._start("pebble", "-strict", "-config", file,
                    "-dnsserver", "127.0.0.1:%d" % self._resolver.getsockname()[1],
                    PEBBLE_VA_ALWAYS_VALID=1, PEBBLE_WFE_NONCEREJECT=self._bad_nonce_percent)
        self.callback(self._assert_it_asked_nobody)
        return self

    def _assert_it_asked_nobody(self):
        with contextlib.suppress(BlockingIOError):
            assert not self._resolver.recv(512, socket.MSG_DONTWAIT)
        assert "/chalZ/" not in self.log


class Prometheus(Daemon):
    """A context that scrapes those admin listeners, with the shipped alerts loaded."""

    def __init__(self, directory, targets):
        super().__init__(directory)
        (directory / "prometheus.yml").write_text(json.dumps({
            "global": {"scrape_interval": "500ms"},
            "rule_files": [str(CHECKOUT / "conf" / "prometheus" / "alerts.yaml")],
            "scrape_configs": [{"job_name": "stirvault",
                                "static_configs": [{"targets": targets}]}]}))

    def __enter__(self):
        self.start()
        return self

    def start(self):
        self._start("prometheus", f"--config.file={self.directory}/prometheus.yml",
                    f"--storage.tsdb.path={self.directory}/data",
                    f"--web.listen-address=127.0.0.1:{self.port}")

    def values(self, query):
        """One for each series; none while it is starting. A faulty query fails the test."""
        with contextlib.closing(
                http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT)) as connection:
            connection.request("GET", "/api/v1/query?" + urlencode({"query": query}))
            response = connection.getresponse()
            body = response.read()
        assert response.status in (200, 503), body
        series = json.loads(body)["data"]["result"] if response.status == 200 else []
        return [float(each["value"][1]) for each in series]
