"""Throw-away certificates: SHAKEN ones, sound or with a chosen defect, and one for TLS."""

import ipaddress
import secrets
from datetime import datetime, timezone

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID

from .wait import now

DAY = 86400
SPC = "123A"
TN_AUTH_LIST = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.26")
CONSTRAINTS = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.27")
ENHANCED_CONSTRAINTS = x509.ObjectIdentifier("1.3.6.1.5.5.7.1.33")
KEY_USAGES = ("digital_signature", "content_commitment", "key_encipherment", "data_encipherment",
              "key_agreement", "key_cert_sign", "crl_sign", "encipher_only", "decipher_only")


def new_key(curve=ec.SECP256R1):
    return ec.generate_private_key(curve())


def pem(*certificates):
    return b"".join(each.public_bytes(serialization.Encoding.PEM) for each in certificates)


def der(*certificates):
    return b"".join(each.public_bytes(serialization.Encoding.DER) for each in certificates)


def load_public_pem(text):
    return serialization.load_pem_public_key(text.encode())


def same_key(one, other):
    return one.public_numbers() == other.public_numbers()


def private_pem(key):
    return key.private_bytes(serialization.Encoding.PEM,
                             serialization.PrivateFormat.TraditionalOpenSSL,
                             serialization.NoEncryption())


def _der(tag, content):
    if len(content) < 128:
        return bytes([tag, len(content)]) + content
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8, "big")
    return bytes([tag, 0x80 | len(length)]) + length + content


def _signed_with_sha1(certificate, key):
    """Newer releases of the cryptography package refuse to make such a certificate."""
    sha256, sha1 = (_der(0x30, _der(6, bytes.fromhex(oid)))
                    for oid in ("2a8648ce3d040302", "2a8648ce3d0401"))
    old = certificate.tbs_certificate_bytes
    body = _der(0x30, old[2 + (old[1] & 0x7F):].replace(sha256, sha1, 1))
    signature = _der(3, b"\0" + key.sign(body, ec.ECDSA(hashes.SHA1())))
    return x509.load_der_x509_certificate(_der(0x30, body + sha1 + signature))


def spc_entry(code):
    return _der(0xA0, _der(0x16, code.encode()))


def number_entry(number):
    return _der(0xA2, _der(0x16, number.encode()))


def range_entry(start, count):
    size = count.to_bytes(count.bit_length() // 8 + 1, "big")
    return _der(0xA1, _der(0x30, _der(0x16, start.encode()) + _der(2, size)))


def tn_auth_list(*entries):
    """The DER of RFC 8226's TNAuthorizationList."""
    return _der(0x30, b"".join(entries))


ONE_SPC = tn_auth_list(spc_entry(SPC))


def scope(*entries):
    """A TNAuthList of numbers, (start, count) ranges, and SPCs, which have a letter."""
    return tn_auth_list(*(range_entry(*each) if isinstance(each, tuple)
                          else number_entry(each) if each.isdigit() else spc_entry(each)
                          for each in entries))


def constraints(include=(), permit=None, exclude=(), oid=ENHANCED_CONSTRAINTS):
    """An extension for `issue`. `permit` maps each claim to the texts that it may be."""
    def strings(tag, texts):
        return _der(0x30, b"".join(_der(tag, each.encode()) for each in texts))

    rules = b"".join(_der(0x30, _der(0x16, claim.encode()) + strings(0x0C, values))
                     for claim, values in (permit or {}).items())
    members = [include and _der(0xA0, strings(0x16, include)),
               rules and _der(0xA1, _der(0x30, rules)),
               exclude and _der(0xA2, strings(0x16, exclude))]
    return x509.UnrecognizedExtension(oid, _der(0x30, b"".join(filter(None, members))))


def _name(common_name):
    return x509.Name([x509.NameAttribute(NameOID.COUNTRY_NAME, "US"),
                      x509.NameAttribute(NameOID.ORGANIZATION_NAME, "stirvault tests"),
                      x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def date(second):
    return datetime.fromtimestamp(second, timezone.utc)


class Authority:
    """A root CA, or with `parent` an intermediate. Options are those of `issue`."""

    def __init__(self, parent=None, name=None, **options):
        self.key = new_key()
        self.name = name or f"SHAKEN {'Intermediate' if parent else 'ROOT'} {secrets.token_hex(4)}"
        as_ca = {"ca": True, "usage": ("key_cert_sign", "crl_sign"), "tn_auth": None,
                 "not_before": now() - 100 * DAY, "not_after": now() + 1000 * DAY}
        self.certificate = (parent or self).issue(self.key.public_key(), name=self.name,
                                                  **as_ca | options)
        self.root = parent.root if parent else self.certificate
        self.intermediates = [self.certificate, *parent.intermediates] if parent else []

    def issue(self, public_key, *, name=f"SHAKEN {SPC}", ca=False, usage=("digital_signature",),
              tn_auth=ONE_SPC, not_before=None, not_after=None, alternative_names=(),
              serial=None, digest=hashes.SHA256, purposes=(), extra=()):
        """A certificate: by default, a sound SHAKEN leaf. `extra` are more extensions."""
        extensions = [
            (x509.BasicConstraints(ca=ca, path_length=None), True),
            (x509.KeyUsage(**{each: each in usage for each in KEY_USAGES}), True),
            (x509.SubjectKeyIdentifier.from_public_key(public_key), False),
            (x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), False),
        ]
        extensions += [(each, False) for each in extra]
        if tn_auth is not None:
            extensions.append((x509.UnrecognizedExtension(TN_AUTH_LIST, tn_auth), False))
        if alternative_names:
            extensions.append((x509.SubjectAlternativeName(alternative_names), False))
        if purposes:
            extensions.append((x509.ExtendedKeyUsage(purposes), False))
        builder = x509.CertificateBuilder(
            issuer_name=_name(self.name), subject_name=_name(name), public_key=public_key,
            serial_number=serial or x509.random_serial_number(),
            not_valid_before=date(not_before or now() - 10 * DAY),
            not_valid_after=date(not_after or now() + 300 * DAY))
        for extension, critical in extensions:
            builder = builder.add_extension(extension, critical)
        if digest is hashes.SHA1:
            return _signed_with_sha1(builder.sign(self.key, hashes.SHA256()), self.key)
        return builder.sign(self.key, digest())

    def chain(self, public_key, **options):
        """A new leaf and the intermediates above it, as a repository publishes them."""
        return [self.issue(public_key, **options), *self.intermediates]

    def delegator(self, *entries, **options):
        """A carrier's CA beneath this one, with those entries of `scope`, or else with SPC."""
        return Authority(self, tn_auth=scope(*entries or [SPC]), **options)

    def crl(self, *revoked, number=1, expires=None):
        """This CA's own CRL."""
        builder = x509.CertificateRevocationListBuilder(
            _name(self.name), date(now() - 30 * DAY), date(expires or now() + DAY))
        for each in revoked:
            builder = builder.add_revoked_certificate(
                x509.RevokedCertificateBuilder(each.serial_number, date(now() - 60)).build())
        return builder.add_extension(x509.CRLNumber(number), False).sign(self.key, hashes.SHA256())

    def issue_for_loopback(self, public_key):
        """A TLS server certificate."""
        names = [x509.IPAddress(ipaddress.ip_address("127.0.0.1")), x509.DNSName("localhost"),
                 x509.DNSName("repository.test")]
        return self.issue(public_key, name="repository", tn_auth=None, alternative_names=names)
