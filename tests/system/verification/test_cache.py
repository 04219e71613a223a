"""The cache of chains under crowds, floods and stalls."""

import contextlib

from harness import atis, pki
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.client import request_bytes
from harness.repository import Gate, Repository, reply
from harness.wait import wait_for


@contextlib.contextmanager
def calls_in_flight(server, identities):
    """Sends each call on a connection of its own, and leaves the answers unread."""
    with contextlib.ExitStack() as stack:
        connections = []
        for identity in identities:
            connections.append(stack.enter_context(server.connect()))
            connections[-1].send(request_bytes("POST", atis.VERIFICATION,
                                               atis.verification_request(identity)))
        yield connections


def calls_naming(carrier, urls):
    identities = []
    for carrier.x5u in urls:
        identities.append(carrier.identity())
    return identities


def test_thousand_calls_for_a_new_url_make_one_download(server, carrier):
    gate, identity = Gate(reply(pki.pem(*carrier.chain))), carrier.identity()
    carrier.publish(gate)
    with calls_in_flight(server, [identity] * 250) as connections:
        wait_for(lambda: carrier.downloads, "the download to start")
        gate.open()
        for connection in connections:
            assert_passed(connection.receive())
            for _ in range(3):
                assert_passed(connection.verify(identity))
    assert carrier.downloads == 1


def test_stalled_host_delays_only_its_own_calls(lab, authority, repository, carrier, tmp_path):
    with Repository(tmp_path) as stalled:
        lab.allow(stalled)
        server, slow = lab.serve(), Carrier(authority, stalled)
        assert_passed(server.verify(carrier.identity()))
        gate = Gate(reply(pki.pem(*slow.chain)))
        urls = [stalled.publish(gate) for _ in range(40)] * 5
        with calls_in_flight(server, calls_naming(slow, urls)) as connections:
            wait_for(lambda: len(stalled.requests) >= 16, "the downloads to start")
            assert_passed(server.verify(carrier.identity()))
            assert_passed(server.verify(Carrier(authority, repository).identity()))
            assert len(stalled.connections) == 16
            gate.open()
            for connection in connections:
                assert_passed(connection.receive())


def test_flood_of_junk_urls_evicts_only_junk(lab, authority, repository, carrier):
    lab.config["fetch"] |= {"cache-mb": 1, "failure-cache-seconds": 600}
    server, flooder = lab.serve(), Carrier(authority, repository)
    assert_passed(server.verify(carrier.identity()))
    # Anyone can serve a trusted chain, and pad it. These add up to more than the whole cache.
    padding = [pki.Authority(name=f"padding {i}", tn_auth=bytes(5000)).root for i in range(7)]
    body = pki.pem(*flooder.chain, *padding)
    flooder.key = pki.new_key()
    urls = [repository.publish(body) for _ in range(40)]
    for identity in calls_naming(flooder, [*urls, urls[0]]):
        assert_failed(server.verify(identity), "E18", "bad-signature")
    assert repository.downloads(urls[0]) == 2
    assert_passed(server.verify(carrier.identity()))
    assert carrier.downloads == 1


def test_chain_in_use_is_refreshed_unasked(lab, carrier):
    lab.config["fetch"]["cache-seconds"] = 2
    assert_passed(lab.serve().verify(carrier.identity()))
    wait_for(lambda: carrier.downloads == 2, "the refresh")


def test_cache_headers_do_not_shorten_the_stay(server, carrier):
    headers = {"Cache-Control": "no-store, max-age=0"}
    carrier.publish(reply(pki.pem(*carrier.chain), headers=headers))
    for _ in ("cold", "cached"):
        assert_passed(server.verify(carrier.identity()))
    assert carrier.downloads == 1


def test_replaced_chain_is_picked_up_after_a_bad_signature(lab, authority, carrier):
    lab.config["fetch"]["failure-cache-seconds"] = 1
    server, old = lab.serve(), carrier.identity()
    assert_passed(server.verify(old))
    carrier.key = pki.new_key()
    carrier.publish(pki.pem(*authority.chain(carrier.key.public_key())))
    wait_for(lambda: b"Passed" in server.verify(carrier.identity()).body, "the new chain")
    assert carrier.downloads == 2
    assert_failed(server.verify(old), "E18", "bad-signature")


def test_failed_refresh_keeps_the_good_chain(lab, carrier):
    lab.config["fetch"]["failure-cache-seconds"] = 1
    server, genuine = lab.serve(), carrier.identity()
    assert_passed(server.verify(genuine))
    carrier.key = pki.new_key()
    carrier.publish(reply(status=503))

    def refreshed_twice():
        assert_failed(server.verify(carrier.identity()), "E18", "bad-signature")
        assert_passed(server.verify(genuine))
        return carrier.downloads >= 3

    wait_for(refreshed_twice, "the refreshes")
