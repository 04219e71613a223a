"""Noticing that our own x5u has died, and publishing it again."""

import shutil

from harness import pki
from harness.managed import Managed
from harness.metrics import Admin
from harness.repository import Gate, Proxy, Repository, reply
from harness.wait import wait_for


def publish_own(lab, repository):
    lab.credential["x5u"] = repository.publish((lab.directory / "chain.pem").read_bytes())
    return lab.credential["x5u"]


def add_neighbour(lab, name, x5u):
    lab.config["credentials"].append(lab.credential | {"name": name, "x5u": x5u})


def test_lost_chain_is_noticed_and_published_again(lab, authority):
    managed = Managed(lab, authority)
    chain = managed.install_new("first")
    lab.config["fetch"]["x5u-check-seconds"] = 1
    admin, x5u = Admin(lab), managed.current["x5u"]
    assert f"{x5u} serves the certificate" in lab.run("check").stdout
    assert "again" not in managed.renew().stdout

    shutil.rmtree(managed.site.root)
    assert "404" in admin.server.wait_for_event("x5u-failing", credential="lab", x5u=x5u)["detail"]
    assert admin.value("credential_x5u_failing", credential="lab") == 1
    assert "HTTP 404" in lab.run("check").stdout and "HTTP 404" in lab.run("status").stdout
    assert admin.server.sign().status == 200

    assert f"published {x5u} again" in managed.renew().stdout
    admin.server.wait_for_event("x5u-served")
    assert admin.value("credential_x5u_failing") == 0
    [file] = managed.site.root.iterdir()
    file.write_text("cut short")
    managed.renew()
    assert file.read_bytes() == pki.pem(*chain)


def test_stalled_neighbour_hides_no_wrong_certificate(lab, repository, carrier):
    publish_own(lab, repository)
    gate = Gate(reply(status=503))
    add_neighbour(lab, "stalled", stalled := repository.publish(gate))
    add_neighbour(lab, "wrong", carrier.x5u)
    lab.config["clients"] = [{"name": "sbc", "addresses": ["127.0.0.1"], "credential": "lab",
                              "max-attest": "A"}]
    lab.config["fetch"]["x5u-check-seconds"] = 1
    admin = Admin(lab)
    wait_for(lambda: carrier.downloads >= 2, "two rounds")
    [event] = admin.server.events("x5u-failing")
    assert event["credential"] == "wrong" and "another certificate" in event["detail"]
    assert repository.downloads(stalled) == 1
    gate.open()


def test_own_x5u_meets_the_address_guard(lab, tmp_path):
    with Repository(tmp_path) as repository:
        lab.allow(repository)
        publish_own(lab, repository)
        del lab.config["fetch"]["allow-addresses"]
        lab.config["fetch"]["x5u-check-seconds"] = 1
        admin = Admin(lab)
        wait_for(lambda: admin.request("GET", "/status").json["credentials"][0]["x5u_problem"],
                 "the refusal")
        assert admin.value("credential_x5u_failing") == 0
        assert "was not fetched" in lab.run("check").stdout
        assert not repository.connections


def test_reserved_names_are_never_asked_for(lab, repository):
    """All goes through a proxy that connects only to our repository."""
    add_neighbour(lab, "reserved", lab.credential["x5u"])
    add_neighbour(lab, "example", "https://CR.Example.NET./chain.pem")
    lab.config["clients"] = [{"name": "sbc", "addresses": ["127.0.0.1"], "credential": "lab",
                              "max-attest": "A"}]
    x5u = publish_own(lab, repository)
    with Proxy(repository) as proxy:
        lab.config["fetch"] |= {"proxy": proxy.url, "x5u-check-seconds": 0}
        lab.run("check")
        assert proxy.targets == []
        lab.config["fetch"]["x5u-check-seconds"] = 1
        lab.run("check")
        server = lab.serve()
        wait_for(lambda: repository.downloads(x5u) >= 3, "two rounds")
        assert set(proxy.targets) == {f"127.0.0.1:{repository.port}"}
        assert not server.events("x5u-failing")
