"""The listeners' settings, TLS and limits; and reloads, crashes and stops under them."""

import contextlib
import os
import select
import signal
import ssl

from cryptography import x509

from harness import pki, programs, redirect
from harness.extensions import forged
from harness.redirect import Switch, ask, invite, verstat
from harness.repository import Gate, reply
from harness.sip import PASSED
from harness.wait import TIMEOUT, wait_for

WEB_CA, CLIENT_CA = pki.Authority(), pki.Authority()
PING = invite(method="OPTIONS")


def test_bad_settings_are_refused(lab):
    good = {"listen": "127.0.0.1:0", "service": "signing"}
    for listeners, words in (([good | {"listen": "192.0.2.1:5060"}], "only on a loopback"),
                             ([good | {"tls": True}], "needs api.tls-certificate"),
                             ([{"listen": "127.0.0.1:0"}], "service: is required"),
                             ([good | {"listen": "127.0.0.1:5060"}] * 2, "another listener"),
                             ([good] * 33, "limit of 32")):
        lab.config["redirect"] = listeners
        assert words in lab.run("check", status=2).stderr


def test_front_without_listeners_has_no_threads_for_them(server):
    tasks = f"/proc/{server.child('front')}/task"
    names = [open(f"{tasks}/{each}/comm").read() for each in os.listdir(tasks)]
    assert not [each for each in names if each.startswith("sip")]
    assert "redirect" not in server.wait_for_event("serving")


def context(lab, issuer=None, version=ssl.TLSVersion.TLSv1_3):
    made = ssl.create_default_context(cadata=pki.pem(WEB_CA.root).decode())
    made.maximum_version = version
    if issuer:
        key = pki.new_key()
        chain = issuer.chain(key.public_key(), tn_auth=None,
                             alternative_names=[x509.DNSName("sbc.example.net")])
        (lab.directory / "client.pem").write_bytes(pki.private_pem(key) + pki.pem(*chain))
        made.load_cert_chain(lab.directory / "client.pem")
    return made


def test_tls_knows_clients_by_certificate_and_follows_reloads(lab):
    lab.certify_api(WEB_CA)
    (lab.directory / "clients-ca.pem").write_bytes(pki.pem(CLIENT_CA.root))
    lab.config["api"] |= {"tls-certificate": "api.pem", "tls-key": "api.key",
                          "client-ca": "clients-ca.pem"}
    lab.config["clients"] = [{"name": "sbc", "certificate-name": "sbc.example.net",
                              "max-attest": "A"}]
    redirect.listen(lab, ["signing"], tls=True)
    server = lab.serve()
    [address] = redirect.addresses(server)
    for transport in (context(lab), context(lab, pki.Authority()), "tcp"):
        with Switch(address, transport) as stranger:
            stranger.send(invite())
            assert stranger.receive() is None
    old = context(lab, CLIENT_CA, ssl.TLSVersion.TLSv1_2)
    assert ask(address, invite("X-Padding: " + "x" * 40000), old).all("Identity")

    with Switch(address, context(lab, CLIENT_CA)) as switch:
        assert switch.ask(invite()).all("Identity")
        renewed = lab.certify_api(WEB_CA)
        server.hang_up()
        assert switch.ask(invite()).all("Identity")
        with Switch(address, context(lab, CLIENT_CA)) as newer:
            assert newer.socket.getpeercert(True) == renewed
        (lab.directory / "clients-ca.pem").write_bytes(pki.pem(pki.Authority().root))
        server.hang_up()
        switch.send(invite())
        assert switch.receive() is None


def test_connections_are_bounded_and_may_not_stall(lab):
    lab.config["api"]["read-timeout-ms"] = 100
    redirect.listen(lab, ["signing"])
    limited = lab.directory / "limited"
    limited.write_text(f'#!/bin/sh\nulimit -n 256\nexec {programs.STIRVAULT} "$@"\n')
    limited.chmod(0o755)
    [address] = redirect.addresses(lab.serve(program=limited))
    with contextlib.ExitStack() as stack:
        trunk = stack.enter_context(Switch(address, "tcp"))
        assert trunk.ask(PING).status == 200
        silent = [stack.enter_context(Switch(address, "tcp")) for _ in range(40)]
        assert select.select([each.socket for each in silent], [], [], TIMEOUT)[0]
        with Switch(address, "tcp") as stalled:
            stalled.send(invite()[:-1])
            assert stalled.receive() is None
        assert trunk.ask(invite()).all("Identity")


def test_readiness_policy_and_reloads(lab, carrier):
    lab.config["sip"] = {"on-failure": "reject"}
    lab.config["clients"] = [{"name": "sbc", "addresses": ["127.0.0.1"], "max-attest": "A"}]
    redirect.listen(lab, listen="0.0.0.0:0")
    server = lab.serve()
    # A connected socket takes an answer only from the address that it asked.
    signer, verifier = (("127.0.0.7", port) for _, port in redirect.addresses(server))
    assert "forge a client's address" in lab.run("check").stdout
    rejected = ask(verifier, invite(identities=[forged(carrier.identity())]))
    assert rejected.status == 438 and rejected["Reason"].startswith("STIR")

    with Switch(signer, "tcp") as switch:
        lab.config["clients"][0]["redirect"] = {"code": 300, "nothing": 404}
        lab.save()
        server.signal(signal.SIGHUP)
        while (answer := switch.ask(invite())).status == 302:
            assert answer.all("Identity")
        assert answer.status == 300
        server.wait_for_event("reloaded")

        lab.config["clients"][0].pop("max-attest")
        lab.config["redirect"].pop()
        lab.save()
        server.hang_up("reload-failed")
        assert "redirect can be changed only by a restart" in server.stderr
        wait_for(lambda: switch.ask(PING).status == 503, "signing to be unready")
        assert switch.ask(invite()).status == 404
    assert ask(verifier, PING).status == 200


def test_calls_wait_for_a_new_front_and_a_stop_answers_them(lab, carrier):
    redirect.listen(lab)
    server = lab.serve()
    signer, verifier = redirect.addresses(server)
    front = server.child("front")
    os.kill(front, signal.SIGKILL)
    wait_for(lambda: not os.path.exists(f"/proc/{front}"), "the front to end")
    assert [ask(signer, invite(), each).status for each in ("udp", "tcp")] == [302, 302]
    wait_for(lambda: ask(signer, invite()).all("Identity"), "a signature")

    gate = Gate(reply(pki.pem(*carrier.chain)))
    carrier.publish(gate)
    with Switch(verifier) as udp, Switch(verifier, "tcp") as tcp:
        calls = [(each, invite(identities=[carrier.identity()])) for each in (udp, tcp)]
        for switch, request in calls:
            switch.send(request)
            assert switch.receive().status == 100
        server.signal(signal.SIGTERM)
        wait_for(lambda: udp.ask(PING).status == 503, "the drain")
        assert ask(signer, invite()).all("Identity")
        gate.open()
        assert [verstat(switch.final(request)) for switch, request in calls] == [PASSED, PASSED]
    server.wait_for_exit()
