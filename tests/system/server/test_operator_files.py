"""The operator's files, as editors on other systems save them."""

import shutil

import pytest

from harness import pki
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.programs import stirvault
from harness.server import Server
from harness.sti_pa import StiPa

FILES = ["stirvault.yaml", "pin", "chain.pem", "roots.pem", "web-ca.pem", "pa-roots.pem",
         "pa-password", "list.jwt", "pa.crl"]
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "no-final-line-end": lambda text: text.rstrip("\n").encode(),
}


@pytest.fixture
def revoked(lab, tmp_path, authority, repository):
    """Gives the lab every kind of file, and returns a carrier that its CRL file revokes."""
    carrier = Carrier(authority, repository)
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        pa.give_account(lab)
        (lab.directory / "list.jwt").write_bytes(pa.list_signer.ca_list(authority.root) + b"\n")
        (lab.directory / "pa.crl").write_bytes(pki.pem(pa.crl_signer.crl(carrier.chain[0])))
        lab.config["trust"] |= {"roots": "roots.pem", "ca-list": "list.jwt",
                                "crl": ["pa.crl", pa.crl_url]}
        lab.save()
        yield carrier


@pytest.mark.parametrize("encode", SAVED_AS.values(), ids=SAVED_AS)
def test_every_file_works(lab, revoked, carrier, encode):
    for path in (lab.directory / name for name in FILES):
        path.write_bytes(encode(path.read_text()))
    with Server(lab.config_file) as server:
        assert_passed(server.verify(server.sign().identity))
        assert_passed(server.verify(carrier.identity()))
        assert_failed(server.verify(revoked.identity()), "E17", "revoked")


def test_configuration_in_utf16_with_a_bom_works(lab):
    lab.config_file.write_text(lab.save().read_text(), "utf-16")
    stirvault("check", "-c", lab.config_file)


@pytest.mark.parametrize("encoding, names", [("utf-16", FILES[1:]), ("utf-16-be", FILES)],
                         ids=["with-bom", "without-bom"])
def test_other_utf16_is_named_as_the_cause(lab, revoked, encoding, names):
    for path in (lab.directory / name for name in names):
        original = path.read_text()
        path.write_text(original, encoding)
        said = stirvault("serve", "-c", lab.config_file, status=2).stderr
        assert "UTF-16" in said and path.name in said, said
        path.write_text(original)
        shutil.rmtree(lab.directory / "state", ignore_errors=True)  # or a saved copy would serve
