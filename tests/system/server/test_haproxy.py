"""Two nodes behind conf/haproxy.cfg: callers never notice the loss of one."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import atis, audit, kamailio
from harness.fault import Hsm
from harness.haproxy import BACKENDS, Haproxy, Node
from harness.load import Load, sign
from harness.wait import wait_for

SBC, STRANGER = "127.0.0.2", "127.0.0.3"


class Calls(Load):
    """Load in which each call is signed and then verified."""

    def __init__(self, proxy, public_key):
        self.request_ids = []
        super().__init__(proxy, public_key, clients=4)

    def _run(self, index, server, public_key, credential):
        with server.connect(source=SBC) as connection:
            while not self._ending.wait(0.02):  # the pause leaves the processor to other tests
                response = sign(connection, public_key)
                atis.assert_passed(connection.verify(response.identity))
                self.request_ids.append(response.request_id)
                self._answers[index] += 1


@pytest.fixture
def site(lab):
    lab.config["api"]["trusted-proxies"] = ["127.0.0.1/32"]
    lab.config["clients"] = [{"name": "sbc", "addresses": [f"{SBC}/32"], "max-attest": "A"}]
    return lab


def balance(lab, a, b):
    proxy = lab.enter_context(Haproxy(a, b, lab.credential["name"]))
    for node in (a, b):
        proxy.wait_until(node, "UP")
    return proxy


def signed_by(node):
    return {each["request_id"] for each in audit.records(node.audit_directory, "sign")}


def held_by(proxy, node):
    return sum(int(proxy.stat(backend, node.name)["scur"]) for backend in BACKENDS)


def test_no_call_fails_through_a_rolling_restart_and_a_kill(site):
    a, b = Node(site, "a"), Node(site, "b")
    proxy = balance(site, a, b)
    with Calls(proxy, site.public_key) as calls:
        for node in (a, b):
            node.stop()
            proxy.wait_until(node, "DOWN")
            node.start()
            proxy.wait_until(node, "UP")
            calls.advance()

        os.kill(a.server.child("front"), signal.SIGSTOP)  # so that it dies holding requests
        wait_for(lambda: held_by(proxy, a), "a request to reach the doomed node")
        a.kill()
        proxy.wait_until(a, "DOWN")
    b.stop()
    assert signed_by(a) and signed_by(b)
    assert set(calls.request_ids) <= signed_by(a) | signed_by(b)


def test_node_that_loses_its_token_goes_on_verifying(site):
    a = Node(site, "a")
    hsm = Hsm.of(site)
    b = Node(site, "b")
    proxy = balance(site, a, b)
    with Calls(proxy, site.public_key) as calls:
        hsm.device.remove()
        proxy.wait_until(b, "DOWN", ["signing"])
        before = int(proxy.stat("verification", "b")["hrsp_2xx"])
        calls.advance()
        assert int(proxy.stat("verification", "b")["hrsp_2xx"]) > before


def test_largest_request_is_sent_again(site):
    a, b = Node(site, "a"), Node(site, "b")
    proxy = balance(site, a, b)

    def call(_):
        with proxy.connect(source=SBC) as connection:
            return connection.sign(padding="x" * 65_000).status

    os.kill(a.server.child("front"), signal.SIGSTOP)
    with ThreadPoolExecutor(2) as threads:
        statuses = threads.map(call, range(2))
        wait_for(lambda: held_by(proxy, a), "a request to reach the doomed node")
        a.kill()
    assert list(statuses) == [200, 200]


def test_kamailio_signs_every_call_while_a_node_is_frozen(site, tmp_path):
    site.config["clients"] = [kamailio.client()]
    a, b = Node(site, "a"), Node(site, "b")
    balancer = balance(site, a, b)
    with kamailio.Network(tmp_path) as network:
        caller, callee = network.phones()
        proxy = network.proxy("originating.cfg", balancer.address, STIRVAULT_TIMEOUT=None,
                              WORKERS=4)

        def all_are_signed(count):
            waiting = {caller.request(proxy) for _ in range(count)}
            while waiting:
                invite = callee.receive()
                callee.reply(invite, 100)
                assert invite.all("Identity")
                waiting.discard(invite["Call-ID"])

        a.freeze()
        try:
            all_are_signed(10)
            assert int(balancer.stat("signing", "a")["wredis"]) > 0
        finally:
            a.kill()
        all_are_signed(2)  # so Kamailio has not taken stirvault for hung


def test_caller_cannot_borrow_an_address(site):
    node = Node(site, "a")
    proxy = balance(site, node, node)
    for source, status in ((SBC, 200), (STRANGER, 401)):
        with proxy.connect(source=source) as connection:
            headers = {"X-Forwarded-For": SBC, "X-RequestID": "the-caller's"}
            response = connection.post(atis.SIGNING, atis.signing_request(), headers)
        assert (response.status, response.request_id) == (status, "the-caller's")


def test_nodes_without_clients_are_not_exposed(lab):
    node = Node(lab, "a")
    atis.assert_exception(balance(lab, node, node).sign(), "POL4030")
