"""A stand-in policy administrator (STI-PA) on loopback: its signers, documents and API."""

import base64
import json
import re
import secrets
import signal

from cryptography import x509
from cryptography.hazmat.primitives import hashes

from . import pki
from .passport import Passport
from .repository import Repository, reply
from .wait import now, wait_for

LIST_SIGNER = "STI-PA CA List"
CRL_SIGNER = "STI-PA CRL"
USER = "api-user"
CRL_ISSUER = "C=US, O=Stand-in, CN=STI-PA CRL"


class Signer:
    """A key under a PA root, whose certificate is at `url`. Options are `Authority.issue`'s."""

    def __init__(self, root, site, name, usage, **options):
        self.key = pki.new_key()
        self.certificate = root.issue(self.key.public_key(), name=name, usage=usage, tn_auth=None,
                                      **options)
        self.url = site.publish(pki.pem(self.certificate, root.certificate))

    def ca_list(self, *entries, sequence=1, expires=None):
        """A compact JWS. An entry is a certificate, or any JSON value."""
        listed = [pki.pem(each).decode().strip() if isinstance(each, x509.Certificate) else each
                  for each in entries]
        claims = {"version": "1.0", "sequence": sequence, "exp": expires or now() + pki.DAY,
                  "trustList": listed}
        header = {"alg": "ES256", "typ": "JWT", "x5u": self.url}
        return str(Passport.signed(self.key, header, claims)).encode()

    def crl(self, *revoked, number=1, issued=None, expires=None, critical=(), first=()):
        """An indirect CRL, in which an entry names its issuer only if the one before does not.

        With `first`, it starts with an entry that has those extensions.
        """
        scope = x509.IssuingDistributionPoint(None, None, False, False, None, True, False)
        signer = x509.AccessDescription(x509.AuthorityInformationAccessOID.CA_ISSUERS,
                                        x509.UniformResourceIdentifier(self.url))
        builder = (x509.CertificateRevocationListBuilder()
                   .issuer_name(self.certificate.subject)
                   .last_update(pki.date(issued or now() - 60))
                   .next_update(pki.date(expires or now() + pki.DAY))
                   .add_extension(x509.AuthorityInformationAccess([signer]), False))
        if number is not None:
            builder = builder.add_extension(x509.CRLNumber(number), False)
        for extension in (scope, *critical):
            builder = builder.add_extension(extension, True)
        if first:
            extensions = [x509.Extension(each.oid, True, each) for each in first]
            builder = builder.add_revoked_certificate(
                x509.RevokedCertificateBuilder(1, pki.date(now() - 60), extensions).build())
        issuer = None
        for certificate in revoked:
            entry = x509.RevokedCertificateBuilder(certificate.serial_number, pki.date(now() - 60))
            if certificate.issuer != issuer:
                issuer = certificate.issuer
                entry = entry.add_extension(x509.CertificateIssuer([x509.DirectoryName(issuer)]),
                                            True)
            builder = builder.add_revoked_certificate(entry.build())
        return builder.sign(self.key, hashes.SHA256())


def success(**members):
    return reply(json.dumps({"status": "success", "message": "", **members}).encode())


def failure(message):
    """The API reports some errors with HTTP 200."""
    return reply(json.dumps({"status": "error", "message": message}).encode())


def json_route(answer):
    """The script for a POST. `answer` maps the request's JSON to a script."""
    def script(handler):
        answer(json.loads(handler.rfile.read(int(handler.headers["Content-Length"]))))(handler)

    return script


class StiPa(Repository):
    """A context that serves the API. To add a route, `publish` a `json_route`, `logged_in`."""

    def __init__(self, directory):
        super().__init__(directory)
        self.root = pki.Authority(name="STI-PA Root Certificate")
        self.list_signer = self.new_list_signer()
        self.crl_signer = self.new_crl_signer()
        self.list_url = f"{self.origin}/api/v1/ca-list"
        self.crl_url = f"{self.origin}/download/v1/crl"
        self.password = secrets.token_hex(8)
        self.access_token = secrets.token_hex(16)
        self.publish(json_route(self._log_in), f"{self.origin}/api/v1/auth/login")

    def new_list_signer(self, root=None, name=LIST_SIGNER, usage=("digital_signature",), **options):
        return Signer(root or self.root, self, name, usage, **options)

    def new_crl_signer(self, root=None, usage=("crl_sign",), ca=True, **options):
        return Signer(root or self.root, self, CRL_SIGNER, usage, ca=ca, **options)

    def _log_in(self, request):
        if request != {"userId": USER, "password": self.password}:
            return failure("Invalid credentials")
        return success(accessToken=self.access_token)

    def logged_in(self, script):
        """The script that runs another only for a request with the bare access token."""
        def guarded(handler):
            known = handler.headers["Authorization"] == self.access_token
            (script if known else reply(status=401))(handler)

        return guarded

    def grant(self, spc, account=None):
        """Gives that account SPC tokens for that code, and returns the key that verifies them."""
        signer = Signer(self.root, self, "STI-PA SPC", ("digital_signature",))

        def answer(request):
            atc = request["atc"]
            value = base64.b64encode(pki.tn_auth_list(pki.spc_entry(spc))).decode()
            if (atc["tktype"], atc["tkvalue"], atc["ca"]) != ("TNAuthList", value, False):
                return failure("Not your SPC")
            if not re.fullmatch(r"SHA256 [0-9A-F]{2}(:[0-9A-F]{2}){31}", atc["fingerprint"]):
                return failure("Malformed fingerprint")
            token = Passport.signed(signer.key, {"alg": "ES256", "typ": "JWT", "x5u": signer.url},
                                    {"exp": now() + 600, "jti": secrets.token_hex(8), "atc": atc})
            return success(token=str(token), crl=self.crl_url, iss=CRL_ISSUER)

        self.publish(self.logged_in(json_route(answer)),
                     f"{self.origin}/api/v1/account/{account or spc}/token")
        return signer.key.public_key()

    def publish_list(self, *entries, **options):
        self.publish(self.list_signer.ca_list(*entries, **options), self.list_url)

    def publish_crl(self, *revoked, **options):
        self.publish(pki.pem(self.crl_signer.crl(*revoked, **options)), self.crl_url)

    def govern(self, lab, *roots):
        """Publishes a list of those roots and an empty CRL, and makes them the lab's only trust."""
        self.publish_list(*roots)
        self.publish_crl()
        lab.allow(self)
        (lab.directory / "pa-roots.pem").write_bytes(pki.pem(self.root.certificate))
        lab.config["trust"] = {"pa-roots": "pa-roots.pem", "ca-list": self.list_url,
                               "crl": [self.crl_url]}

    def give_account(self, lab):
        (lab.directory / "pa-password").write_text(self.password + "\n")
        lab.config["trust"]["login"] = {"url": self.origin, "user": USER,
                                        "password-file": "pa-password"}


def refresh(server):
    """Returns once the server has read every source of trust again."""
    before = len(server.events("reloaded"))
    server.signal(signal.SIGHUP)
    wait_for(lambda: len(server.events("reloaded")) > before or server.events("reload-failed"),
             "the reload")
    assert not server.events("reload-failed")
