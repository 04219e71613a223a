"""A lab whose credential is in the store, with a repository, an STI-PA and an STI-CA."""

import contextlib
import re
import subprocess

from . import audit, passport, pki, programs
from .repository import Repository, reply
from .sti_ca import StiCa
from .sti_pa import USER, StiPa
from .wait import TIMEOUT, wait_for

ACCOUNT_KEY = "stirvault-acme"


class Site(Repository):
    """Serves the files in `root`, unless a test has published something else at their URL."""

    def __init__(self, directory):
        super().__init__(directory)
        self.root = directory / "sti-cr"
        self.scripts = _Files(self.root)


class _Files(dict):
    def __init__(self, root):
        super().__init__()
        self.root, self.script = root, None

    def get(self, url, default):
        file = self.root / url.rpartition("/")[2]
        return (super().get(url) or self.script
                or (reply(file.read_bytes()) if file.is_file() else default))


def labels(token, kind):
    """The sorted labels of a token's objects of one type, but for the lab's own."""
    found = re.findall(r"^ +label: +(.*)$", token.tool("--list-objects", "--type", kind), re.M)
    return sorted(each for each in found if each != "lab-key")


def x5u_of(response):
    return passport.Passport.parse(response.identity).header["x5u"]


def wait_for_x5u(server, x5u):
    wait_for(lambda: (answer := server.sign()).status == 200 and x5u_of(answer) == x5u, x5u)


class Managed:
    """Takes over the lab's credential. `settings` is its `managed` section."""

    def __init__(self, lab, authority, site=None):
        self.lab, self.authority = lab, authority
        self.site = site or lab.enter_context(Site(lab.directory))
        lab.allow(self.site)
        self.settings = {"spc": pki.SPC, "repository-dir": str(self.site.root),
                         "repository-url": self.site.origin}
        self.fixed = {name: lab.credential.pop(name) for name in ("key", "certificate", "x5u")}
        lab.credential["managed"] = self.settings
        self.store = lab.directory / lab.config["state-dir"] / "credentials" / "lab"

    def use_acme(self, profile="rfc9448"):
        """Returns itself, now with `pa`, `ca` and the section `acme`."""
        lab = self.lab
        self.pa = lab.enter_context(StiPa(lab.directory))
        self.ca = lab.enter_context(StiCa(lab.directory, self.authority, self.pa, profile))
        lab.allow(self.pa)
        lab.allow(self.ca)
        (lab.directory / "pa-password").write_text(self.pa.password + "\n")
        self.acme = {"directory": self.ca.directory_url, "profile": profile}
        self.settings.update({
            "organization": "Example Telecom", "acme": self.acme,
            "sti-pa": {"url": self.pa.origin, "user": USER, "password-file": "pa-password"}})
        if self.ca.binding:
            self.bind(*self.ca.binding)
        return self

    def bind(self, kid, key):
        (self.lab.directory / "eab-key").write_text(passport.encode(key) + "\n")
        self.acme.update({"eab-kid": kid, "eab-key-file": "eab-key"})

    def cert(self, *command, **options):
        return self.lab.run("cert", *command, **options)

    def renew(self, *arguments, **options):
        return self.cert("renew", *arguments, **options)

    @contextlib.contextmanager
    def renewing(self, *arguments):
        """A `cert renew` under way, on the configuration as last saved. Leaving kills it."""
        command = [programs.STIRVAULT, "cert", "renew", "-c", self.lab.config_file, *arguments]
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True,
                              stderr=subprocess.STDOUT, env=programs.environment()) as process:
            try:
                yield process
            finally:
                process.kill()
            programs.assert_no_sanitizer_report(process.communicate(timeout=TIMEOUT)[0])

    def new_key(self, label, token="lab"):
        made = self.lab.run("key", "generate", "--token", token, "--label", label, "--json").json
        return pki.load_public_pem(made["public_key"])

    def install(self, chain, *arguments, **options):
        file = self.lab.directory / "issued.pem"
        file.write_bytes(pki.pem(*chain))
        return self.cert("install", file, *arguments, **options)

    def install_new(self, label, *arguments, **options):
        """Takes the manual path, and returns the chain. Options are those of `Authority.issue`."""
        chain = self.authority.chain(self.new_key(label), **options)
        self.install(chain, *arguments)
        return chain

    def listed(self, state=None):
        rows = self.cert("list", "--json").json["certificates"]
        return [row for row in rows if state in (None, row["state"])]

    @property
    def states(self):
        return [row["state"] for row in self.listed()]

    @property
    def current(self):
        [row] = self.listed("current")
        return row

    def recorded(self, event):
        return audit.records(audit.directory_of(self.lab), event)

    def assert_no_orphan(self):
        """The token has both halves of the account key and of the last two keys, and no more."""
        kept = sorted([ACCOUNT_KEY, *(row["label"] for row in self.listed()
                                      if row["state"] in ("current", "previous"))])
        assert labels(self.lab.token, "privkey") == labels(self.lab.token, "pubkey") == kept
