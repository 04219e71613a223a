"""Calls placed with SIPp through the shipped Kamailio configurations."""

import socket
from pathlib import Path

import pytest

from harness import kamailio, pki
from harness.atis import CALLEE, CALLER, claims
from harness.carrier import Carrier
from harness.haproxy import Node
from harness.kamailio import FROM, TARGET
from harness.passport import Passport, encode
from harness.repository import Gate, closed_port, reply
from harness.wait import wait_for

PASSED, FAILED, UNVERIFIED = "TN-Validation-Passed", "TN-Validation-Failed", "No-TN-Validation"
FORGED = f"P-Asserted-Identity: <tel:+{CALLER};verstat={PASSED}>"
FORGED_MARK = "Attestation-Info: A"
ELSEWHERE = "12355550177"


@pytest.fixture
def network(tmp_path):
    with kamailio.Network(tmp_path) as network:
        yield network


@pytest.fixture(scope="module")
def server(shared_lab):
    return kamailio.serve(shared_lab, kamailio.client(marks="p-headers"))


def both_proxies(network, api, **defines):
    terminating = network.proxy("terminating.cfg", api, **defines)
    return network.proxy("originating.cfg", api, terminating, **defines)


def wrong_identity(carrier):
    """A header that names the carrier's certificate, and is signed with another key."""
    return "Identity: " + carrier.wrap(Passport.signed(pki.new_key(), carrier.header(), claims()))


def reason_for(identity):
    signature = encode(Passport.parse(identity.removeprefix("Identity: ")).signature)
    return f'STIR ;cause=438 ;text="Invalid Identity Header" ;ppi="..{signature}"'


def test_call_is_signed_and_verified(network, shared_lab, server):
    call = network.call(both_proxies(network, server.address, ATTEST='"B"'))

    signed = Passport.parse(call.invite["Identity"]).verified(shared_lab.public_key).payload
    assert (signed["attest"], signed["orig"], signed["dest"]) == (
        "B", {"tn": CALLER}, {"tn": [CALLEE]})
    assert call.invite["P-Attestation-Indicator"] == "B"
    assert call.invite["P-Origination-Id"] == signed["origid"]
    assert call.invite["Date"].endswith(" GMT")
    assert call.invite["From"] == FROM.replace("@", f";verstat={PASSED}@") + ";tag=caller"
    assert call.reasons == []


def test_failure_is_reported_in_the_next_response_only(network, server, carrier):
    identity = wrong_identity(carrier)
    call = network.call(network.proxy("terminating.cfg", server.address), identity, FORGED)
    assert call.invite.verstats == [FAILED]
    assert call.reasons == [(180, reason_for(identity))]


def test_signer_removes_the_reason_about_its_own_passport(network, lab, server, carrier):
    # The far end finds someone else's certificate at our x5u, and so fails our signature.
    lab.credential["x5u"] = carrier.x5u
    signer, theirs = kamailio.serve(lab), wrong_identity(carrier)
    terminating = network.proxy("terminating.cfg", server.address)

    call = network.call(network.proxy("originating.cfg", signer.address, terminating), theirs)
    assert len(call.invite.all("Identity")) == 2
    assert call.invite.verstats == [FAILED]
    assert call.reasons == [(180, reason_for(theirs))]
    assert signer.wait_for_event("signature-rejected-downstream")["code"] == 438


@pytest.mark.parametrize("role", ["terminating.cfg", "redirect.cfg"])
def test_call_is_rejected_when_policy_says_so(network, lab, carrier, role):
    server = kamailio.serve(lab, on_failure="reject", require_identity=True)
    proxy, identity = network.proxy(role, server.address), wrong_identity(carrier)

    response = network.turned_away(438, proxy, identity)
    assert response.lines[0] == "SIP/2.0 438 Invalid Identity Header"
    assert response["Reason"] == reason_for(identity)
    assert network.turned_away(428, proxy).all("Reason") == []


def test_isup_body_passes_intact(network, server):
    proxy = both_proxies(network, server.address)
    with kamailio.Phone(network.callee) as callee:
        responses = network.dial("isup_caller.xml", proxy)
        invite = callee.receive()
        callee.reply(invite, 486)
        assert responses()[0].status == 486

    assert b"\r\n\r\n" + bytes.fromhex("010060000a030600ff800021") + b"\r\n--part" in invite.body
    assert len(invite.body) == int(invite["Content-Length"])
    assert invite.verstats == [PASSED]
    # The fingerprint comes after the NULs, so stirvault saw past them.
    assert Passport.parse(invite["Identity"]).payload["mky"][0]["alg"] == "sha-1"


def assert_untouched(invite):
    assert invite.all("Identity", "Attestation-Info") == invite.verstats == []
    assert invite["P-Asserted-Identity"] == f"<tel:+{CALLER}>"


def test_call_goes_on_while_stirvault_is_down(network):
    with closed_port() as port:
        api = ("127.0.0.1", port)
        terminating = network.proxy("terminating.cfg", api)
        for proxy in (terminating, network.proxy("originating.cfg", api)):
            assert_untouched(network.call(proxy, FORGED, FORGED_MARK).invite)
        response = network.turned_away(302, network.proxy("redirect.cfg", api), FORGED)
    assert (response["Contact"], response.verstats) == (f"<{TARGET}>", [])


def test_calls_go_on_while_stirvault_hangs_and_only_the_first_asks(network):
    caller, callee = network.phones()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        proxy = network.proxy("originating.cfg", silent.getsockname(), STIRVAULT_TIMEOUT=1)
        for call_id in [caller.request(proxy, FORGED, FORGED_MARK) for _ in range(2)]:
            assert_untouched(callee.receive(call_id))

        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


def test_cached_call_overtakes_slow_ones_on_one_connection(network, server, carrier, authority,
                                                           repository):
    slow = Carrier(authority, repository)
    gate = Gate(reply(pki.pem(*slow.chain)))
    slow.publish(gate)
    network.callback(gate.open)
    proxy = network.proxy("terminating.cfg", server.address, tcp=True, WORKERS=4)
    trunk, callee = network.enter_context(kamailio.Trunk(proxy)), network.phones()[1]

    def dial(signer):
        call_id = trunk.request(proxy, f"Identity: {signer.identity()}")
        trying = trunk.receive()
        assert (trying.status, trying["Call-ID"]) == (100, call_id)
        return call_id

    def next_call():
        invite = callee.receive()
        callee.reply(invite, 100)
        assert invite.verstats == [PASSED]
        return invite["Call-ID"]

    assert dial(carrier) == next_call()
    abandoned, *waiting = (dial(slow) for _ in range(3))
    wait_for(lambda: slow.downloads, "the download to start")
    trunk.request(proxy, method="CANCEL", call_id=abandoned)
    assert {trunk.receive().status for _ in range(2)} == {200, 487}
    assert dial(carrier) == next_call()

    gate.open()
    assert {next_call(), next_call()} == set(waiting)
    assert dial(carrier) == next_call()


def test_worker_keeps_its_connection_and_outlives_it(network, lab):
    lab.config["clients"] = [kamailio.client()]
    node = Node(lab, "a")
    caller, callee = network.phones()
    proxy = network.proxy("originating.cfg", node.server.address)

    def connections_after_a_call():
        assert callee.receive(caller.request(proxy))["Identity"]
        rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines())
        established = [f"0100007F:{node.server.address[1]:04X}", "01"]
        return [row[1] for row in rows if row[2:4] == established]

    (first,) = connections_after_a_call()
    assert connections_after_a_call() == [first]
    node.stop()
    node.start()
    assert len(connections_after_a_call()) == 1


def test_redirect_service_signs_and_verifies(network, shared_lab, server, carrier):
    signer = network.proxy("redirect.cfg", server.address, WITH_SIGNING="")
    signed = network.turned_away(302, signer)
    assert signed["Contact"] == f"<{TARGET}>"
    assert Passport.parse(signed["Identity"]).verified(shared_lab.public_key)

    verifier = network.proxy("redirect.cfg", server.address)
    passed = network.turned_away(302, verifier, "Identity: " + signed["Identity"])
    assert passed["P-Asserted-Identity"] == FROM.replace("@", f";verstat={PASSED}@")
    assert passed["P-Attestation-Indicator"] == "A"
    assert (passed["From"], passed["Contact"]) == (f"{FROM};tag=caller", f"<{TARGET}>")

    identity = wrong_identity(carrier)
    failed = network.turned_away(302, verifier, identity, FORGED)
    assert failed["P-Asserted-Identity"] == f"<tel:+{CALLER};verstat={FAILED}>"
    assert failed.all("P-Attestation-Indicator") == []
    assert failed["Reason"] == reason_for(identity)


def test_forwarded_call_keeps_its_verification_only_with_div(network, shared_lab, server, carrier):
    terminating = network.proxy("terminating.cfg", server.address)
    forwarding = network.proxy("forwarding.cfg", server.address, terminating)
    original, target = carrier.identity(), f"sip:+{ELSEWHERE}@c.invalid"

    invite = network.call(forwarding, f"Identity: {original}", target=target).invite
    assert invite.verstats == [PASSED]
    kept, added = invite.all("Identity")
    signed = Passport.parse(added).verified(shared_lab.public_key).payload
    assert (kept, signed["div"], signed["dest"]) == (original, {"tn": CALLEE}, {"tn": [ELSEWHERE]})

    invite = network.call(terminating, f"Identity: {original}", target=target).invite
    assert invite.verstats == [UNVERIFIED]


def secsipid(network, directory, action, next_hop=None):
    """A proxy that runs `action` with Kamailio's own STIR module, and never asks stirvault."""
    file = directory / "secsipid.cfg"
    file.write_text(f'include_file "{kamailio.CONFIGURATIONS / "proxy.cfg"}"\n'
                    f'loadmodule "secsipid.so"\nroute[NEW_CALL] {{ {action} }}\n')
    return network.proxy(file, ("127.0.0.1", network.enter_context(closed_port())), next_hop)


def test_secsipid_verifies_what_we_sign(network, tmp_path, shared_lab, server, carrier):
    judge = secsipid(network, tmp_path, f"""
        if (!secsipid_check_identity("{shared_lab.directory / "chain.pem"}")) {{
            sl_send_reply("438", "Invalid Identity Header");
            exit;
        }}""")
    assert network.call(network.proxy("originating.cfg", server.address, judge)).invite["Identity"]
    network.turned_away(438, judge, "Identity: " + carrier.identity())


def test_we_verify_what_secsipid_signs(network, tmp_path, server, carrier):
    (tmp_path / "key.pem").write_bytes(pki.private_pem(carrier.key))
    signer = secsipid(network, tmp_path, f"""
        secsipid_add_identity("{CALLER}", "{CALLEE}", "A", "", "{carrier.x5u}",
                              "{tmp_path / "key.pem"}");
        """, network.proxy("terminating.cfg", server.address))
    assert network.call(signer).invite.verstats == [PASSED]
