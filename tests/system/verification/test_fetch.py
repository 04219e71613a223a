"""Downloading the x5u (E8), and the cache of chains. Every URL here is a socket of our own."""

import errno
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import pki
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.repository import Gate, Proxy, Repository, closed_port, raw, reply
from harness.wait import now, wait_for, wait_past

BODY_LIMIT = 64 * 1024


@pytest.fixture
def repository_of_its_own(tmp_path):
    """One that the lab does not allow yet, and whose connections are this test's alone."""
    with Repository(tmp_path) as repository:
        yield repository


@pytest.fixture
def localhost_carrier(authority, repository_of_its_own):
    """A carrier whose x5u has a host name. We hold the port at both addresses of that name."""
    carrier = Carrier(authority, repository_of_its_own)
    carrier.x5u = carrier.x5u.replace("127.0.0.1", "localhost")
    try:
        holder = socket.create_server(("::1", repository_of_its_own.port), family=socket.AF_INET6)
    except OSError as error:
        assert error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT)  # a machine without IPv6
        yield carrier
    else:
        with holder:
            yield carrier


def padded(carrier, size):
    return pki.pem(*carrier.chain).ljust(size, b"\n")


def without_length(body):
    return raw(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n"
               % (len(body), body))


@pytest.mark.parametrize("status", [403, 404, 500])
def test_error_status_is_unreachable_whatever_the_body(shared, carrier, status):
    carrier.publish(reply(pki.pem(*carrier.chain), status))
    assert_failed(shared.verify(carrier.identity()), "E8", "unreachable")


@pytest.mark.parametrize("answer", [
    pytest.param(b"", id="silence"),
    pytest.param(b"SIP/2.0 200 OK\r\n\r\n", id="not-http"),
    pytest.param(b"HTTP/1.1 200 OK\r\nContent-Length: 900\r\n\r\n-----BEGIN", id="cut-short"),
])
def test_broken_answer_is_unreachable(shared, carrier, answer):
    carrier.publish(raw(answer))
    assert_failed(shared.verify(carrier.identity()), "E8", "unreachable")


@pytest.mark.parametrize("body", [
    b"", b"<html>Welcome</html>", b"\x30\x82\xff\xff",
    b"-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n",
], ids=["empty", "html", "broken-der", "broken-pem"])
def test_body_that_is_no_certificate(shared, carrier, body):
    carrier.publish(body)
    assert_failed(shared.verify(carrier.identity()), "E8", "not-a-certificate")


@pytest.mark.parametrize("script", [reply, without_length])
def test_body_may_fill_the_limit(shared, carrier, script):
    carrier.publish(script(padded(carrier, BODY_LIMIT)))
    assert_passed(shared.verify(carrier.identity()))


@pytest.mark.parametrize("script", [reply, without_length])
def test_body_past_the_limit_is_too_large(shared, carrier, script):
    carrier.publish(script(padded(carrier, BODY_LIMIT + 1)))
    assert_failed(shared.verify(carrier.identity()), "E8", "too-large")


def test_ten_certificates_are_the_limit(server, authority, repository):
    while len(authority.intermediates) < 9:
        authority = pki.Authority(authority)
    assert_passed(server.verify(Carrier(authority, repository).identity()))
    response = server.verify(Carrier(pki.Authority(authority), repository).identity())
    assert_failed(response, "E8", "too-large")


def test_redirect_is_not_followed(server, carrier, repository):
    elsewhere = repository.publish(pki.pem(*carrier.chain))
    carrier.publish(reply(status=302, headers={"Location": elsewhere}))
    assert_failed(server.verify(carrier.identity()), "E8", "unreachable")
    assert repository.downloads(elsewhere) == 0


def test_refused_connection_is_unreachable(lab, carrier):
    with closed_port() as port:
        lab.config["fetch"]["allow-ports"].append(port)
        carrier.x5u = f"https://127.0.0.1:{port}/chain.pem"
        assert_failed(lab.serve().verify(carrier.identity()), "E8", "unreachable")


def test_repository_must_have_a_trusted_tls_certificate(lab, authority, repository_of_its_own):
    lab.config["fetch"]["allow-ports"].append(repository_of_its_own.port)
    identity = Carrier(authority, repository_of_its_own).identity()
    assert_failed(lab.serve().verify(identity), "E8", "unreachable")
    assert repository_of_its_own.connections and not repository_of_its_own.requests


@pytest.mark.parametrize("scheme", ["http", "ftp", "gopher"])
def test_only_https_is_fetched(lab, authority, repository_of_its_own, scheme):
    lab.allow(repository_of_its_own)
    carrier = Carrier(authority, repository_of_its_own)
    carrier.x5u = carrier.x5u.replace("https", scheme)
    assert_failed(lab.serve().verify(carrier.identity()), "E8", "forbidden-url")
    assert not repository_of_its_own.connections


@pytest.mark.parametrize("setting", ["allow-addresses", "allow-ports"])
def test_address_and_port_each_need_an_exception(lab, authority, repository_of_its_own, setting):
    lab.allow(repository_of_its_own)
    del lab.config["fetch"][setting]
    identity = Carrier(authority, repository_of_its_own).identity()
    assert_failed(lab.serve().verify(identity), "E8", "forbidden-url")
    assert not repository_of_its_own.connections


def test_host_name_is_fetched_from_an_allowed_address(lab, repository_of_its_own,
                                                      localhost_carrier):
    lab.allow(repository_of_its_own)
    assert_passed(lab.serve().verify(localhost_carrier.identity()))


def test_address_behind_a_host_name_is_checked(lab, repository_of_its_own, localhost_carrier):
    lab.allow(repository_of_its_own)
    del lab.config["fetch"]["allow-addresses"]
    assert_failed(lab.serve().verify(localhost_carrier.identity()), "E8", "forbidden-url")
    assert not repository_of_its_own.connections


@pytest.mark.parametrize("section, setting", [("fetch", "timeout-ms"), ("api", "deadline-ms")])
def test_stalled_download_is_given_up(lab, carrier, section, setting):
    lab.config["fetch"]["timeout-ms"] = 59000  # longer than our client waits
    lab.config["api"]["deadline-ms"] = 60000
    lab.config[section][setting] = 200
    gate = Gate(reply(pki.pem(*carrier.chain)))
    carrier.publish(gate)
    assert_failed(lab.serve().verify(carrier.identity()), "E8", "unreachable")
    gate.open()


def test_download_does_not_hold_up_the_event_loop(lab, carrier):
    lab.config["api"]["threads"] = 1
    server = lab.serve()
    gate = Gate(reply(pki.pem(*carrier.chain)))
    carrier.publish(gate)

    with ThreadPoolExecutor() as background:
        waiting = background.submit(server.verify, carrier.identity())
        wait_for(lambda: carrier.downloads, "the download to start")
        assert server.get("/healthz").status == 200
        assert_passed(server.verify(server.sign().identity))
        assert not waiting.done()
        gate.open()
        assert_passed(waiting.result())


def test_chain_is_downloaded_once(server, carrier):
    assert_passed(server.verify(carrier.identity()))
    carrier.publish(reply(status=500))
    assert_passed(server.verify(carrier.identity(attest="B")))
    assert carrier.downloads == 1


def test_concurrent_calls_are_each_judged_by_their_own_chain(server, authority, repository):
    trusted = [Carrier(authority, repository) for _ in range(3)]
    carriers = [*trusted, Carrier(pki.Authority(), repository)]

    def call(connection, client):
        for serial in range(12):
            carrier = carriers[(client + serial) % len(carriers)]
            response = connection.verify(carrier.identity())
            if carrier in trusted:
                assert_passed(response)
            else:
                assert_failed(response, "E17", "untrusted")

    server.in_parallel(12, call)


@pytest.mark.parametrize("expiring", ["leaf", "intermediate"])
def test_cached_chain_does_not_outlive_its_expiry(server, authority, repository, expiring):
    last = now() + 2
    if expiring == "leaf":
        carrier = Carrier(authority, repository, not_after=last)
    else:
        carrier = Carrier(pki.Authority(authority, not_after=last), repository)
    identity = carrier.identity()
    assert_passed(server.verify(identity))
    wait_past(last)
    assert_failed(server.verify(identity), "E17", "expired")


def test_cached_chain_lapses(lab, carrier, authority):
    lab.config["fetch"]["cache-seconds"] = 1
    server = lab.serve()
    assert_passed(server.verify(carrier.identity()))
    carrier.key = pki.new_key()
    carrier.publish(pki.pem(*authority.chain(carrier.key.public_key())))
    wait_for(lambda: b"Passed" in server.verify(carrier.identity()).body, "the new chain")
    assert carrier.downloads >= 2


@pytest.fixture
def serve_after_outage(lab, carrier):
    """A function that starts a server and has it see the carrier's x5u fail once."""
    def start(failure_cache_seconds):
        lab.config["fetch"]["failure-cache-seconds"] = failure_cache_seconds
        server = lab.serve()
        carrier.publish(reply(status=503))
        assert_failed(server.verify(carrier.identity()), "E8", "unreachable")
        carrier.publish(pki.pem(*carrier.chain))
        return server

    return start


def test_failure_is_cached(serve_after_outage, carrier):
    server = serve_after_outage(failure_cache_seconds=60)
    assert_failed(server.verify(carrier.identity()), "E8", "unreachable")
    assert carrier.downloads == 1


def test_cached_failure_lapses(serve_after_outage, carrier):
    server = serve_after_outage(failure_cache_seconds=1)
    wait_for(lambda: b"Passed" in server.verify(carrier.identity()).body, "another attempt")
    assert carrier.downloads == 2


@pytest.mark.parametrize("spoil", [
    lambda url: url.replace("//", "//user@"),
    lambda url: url + "?query",
    lambda url: url + "#fragment",
], ids=["userinfo", "query", "fragment"])
def test_url_with_more_than_a_path_is_not_fetched(shared, carrier, repository, spoil):
    before = len(repository.connections)
    carrier.x5u = spoil(carrier.x5u)
    assert_failed(shared.verify(carrier.identity()), "E8", "forbidden-url")
    assert len(repository.connections) == before


@pytest.mark.parametrize("proxied", [False, True], ids=["direct", "proxied"])
def test_loopback_is_refused_in_any_spelling(lab, authority, repository_of_its_own, proxied):
    lab.allow(repository_of_its_own)
    del lab.config["fetch"]["allow-addresses"]
    with Proxy(repository_of_its_own) as proxy:
        lab.config["fetch"] |= {"proxy": proxy.url} if proxied else {}
        server = lab.serve()
        for host in ("127.0.0.1", "127.1", "2130706433", "0x7f.0.0.1", "0177.0.0.1",
                     "[::ffff:127.0.0.1]", "[::ffff:7f00:1]"):
            carrier = Carrier(authority, repository_of_its_own)
            carrier.x5u = carrier.x5u.replace("127.0.0.1", host)
            assert_failed(server.verify(carrier.identity()), "E8", "forbidden-url")
    assert proxy.targets == repository_of_its_own.connections == []


def test_configured_proxy_is_used_whatever_the_environment_says(lab, carrier, repository):
    with Proxy(repository) as proxy:
        lab.config["fetch"]["proxy"] = proxy.url
        assert_passed(lab.serve(env={"no_proxy": "*"}).verify(carrier.identity()))
    assert proxy.targets == [f"127.0.0.1:{repository.port}"]


def test_proxy_in_the_environment_is_ignored(lab, carrier, repository):
    with Proxy(repository) as proxy:
        server = lab.serve(env=dict.fromkeys(("https_proxy", "ALL_PROXY"), proxy.url))
        assert_passed(server.verify(carrier.identity()))
    assert proxy.targets == []
