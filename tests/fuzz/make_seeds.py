"""Writes fixtures/, and the seeds that depend on it, with new keys that it then forgets.

Run it after changing it, and commit what it writes. The other seeds are plain files.
"""
import base64
import hashlib
import json
from datetime import datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

HERE = Path(__file__).parent
NOW = 1700000000
START = datetime.utcfromtimestamp(NOW) - timedelta(days=1)
END = START + timedelta(days=30)
X5U = "https://cr.example/a.pem"
TNAUTHLIST = x509.UnrecognizedExtension(
    x509.ObjectIdentifier("1.3.6.1.5.5.7.1.26"), b"\x30\x08\xa0\x06\x16\x041234")

signed = []


def write(name, contents):
    path = HERE / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)


def base64url(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Party:
    def __init__(self, name, issuer=None, ca=True, extension=None):
        issuer = issuer or self
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        self.serial = len(signed) + 1
        usage = x509.KeyUsage(
            digital_signature=not ca, key_cert_sign=ca, crl_sign=True, content_commitment=False,
            key_encipherment=False, data_encipherment=False, key_agreement=False,
            encipher_only=False, decipher_only=False)
        builder = (
            x509.CertificateBuilder(
                issuer.name, self.name, self.key.public_key(), self.serial, START, END)
            .add_extension(x509.BasicConstraints(ca, None), True).add_extension(usage, True))
        if extension:
            builder = builder.add_extension(extension, False)
        certificate = builder.sign(issuer.key, SHA256())
        signed.append(certificate.tbs_certificate_bytes)
        self.der = certificate.public_bytes(Encoding.DER)
        self.pem = certificate.public_bytes(Encoding.PEM).decode()

    def jws(self, header, payload):
        """The three parts, the first two between backticks for the target to encode."""
        parts = [json.dumps(part) for part in (header, payload)]
        signed.append(".".join(base64url(part.encode()) for part in parts).encode())
        r, s = utils.decode_dss_signature(self.key.sign(signed[-1], ec.ECDSA(SHA256())))
        signature = r.to_bytes(32, "big") + s.to_bytes(32, "big")
        return [f"`{part}`" for part in parts] + [base64url(signature)]


def write_chains(root, ca, leaf):
    write("fixtures/root.pem", root.pem)
    write("fixtures/chain.pem", leaf.pem + ca.pem)
    write("seeds/chain/pem", leaf.pem + ca.pem)
    write("seeds/chain/der", leaf.der + ca.der)
    write("seeds/chain/leaf", leaf.der)
    write("seeds/chain/untidy", f"\ufefftext\n{ca.pem}text\n{leaf.pem}".replace("\n", "\r\n"))


def write_identities(leaf):
    header = {"alg": "ES256", "ppt": "shaken", "typ": "passport", "x5u": X5U}
    claims = {"attest": "A", "dest": {"tn": ["12155550199"]}, "iat": NOW,
              "orig": {"tn": "12155550100"}, "origid": "00000000-0000-4000-8000-000000000000"}
    loose = {**claims, "dest": {"tn": "+1-215-555-0199"}, "iat": str(NOW), "extra": [None]}
    write("seeds/identity/usual",
          ".".join(leaf.jws(header, claims)) + f";info=<{X5U}>;alg=ES256;ppt=shaken")
    write("seeds/identity/loose",
          ".".join(leaf.jws(header, loose)) + f' ;PPT="shaken";\r\n x="a;\\"b"; Info = <{X5U}>')
    write("seeds/identity/crit",
          ".".join(leaf.jws({**header, "crit": ["ppt"]}, claims)) + f";info=<{X5U}>")


def write_ca_lists(signer, root):
    parts = signer.jws({"alg": "ES256", "x5u": X5U},
                       {"sequence": 7, "exp": NOW + 86400, "trustList": [root.pem, "junk"]})
    write("seeds/ca_list/bare", ".".join(parts))
    write("seeds/ca_list/wrapped", '{"caList":"%s.%s.%s"}' % tuple(parts))
    write("seeds/ca_list/flattened",
          '{"protected":"%s","payload":"%s","signature":"%s"}' % tuple(parts))


def write_crls(signer, ca, leaf):
    entry = x509.RevokedCertificateBuilder(leaf.serial, START).add_extension(
        x509.CertificateIssuer([x509.DirectoryName(ca.name)]), True)
    indirect = x509.IssuingDistributionPoint(None, None, False, False, None, True, False)
    access = x509.AccessDescription(
        x509.AuthorityInformationAccessOID.CA_ISSUERS, x509.UniformResourceIdentifier(X5U))
    crl = (x509.CertificateRevocationListBuilder(signer.name, START, END)
           .add_extension(indirect, True).add_extension(x509.CRLNumber(7), False)
           .add_extension(x509.AuthorityInformationAccess([access]), False)
           .add_revoked_certificate(entry.build()).sign(signer.key, SHA256()))
    signed.append(crl.tbs_certlist_bytes)
    write("seeds/crl/der", crl.public_bytes(Encoding.DER))
    write("seeds/crl/pem", crl.public_bytes(Encoding.PEM))


def main():
    root = Party("Fuzz Root")
    ca = Party("Fuzz CA", root)
    leaf = Party("SHAKEN 1234", ca, ca=False, extension=TNAUTHLIST)
    pa_root = Party("Fuzz PA Root")
    signer = Party("STI-PA CA List", pa_root, ca=False)
    write_chains(root, ca, leaf)
    write_identities(leaf)
    write_ca_lists(signer, root)
    write_crls(signer, ca, leaf)
    header = {"version": 1, "source": "list.jwt", "accepted": NOW, "signers": signer.pem}
    write("seeds/trust_copy/with-signer", json.dumps(header) + "\na.b.c")
    write("fixtures/pa-root.pem", pa_root.pem)
    write("fixtures/pa-signer.pem", signer.pem)
    write("fixtures/signed.sha256", "".join(hashlib.sha256(s).hexdigest() + "\n" for s in signed))


if __name__ == "__main__":
    main()
