"""Throw-away certificates: SHAKEN chains, a CRL, and one for the repository's TLS."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

# RFC 8226: SEQUENCE { [0] IA5String "1234" }, which is a list of one service provider code.
TN_AUTH_LIST = x509.UnrecognizedExtension(
    x509.ObjectIdentifier("1.3.6.1.5.5.7.1.26"), b"\x30\x08\xa0\x06\x16\x041234"
)


@dataclass(frozen=True)
class Holder:
    """A certificate with its private key."""

    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @property
    def pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.TraditionalOpenSSL,
            serialization.NoEncryption(),
        )


@dataclass(frozen=True)
class Chain:
    root: Holder
    intermediate: Holder
    leaf: Holder

    @property
    def pem(self) -> bytes:
        """What an x5u serves."""
        return self.leaf.pem + self.intermediate.pem

    def with_new_leaf(self) -> "Chain":
        return replace(self, leaf=_issue("SHAKEN 1234", self.intermediate, TN_AUTH_LIST))

    def pem_for(self, key: ec.EllipticCurvePublicKey) -> bytes:
        """The chain with a new leaf, for a key whose private half is elsewhere."""
        issuer = self.intermediate
        leaf = _certify("SHAKEN 1234", key, issuer.certificate.subject, issuer.key, TN_AUTH_LIST)
        return leaf.public_bytes(serialization.Encoding.PEM) + issuer.pem


@dataclass(frozen=True)
class Crl:
    root: bytes
    signer: bytes
    der: bytes


def _key_usage(ca: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not ca, key_cert_sign=ca, crl_sign=ca, content_commitment=False,
        key_encipherment=False, data_encipherment=False, key_agreement=False,
        encipher_only=False, decipher_only=False,
    )


def _certify(name: str, key: ec.EllipticCurvePublicKey, issuer: x509.Name | None,
             signer: ec.EllipticCurvePrivateKey,
             leaf: x509.ExtensionType | None) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    now = datetime.now(timezone.utc)
    builder = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer or subject)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(hours=1))
        .not_valid_after(now + timedelta(days=7))
        .add_extension(x509.BasicConstraints(ca=leaf is None, path_length=None), True)
        .add_extension(_key_usage(ca=leaf is None), True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False
        )
    )
    if leaf is not None:
        builder = builder.add_extension(leaf, False)
    return builder.sign(signer, hashes.SHA256())


def _issue(name: str, issuer: Holder | None, leaf: x509.ExtensionType | None = None) -> Holder:
    """Makes a CA, unless `leaf` gives the extension that says what the certificate is for."""
    key = ec.generate_private_key(ec.SECP256R1())
    issuer_name, signer = (issuer.certificate.subject, issuer.key) if issuer else (None, key)
    return Holder(key, _certify(name, key.public_key(), issuer_name, signer, leaf))


def shaken_chain(name: str) -> Chain:
    root = _issue(f"{name} SHAKEN root", None)
    intermediate = _issue(f"{name} SHAKEN intermediate", root)
    return Chain(root, intermediate, _issue("SHAKEN 1234", intermediate, TN_AUTH_LIST))


def crl(revoked: Holder, entries: int) -> Crl:
    """An STI-PA's indirect CRL, which lists that certificate and others of the same issuer."""
    root = _issue("Benchmark STI-PA root", None)
    signer = _issue("STI-PA CRL", root)
    issued = datetime.now(timezone.utc) - timedelta(hours=1)
    issuer = x509.CertificateIssuer([x509.DirectoryName(revoked.certificate.issuer)])
    first = x509.RevokedCertificateBuilder(revoked.certificate.serial_number, issued)
    listed = [first.add_extension(issuer, True).build()]
    listed += [x509.RevokedCertificateBuilder(x509.random_serial_number(), issued).build()
               for _ in range(entries - 1)]
    scope = x509.IssuingDistributionPoint(
        full_name=None, relative_name=None, only_contains_user_certs=False,
        only_contains_ca_certs=False, only_some_reasons=None, indirect_crl=True,
        only_contains_attribute_certs=False,
    )
    # Given all at once, because adding an entry copies all those before it.
    made = (
        x509.CertificateRevocationListBuilder(revoked_certificates=listed)
        .issuer_name(signer.certificate.subject)
        .last_update(issued)
        .next_update(issued + timedelta(days=7))
        .add_extension(scope, True)
        .sign(signer.key, hashes.SHA256())
    )
    return Crl(root.pem, signer.pem, made.public_bytes(serialization.Encoding.DER))


def loopback_tls() -> tuple[Holder, Holder]:
    """Returns a CA, and the certificate that it issued to 127.0.0.1."""
    ca = _issue("Benchmark web CA", None)
    address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    return ca, _issue("Benchmark repository", ca, address)


def leaf_key(chain_file: Path) -> ec.EllipticCurvePublicKey:
    """The public key of the first certificate in a PEM file."""
    key = x509.load_pem_x509_certificate(chain_file.read_bytes()).public_key()
    assert isinstance(key, ec.EllipticCurvePublicKey)
    return key
