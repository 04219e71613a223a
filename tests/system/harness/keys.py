"""The commands on one key, with their answers checked. `name` is the options that name it."""

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import utils

from . import passport, pki
from .token import Object

SUBJECT = ("--spc", pki.SPC, "--org", "Example", "--country", "US")


def generate(lab, label):
    """What `key generate` says, with `public_key` parsed."""
    made = lab.run("key", "generate", "--label", label, "--json").json
    return made | {"public_key": pki.load_public_pem(made["public_key"])}


def halves(key_id):
    return [Object("private key", key_id), Object("public key", key_id)]


def listed(lab, key_id):
    [row] = [row for row in lab.run("key", "list", "--json").json["keys"] if row["id"] == key_id]
    return row


def report(lab, public_key, *name):
    said = lab.run("key", "report", *name, "--json").json
    signature = passport.split_signature(passport.decode(said["proof"]["signature"]))
    public_key.verify(utils.encode_dss_signature(*signature), said["proof"]["statement"].encode(),
                      passport.ES256)
    return said


def request(lab, public_key, *name):
    made = x509.load_pem_x509_csr(lab.run("csr", *name, *SUBJECT).stdout.encode())
    assert made.is_signature_valid and pki.same_key(made.public_key(), public_key)
    return made


def delete(lab, *name):
    """The sorted objects that `key delete` says went."""
    said = lab.run("key", "delete", *name, "--yes", "--json").json
    assert said["private_key_gone"] is True
    return sorted(Object(each["class"], each["id"]) for each in said["deleted"])
