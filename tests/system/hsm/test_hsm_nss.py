"""NSS's softokn, which shares no code with SoftHSM."""

import pytest

from harness import pki
from harness.atis import assert_passed
from harness.load import Load
from harness.programs import run
from harness.real_tokens import Nss


@pytest.fixture
def database(lab):
    """certutil's options for the NSS database, which holds the key of the lab's credential."""
    nss = Nss(lab)
    made = lab.run("key", "generate", "--token", "lab", "--label", "on-nss", "--json").json
    lab.use_key("on-nss", pki.load_public_pem(made["public_key"]))
    return nss.options


def test_generated_key_is_listed_by_us_and_by_nss(lab, database):
    [key] = lab.run("key", "list", "--json").json["keys"]
    assert key["label"] == "on-nss"
    assert key["id"] in run("certutil", "-K", *database).stdout


def test_check_and_probe(lab, database):
    assert "test signature" in lab.run("check").stdout
    report = lab.run("token", "probe", "--max-sessions", 2, "--step-ms", 20, "--json").json
    assert report["token"]["label"] == "NSS Certificate DB"
    assert [step["failures"] for step in report["steps"]] == [0, 0]


def test_signing_under_load(lab, database):
    server = lab.serve()
    server.wait_for_event("token-ready")
    with Load(server, lab.public_key):
        assert_passed(server.verify(server.sign().identity))
