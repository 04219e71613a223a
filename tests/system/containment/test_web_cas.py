"""The system's CAs for the web, from inside the confinement, in other distributions' layouts.

The programs run in a mount namespace whose /etc the test has laid out. libcurl is still Debian's,
so each layout starts from /etc/ssl/certs.
"""

import os
import shutil

import pytest

from harness import pki
from harness.atis import assert_passed
from harness.carrier import Carrier
from harness.programs import STIRVAULT, run
from harness.repository import Repository
from harness.sti_pa import StiPa

BUNDLE = "ca-certificates.crt"
# What /etc/ssl/certs is, where the certificates really are, and whether they have hashed names.
LAYOUTS = {
    "arch": ("ssl/certs", "ca-certificates/extracted/cadir", True),
    "fedora": ("pki/tls/certs", "pki/ca-trust/extracted/pem/directory-hash", True),
    "rhel": ("pki/tls/certs", "pki/ca-trust/extracted/pem", False),
}
ELSEWHERE = [("ssl/certs", "site", True), ("ssl/certs", "site", False)]


class System:
    """An /etc, and a `program` that is stirvault with that /etc."""

    def __init__(self, directory, layout):
        links, self._store, self._hashed = layout
        self.etc = directory / "etc"
        self.links, self.store = self.etc / links, self.etc / self._store
        for each in (self.etc / "ssl", self.links):
            each.mkdir(parents=True, exist_ok=True)
        if links != "ssl/certs":
            (self.etc / "ssl/certs").symlink_to(f"/etc/{links}")
        for name in ("passwd", "group", "hosts", "ld.so.cache"):
            shutil.copy(f"/etc/{name}", self.etc)
        as_user = "--map-current-user --keep-caps" if os.getuid() else ""
        self.program = directory / "stirvault"
        self.program.write_text(f"""#!/bin/sh
            exec unshare --mount {as_user} sh -c 'mount -n --bind "$0" /etc && exec "$@"' \\
                '{self.etc}' '{STIRVAULT}' "$@"
            """)
        self.program.chmod(0o755)

    def _add(self, name, content):
        (self.store / name).write_bytes(content)
        (self.links / name).symlink_to(f"/etc/{self._store}/{name}")

    def trust(self, *sites):
        """Makes the store anew, as the distributions' tools do, and returns its files."""
        shutil.rmtree(self.store, ignore_errors=True)
        self.store.mkdir(parents=True)
        for link in self.links.iterdir():
            link.unlink()
        roots = [pki.pem(site.web_ca.root) for site in sites]
        self._add(BUNDLE, b"".join(roots).rstrip())
        files = []
        for root in roots if self._hashed else []:
            (self.etc / "root.pem").write_bytes(root)
            name = run("openssl", "x509", "-noout", "-hash", "-in", self.etc / "root.pem").stdout
            files.append(self.store / f"{name.strip()}.0")
            self._add(files[-1].name, root)
        run("chmod", "-R", "a+rX", self.etc)
        return files or [self.store / BUNDLE]

    def check(self, lab, status=0):
        return run(self.program, "check", "-c", lab.save(), status=status).stdout


@pytest.fixture(params=LAYOUTS)
def system(request, tmp_path):
    return System(tmp_path, LAYOUTS[request.param])


@pytest.fixture
def site(tmp_path, lab):
    """A repository whose CA is not in tls-ca-file."""
    with Repository(tmp_path) as site:
        lab.config["fetch"]["allow-ports"].append(site.port)
        yield site


def downloads(server, authority, site):
    verdict = server.verify(Carrier(authority, site).identity()).json["verificationResponse"]
    assert verdict.get("cause") in (None, "unreachable")
    return verdict["verstat"] == "TN-Validation-Passed"


@pytest.mark.parametrize("with_ca_file", [False, True])
def test_front_follows_the_store_through_updates(lab, system, authority, repository, site,
                                                 with_ca_file):
    if not with_ca_file:
        del lab.config["fetch"]["tls-ca-file"]
    system.trust(repository)
    server = lab.serve(program=system.program)
    assert not server.events("protection-missing", protection="landlock")
    assert downloads(server, authority, repository) and not downloads(server, authority, site)
    system.trust(site)
    assert downloads(server, authority, site)
    assert downloads(server, authority, repository) == with_ca_file
    assert "can read the system's CAs" in system.check(lab)


@pytest.mark.parametrize("layout", ELSEWHERE)
def test_link_to_anywhere_opens_its_target_alone(tmp_path, lab, authority, site, layout):
    system = System(tmp_path, layout)
    system.trust(site)
    shutil.copy(lab.token.pin_file, system.store / "pin")
    (system.store / "pin").chmod(0o644)
    lab.config["tokens"][0]["pin-file"] = "/etc/site/pin"
    assert downloads(lab.serve(program=system.program), authority, site)
    said = system.check(lab)
    assert "can read the system's CAs" in said and "could open no PIN file" in said


def test_check_fails_where_the_front_can_read_no_ca(lab, system, authority, site):
    [file] = system.trust(site)
    file.chmod(0)
    said = system.check(lab, status=1)
    assert "cannot read any of the system's CAs" in said and file.name in said
    assert not downloads(lab.serve(program=system.program), authority, site)


def test_check_fails_for_a_feed_that_only_the_command_reaches(tmp_path, lab, authority, site):
    system = System(tmp_path, LAYOUTS["arch"])
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        del lab.config["fetch"]["tls-ca-file"]
        file, _ = system.trust(pa, site)
        system.check(lab)
        assert pa.downloads(pa.list_url) == 1
        file.chmod(0)
        said = system.check(lab, status=1)
        assert "cannot read some of the system's CAs" in said
        assert f"reaches {pa.list_url}, but a process confined like the front cannot" in said


def test_link_that_outlived_its_certificate_is_no_fault(tmp_path, lab, authority, site):
    system = System(tmp_path, LAYOUTS["rhel"])
    system.trust(site)
    (system.links / "0123abcd.0").symlink_to("gone.pem")
    assert "can read the system's CAs" in system.check(lab)
    assert downloads(lab.serve(program=system.program), authority, site)


def test_system_without_cas_needs_tls_ca_file(tmp_path, lab, carrier):
    system = System(tmp_path, LAYOUTS["arch"])
    assert "the system has no CAs" in system.check(lab)
    assert_passed(lab.serve(program=system.program).verify(carrier.identity()))
    del lab.config["fetch"]["tls-ca-file"]
    assert "the system has no CAs" in system.check(lab, status=1)
