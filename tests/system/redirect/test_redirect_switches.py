"""Other people's SIP stacks as the switch: SIPp asks directly, and Kamailio routes whole calls."""

from pathlib import Path

import pytest

from harness import redirect
from harness.atis import CALLER
from harness.kamailio import Network, Proxy
from harness.passport import Passport
from harness.sip import PASSED

SWITCH = Path(__file__).with_name("switch.cfg")
BARRED = "12125550143"


@pytest.fixture(scope="module")
def server(shared_lab, repository):
    chain = (shared_lab.directory / "chain.pem").read_bytes()
    shared_lab.credential["x5u"] = repository.publish(chain)
    shared_lab.config["do-not-originate"] = {"numbers": [BARRED]}
    redirect.listen(shared_lab)
    return shared_lab.serve()


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as network:
        yield network


def test_sipp_has_a_call_signed_and_verified(network, shared_lab, server):
    signer, verifier = map(Proxy, redirect.addresses(server))
    signed = network.turned_away(302, signer)
    assert Passport.parse(signed["Identity"]).verified(shared_lab.public_key)
    verified = network.turned_away(302, verifier, f"Identity: {signed['Identity']}")
    assert verified.verstats == [PASSED]


def test_kamailio_routes_a_call_by_both_listeners(network, server):
    signer, verifier = ('"sip:%s:%d"' % each for each in redirect.addresses(server))
    terminating = network.proxy(SWITCH, server.address, ASK=verifier,
                                WANTED='"P-Asserted-Identity"')
    originating = network.proxy(SWITCH, server.address, terminating, ASK=signer,
                                WANTED='"Identity"')
    invite = network.call(originating).invite
    assert Passport.parse(invite["Identity"]).payload["orig"] == {"tn": CALLER}
    assert invite.verstats == [PASSED]
    blocked = network.turned_away(603, originating, f"P-Asserted-Identity: <tel:+{BARRED}>")
    assert "do-not-originate" in blocked["Reason"]
