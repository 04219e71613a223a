"""A stand-in for France's public certificate base (BPCO), shaped by APNF's API examples."""

import json

from cryptography import x509
from cryptography.hazmat.primitives import hashes

from . import pki
from .carrier import Carrier
from .passport import Passport
from .repository import Repository
from .wait import now

SIGNER_USAGE = ("digital_signature", "crl_sign")


class Bpco(Repository):
    """One root, which lacks cRLSign, above two STI-CAs and two signers."""

    def __init__(self, directory):
        super().__init__(directory)
        self.root = pki.Authority(name="BPCO R1 - SHAKEN Root", usage=("key_cert_sign",))
        self.cas = [pki.Authority(self.root, usage=("key_cert_sign",)) for _ in range(2)]
        self.pa1, self.pa2 = (self.new_signer(self.root, f"BPCO PA{n}") for n in (1, 2))
        self.list_url, self.crl_url, self.root_crl_url = (
            self.origin + path for path in ("/ca", "/crl", "/ca/crl"))

    def new_signer(self, issuer, name, **options):
        return pki.Authority(issuer, name, **{"ca": False, "usage": SIGNER_USAGE} | options)

    def new_carrier(self, issuer, **options):
        carrier = Carrier(issuer, self, tn_auth=pki.tn_auth_list(pki.spc_entry("OPC000")),
                          **options)
        carrier.publish(pki.pem(carrier.chain[0]))
        return carrier

    def publish_list(self, signer, sequence=1, roots=None):
        header = {"alg": "ES256", "typ": "JWT", "x5u": self.publish(pki.pem(*signer.intermediates))}
        claims = {"version": 1.0, "sequence": sequence, "exp": now() + 7 * pki.DAY,
                  "trustList": [pki.pem(each).decode() for each in roots or [self.root.root]]}
        parts = str(Passport.signed(signer.key, header, claims)).split(".")
        self.publish(json.dumps(dict(zip(("protected", "payload", "signature"), parts))).encode(),
                     self.list_url)

    def publish_crl(self, url, signer, *revoked, number=1):
        """In DER, with no scope, no pointer to its signer, and no issuer in any entry."""
        key_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.key.public_key())
        builder = (x509.CertificateRevocationListBuilder()
                   .issuer_name(signer.certificate.subject)
                   .last_update(pki.date(now() - 60)).next_update(pki.date(now() + 30 * pki.DAY))
                   .add_extension(key_id, False).add_extension(x509.CRLNumber(number), False))
        for each in revoked:
            builder = builder.add_revoked_certificate(
                x509.RevokedCertificateBuilder(each.serial_number, pki.date(now() - 60)).build())
        self.publish(pki.der(builder.sign(signer.key, hashes.SHA256())), url)

    def govern(self, lab):
        """Publishes the list and two empty CRLs, and sets the lab up as the trust guide says."""
        self.publish_list(self.pa1)
        self.publish_crl(self.crl_url, self.pa1)
        self.publish_crl(self.root_crl_url, self.root)
        lab.allow(self)
        for name, holders in {"root": [self.root], "pa": [self.pa1, self.pa2],
                              "cas": self.cas}.items():
            (lab.directory / f"bpco-{name}.pem").write_bytes(
                pki.pem(*(each.certificate for each in holders)))
        lab.config["trust"] = {
            "pa-roots": "bpco-root.pem", "shared-root": True, "ca-list": self.list_url,
            "ca-list-signer-name": ["BPCO PA1", "BPCO PA2"],
            "crl": [self.crl_url, self.root_crl_url], "crl-signer": "bpco-pa.pem",
            "intermediates": "bpco-cas.pem"}
