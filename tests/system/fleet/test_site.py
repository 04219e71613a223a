"""A whole site under load, while each of its parts is frozen and then killed."""

import contextlib
import json
import re
import signal
import subprocess
import uuid

from harness import atis
from harness.clickhouse import ClickHouse
from harness.daemons import Prometheus
from harness.haproxy import BACKENDS, Haproxy, Node
from harness.load import Load, sign
from harness.programs import CHECKOUT, STIRVAULT, environment
from harness.redis import Redis
from harness.wait import wait_for

SBC, CLIENTS = "127.0.0.2", 3
DASHBOARD = json.loads((CHECKOUT / "conf" / "grafana" / "stirvault.json").read_text())


class Sbc:
    """It tries its other balancer when a connection breaks, and for nothing else."""

    def __init__(self, proxies):
        self._proxies, self.waiting = proxies, set()

    def post(self, path, body, headers=None):
        request_id = str(uuid.uuid4())
        self.waiting.add(request_id)
        response = self._send(path, body, (headers or {}) | {"X-RequestID": request_id})
        self.waiting.remove(request_id)
        return response

    def _send(self, path, body, headers):
        with contextlib.suppress(ConnectionError), self._proxies[0].connect(source=SBC) as first:
            return first.post(path, body, headers)
        with self._proxies[1].connect(source=SBC) as second:
            return second.post(path, body, headers)

    def verify(self, identity):
        return self.post(atis.VERIFICATION, atis.verification_request(identity))


class Calls(Load):
    """Each is signed, and then verified for the one time that `max-uses` allows."""

    def __init__(self, sbc, public_key):
        self.signatures = []
        super().__init__(sbc, public_key, clients=CLIENTS)

    def _run(self, index, server, public_key, credential):
        while not self._ending.wait(0.03):  # the pause leaves the processor to other tests
            response = sign(server, public_key)
            assert response.status == 200, response
            self.signatures.append(re.split("[.;]", response.identity)[2])
            atis.assert_passed(server.verify(response.identity))
            self._answers[index] += 1


class Site:
    def __init__(self, lab):
        self.lab = lab
        self.redis = lab.enter_context(Redis(lab.directory / "redis", password="p" * 20))
        self.clickhouse = lab.enter_context(ClickHouse(lab.directory / "clickhouse"))
        lab.config["api"]["trusted-proxies"] = ["127.0.0.1/32"]
        lab.config["clients"] = [{"name": "sbc", "addresses": [SBC], "max-attest": "A"}]
        lab.config["replay"] = {"max-uses": 1, "timeout-ms": 1000} | self.redis.settings(lab)
        self.nodes = [Node(lab, name, verify={"record-file": f"{name}.jsonl"},
                           audit={"warehouse": self.clickhouse.settings(name, "site")})
                      for name in "ab"]
        self.shippers = [self.start_shipper(node) for node in self.nodes]
        self.proxies = [lab.enter_context(Haproxy(*self.nodes, lab.credential["name"]))
                        for _ in range(2)]
        self.prometheus = lab.enter_context(
            Prometheus(lab.directory / "prometheus", [node.admin for node in self.nodes]))
        self.wait_until_up()

    def start_shipper(self, node):
        with open(self.lab.directory / f"ship-{node.name}.log", "ab") as log:
            process = subprocess.Popen(
                [STIRVAULT, "audit", "ship", "--follow", "-c", node.config_file],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment())
        self.lab.callback(process.wait)
        self.lab.callback(process.kill)
        return process

    def wait_until_up(self):
        for proxy in self.proxies:
            for node in self.nodes:
                proxy.wait_until(node, "UP")

    def wait_for_metric(self, query, value):
        wait_for(lambda: self.prometheus.values(query) == [value], f"{query} to be {value}")

    def shipped(self):
        """The signature of each row, with no merging of rows that are doubled."""
        return [json.loads(record)["signature"] for [record] in self.clickhouse.rows(
            "SELECT record FROM site.audit_records WHERE event = 'sign'")]


def lose_node(site, calls, index):
    node, proxy = site.nodes[index], site.proxies[0]
    node.freeze()
    site.shippers[index].send_signal(signal.SIGSTOP)
    wait_for(lambda: any(int(proxy.stat(each, node.name)["scur"]) for each in BACKENDS)
             or proxy.stat("signing", node.name)["status"] == "DOWN", "a call to be held")
    calls.advance(2)
    node.kill()
    site.shippers[index].kill()
    calls.advance(2)
    node.start()
    site.shippers[index] = site.start_shipper(node)
    site.wait_until_up()


def lose(process, calls, while_frozen=lambda: None):
    process.send_signal(signal.SIGSTOP)
    calls.advance()
    while_frozen()
    process.kill()
    process.wait()
    calls.advance()


def lose_each_part(site, sbc, calls):
    for index in range(len(site.nodes)):
        lose_node(site, calls, index)
    lose(site.redis.process, calls,
         lambda: site.wait_for_metric("sum(stirvault_replay_redis_up)", 0))
    site.redis.start()
    lose(site.clickhouse.process, calls,
         lambda: site.wait_for_metric("min(stirvault_audit_ship_lag_seconds) > bool 2", 1))
    site.clickhouse.start()
    lose(site.prometheus.process, calls)
    site.prometheus.start()
    site.proxies[0].process.send_signal(signal.SIGSTOP)
    wait_for(lambda: len(sbc.waiting) == CLIENTS, "the frozen balancer to hold every client")
    site.proxies[0].process.kill()
    calls.advance()


def check_dashboard(prometheus):
    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert len(queries) >= len(DASHBOARD["panels"]) > 0
    for query in queries:
        query = query.replace("$node", ".+").replace("$__rate_interval", "1m")
        wait_for(lambda: prometheus.values(query), f"an answer to {query}")
    [listing] = [each for each in DASHBOARD["templating"]["list"] if each["name"] == "node"]
    assert len(prometheus.values(re.fullmatch(r"label_values\((.*), instance\)",
                                              listing["query"])[1])) == 2


def test_no_call_fails_and_each_signature_is_in_the_warehouse_once(lab):
    site = Site(lab)
    sbc = Sbc(site.proxies)
    with Calls(sbc, lab.public_key) as calls:
        lose_each_part(site, sbc, calls)

    site.wait_for_metric("sum(stirvault_replay_redis_up)", 2)
    a, b = (node.server for node in site.nodes)
    with a.connect(source=SBC) as first, b.connect(source=SBC) as second:
        identity = sign(first, lab.public_key).identity
        atis.assert_passed(first.verify(identity))
        assert second.verify(identity).json["verificationResponse"]["cause"] == "replayed"

    received = set(calls.signatures)
    wait_for(lambda: received <= set(site.shipped()), "every signature to be shipped")
    shipped = site.shipped()
    assert len(shipped) == len(set(shipped)) and len(received) == len(calls.signatures) > 50
    check_dashboard(site.prometheus)
