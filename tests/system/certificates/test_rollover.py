"""A running server moves from one certificate to the next, and every call still verifies."""

import http.client
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import fault, pki
from harness.atis import assert_passed
from harness.daemons import Nginx
from harness.fault import Hsm
from harness.lab import Lab
from harness.load import assert_signs, wait_for_readiness
from harness.managed import Managed, labels, wait_for_x5u, x5u_of
from harness.pki import DAY
from harness.repository import reply
from harness.sti_pa import StiPa, refresh
from harness.wait import now, wait_for


@pytest.fixture
def nginx(tmp_path):
    with Nginx(tmp_path / "nginx") as nginx:
        yield nginx


@pytest.fixture
def managed(lab, authority):
    return Managed(lab, authority)


def far_carrier(lab, authority, site):
    """Another server, which only verifies, and has to download what it verifies by."""
    far = lab.enter_context(Lab(lab.directory.with_name("far")))
    del far.config["credentials"], far.config["tokens"]
    far.trust(authority)
    far.allow(site)
    return far.serve()


class Calls:
    """A context in which every call must be signed by one server and verified by another."""

    def __init__(self, near, far, clients=2):
        self.x5us = []
        self._ending = threading.Event()
        self._threads = ThreadPoolExecutor(clients)
        self._clients = [self._threads.submit(self._run, near, far) for _ in range(clients)]

    def _run(self, near, far):
        with near.connect() as signer, far.connect() as verifier:
            while not self._ending.is_set():
                response = signer.sign()
                assert_passed(verifier.verify(response.identity))
                self.x5us.append(x5u_of(response))

    def wait_for(self, x5u):
        start = len(self.x5us)

        def seen():
            for client in self._clients:
                if client.done():
                    client.result()
            return self.x5us[start:][-20:] == [x5u] * 20

        wait_for(seen, f"calls under {x5u}")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._ending.set()
        self._threads.shutdown()
        for client in self._clients:
            client.result()


def fetch(nginx, path, method="GET"):
    tls = ssl.create_default_context(cadata=pki.pem(nginx.web_ca.root).decode())
    connection = http.client.HTTPSConnection("127.0.0.1", nginx.port, context=tls)
    connection.request(method, path.removeprefix(nginx.origin))
    response = connection.getresponse()
    response.body = response.read()
    connection.close()
    return response


def test_renewals_and_rollback_under_load_fail_no_call(lab, authority, nginx):
    managed = Managed(lab, authority, nginx).use_acme()
    server = lab.serve()
    assert server.get("/readyz/signing/lab").status == 503
    managed.renew()
    wait_for_readiness(server, 200)

    with Calls(server, far_carrier(lab, authority, nginx)) as calls:
        calls.wait_for(managed.current["x5u"])
        for command, version in ((["renew", "--force"], 2), (["rollback"], 1),
                                 (["renew", "--force"], 3)):
            managed.cert(*command)
            assert managed.current["version"] == version
            calls.wait_for(managed.current["x5u"])
    assert len(set(calls.x5us)) == 3 and not server.events("reload-failed")
    assert [each["number"] for each in managed.recorded("certificate-rolled-back")] == [1]

    for row, chain in zip(managed.listed(), managed.ca.issued, strict=True):
        response = fetch(nginx, row["x5u"])
        assert (response.status, response.body) == (200, pki.pem(*chain))
        assert response.headers["Content-Type"] == "application/pem-certificate-chain"
        assert "max-age=31536000" in response.headers["Cache-Control"]
    server.stop()
    assert lab.run("audit", "verify", "--json").json["signatures"] == len(calls.x5us)
    managed.renew()
    managed.assert_no_orphan()


def test_repository_serves_chains_and_nothing_else(nginx):
    (nginx.root / "inner.pem").mkdir(parents=True)
    for name in ("a.pem", "a.pem.Xy12ab"):
        (nginx.root / name).write_text("text")
    for path in ("/", "/a.pem.Xy12ab", "/absent.pem", "/inner.pem"):
        response = fetch(nginx, path)
        assert (response.status, response.headers["Cache-Control"]) == (404, None), path
    assert [fetch(nginx, "/a.pem", each).status for each in ("HEAD", "PUT")] == [200, 403]


def test_switch_waits_for_the_x5u(managed, carrier):
    managed.install_new("first")
    chain = managed.authority.chain(managed.new_key("second"))
    for script in (reply(status=404), reply(pki.pem(*carrier.chain)), reply(pki.pem(chain[0]))):
        managed.site.scripts.script = script
        assert "does not serve" in managed.install(chain, "--wait", 0, status=1).stderr
        assert managed.states == ["current", "pending"]
    managed.site.scripts.script = None
    managed.renew()
    assert managed.current["label"] == "second"


def test_switch_waits_until_the_oldest_fresh_call_is_covered(lab, managed):
    managed.install_new("first")
    key = managed.new_key("second")
    young = managed.authority.chain(key, not_before=now())
    assert "not valid for calls" in managed.install(young, "--wait", 0, status=1).stderr
    assert managed.states == ["current", "pending"]
    first = now() - 59
    managed.install(managed.authority.chain(key, not_before=first))
    assert now() >= first + 60 and managed.states == ["previous", "current"]


def test_rollback_makes_the_same_checks(managed):
    managed.install_new("first")
    assert "no earlier version" in managed.cert("rollback", status=1).stderr
    old = managed.current["x5u"]
    managed.install_new("second")
    managed.site.publish(reply(status=404), old)
    assert "does not serve" in managed.cert("rollback", "--wait", 0, status=1).stderr
    assert managed.current["label"] == "second"


def test_independent_tokens_have_their_own_keys_and_fail_over(lab, managed):
    first, second = Hsm.of(lab), Hsm(lab, "second")
    lab.credential["tokens"].append("second")
    managed.use_acme().renew()
    rows = managed.listed("current")
    assert [row["tokens"] for row in rows] == [["lab"], ["second"]]
    assert labels(second.token, "privkey") == [rows[1]["label"]]
    assert rows[0]["x5u"] != rows[1]["x5u"]

    server = lab.serve()
    wait_for(lambda: len(server.events("token-ready")) == 2, "both tokens")
    with Calls(server, far_carrier(lab, managed.authority, managed.site)) as calls:
        wait_for(lambda: calls.x5us, "a call")
        lost = [row["x5u"] for row in rows].index(calls.x5us[0])
        (first, second)[lost].device.remove()
        calls.wait_for(rows[1 - lost]["x5u"])


def test_switch_waits_for_every_token(lab, managed):
    second = Hsm(lab, "second")
    lab.credential["tokens"].append("second")
    chains = [managed.authority.chain(managed.new_key("ours", name)) for name in ("lab", "second")]
    assert "waits for a certificate for token 'second'" in managed.install(chains[0]).stdout
    managed.site.scripts.script = reply(status=404)
    managed.install(chains[1], "--wait", 0, status=1)
    managed.site.scripts.script = None
    second.device.C_Sign.fail(fault.CKR_DEVICE_ERROR)
    assert "token 'second'" in managed.renew(status=1).stderr
    assert managed.states == ["pending"] * 2
    second.device.C_Sign.failures = 0
    managed.renew()
    assert managed.states == ["current"] * 2


def test_shared_key_is_made_once_for_tokens_that_mirror_each_other(lab, managed):
    lab.config["tokens"].append(lab.token.config("mirror"))
    lab.credential["tokens"].append("mirror")
    managed.settings["shared-key"] = True
    managed.use_acme().renew()
    assert managed.current["tokens"] == ["lab", "mirror"] and len(managed.ca.orders) == 1
    managed.assert_no_orphan()


def test_fixed_credential_serves_until_the_store_has_a_version(lab, managed):
    lab.credential.update(managed.fixed)
    server = lab.serve()
    assert x5u_of(server.sign()) == managed.fixed["x5u"]
    managed.install_new("first")
    wait_for_x5u(server, managed.current["x5u"])


def deliver(store, active):
    """As rsync does it."""
    store.mkdir(parents=True, exist_ok=True)
    (store / "draft").write_bytes(active)
    (store / "draft").rename(store / "active.json")


def test_store_from_a_later_release_leaves_the_server_signing(lab, managed):
    key = managed.install_new("first")[0].public_key()
    server = lab.serve()
    deliver(managed.store, b'{"version": 2}')
    assert "later release" in server.wait_for_event("reload-failed")["detail"]
    assert_signs(server, key)
    assert "later release" in managed.renew(status=2).stderr


def test_replica_switches_only_once_its_own_token_has_the_key(lab, managed):
    keys = {label: pki.new_key() for label in ("first", "second")}
    replica = lab.enter_context(Lab(lab.directory.with_name("replica")))
    replica.trust(managed.authority)
    copy = Managed(replica, managed.authority, managed.site).store

    def renew_and_copy(label):
        lab.token.import_key(label, keys[label])
        managed.install(managed.authority.chain(keys[label].public_key()))
        deliver(copy, (managed.store / "active.json").read_bytes())

    replica.token.import_key("first", keys["first"])
    renew_and_copy("first")
    server = replica.serve()
    renew_and_copy("second")
    assert "second" in server.wait_for_event("reload-failed")["detail"]
    assert_signs(server, keys["first"].public_key())
    replica.token.import_key("second", keys["second"])
    wait_for_x5u(server, managed.current["x5u"])
    assert_signs(server, keys["second"].public_key())


def test_own_certificate_on_the_crl_stops_signing_and_is_renewed(lab, managed):
    pa = lab.enter_context(StiPa(lab.directory))
    pa.govern(lab, managed.authority.root)
    managed.use_acme().renew()
    server = lab.serve()
    wait_for_readiness(server, 200)
    pa.publish_crl(managed.ca.issued[0][0], number=2)
    refresh(server)
    assert server.wait_for_event("certificate-revoked")["x5u"] == managed.current["x5u"]
    assert (server.sign().status, server.get("/readyz/signing/lab").status) == (500, 503)
    assert "revoked" in lab.run("check", status=1).stdout

    managed.renew()
    assert managed.current["version"] == 2
    wait_for_x5u(server, managed.current["x5u"])
    assert "revoked" in managed.cert("rollback", status=1).stderr


def test_expiry_is_warned_of(lab):
    for life, left, warned in [(90, 15, False), (90, 13, True), (20, 6, False), (20, 4, True)]:
        end = now() + left * DAY
        lab.certify(lab.public_key, not_before=end - life * DAY, not_after=end)
        assert ("renew it now" in lab.run("check").stdout) == warned
    assert lab.serve().wait_for_event("certificate-expiring")["level"] == "warning"
