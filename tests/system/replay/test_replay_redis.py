"""Replay counts that are shared through Redis, and every way in which that fails."""

import hashlib
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import pki, redirect, sip
from harness.atis import CALLEE, CALLER
from harness.carrier import Carrier, delegate
from harness.lab import Lab
from harness.metrics import Admin
from harness.passport import Passport
from harness.programs import run
from harness.redis import PATIENT, Redis
from harness.replay import causes, fresh, passes
from harness.repository import Gate, reply
from harness.wait import TIMEOUT, wait_for

PASSWORD = "correct-horse-battery"


@pytest.fixture
def redis(tmp_path):
    with Redis(tmp_path / "redis", password=PASSWORD) as redis:
        yield redis


def join(lab, settings):
    lab.config["replay"] = {"max-uses": 2} | PATIENT | settings
    admin = Admin(lab)
    admin.wait_until("replay_redis_up", 1)
    return admin


def problem(admin):
    return admin.request("GET", "/status").json["replay"]["redis"]["problem"]


def lasting_keys(redis):
    """A probe's key lasts for a second."""
    return [key for key in redis.command("KEYS", "*") if redis.command("TTL", key) > 1]


def test_nodes_share_one_count(lab, tmp_path, authority, repository, redis, carrier):
    redis.command("ACL", "SETUSER", "sti", "on", f">{PASSWORD}", "~stirvault:replay:*",
                  "+select", "+eval", "+dbsize", "+get", "+set", "+ttl")
    lab.config["verify"] = {"div-freshness": 600}
    redirect.listen(lab, ["verification"])
    east = join(lab, redis.settings(lab)).server
    other = lab.enter_context(Lab(tmp_path / "west"))
    other.trust(authority)
    other.allow(repository)
    west = join(other, redis.settings(other) | {"redis": redis.url.replace("//", "//sti@")}).server

    value = fresh(carrier)
    invite = redirect.invite(identities=[value], Call_ID=CALLER)
    assert "Passed" in redirect.verstat(redirect.ask(redirect.addresses(east)[0], invite))
    assert [passes(west, value, call=call) for call in "bcd"] == [True, False, False]
    assert passes(west, value, call=CALLER) and passes(east, value, call="b")
    assert not passes(east, value)

    (key,) = lasting_keys(redis)
    assert 600 < redis.command("TTL", key) <= 690
    held = key + redis.command("GET", key)
    plain = hashlib.sha256(Passport.parse(value).signing_input.encode()).digest()[:8]
    assert not any(each in held for each in (CALLER.encode(), CALLEE.encode(), plain))

    with ThreadPoolExecutor(8) as pool:
        for value, calls in [(fresh(carrier), 8) for _ in range(5)] + [(fresh(carrier), 140)]:
            assert sum(pool.map(passes, [east, west] * (calls // 2), [value] * calls)) == 2
    assert max(redis.command("STRLEN", key) for key in lasting_keys(redis)) == 128 * 8

    redis.command("FLUSHALL")
    redis.command("SCRIPT", "FLUSH")
    assert not passes(west, value) and not west.events("redis-down")


def test_node_counts_alone_through_each_fault_and_comes_back(lab, redis, carrier):
    admin = join(lab, redis.settings(lab) | {"redis-max-keys": 1000})
    server = admin.server

    def change_password(password):
        redis.command("CONFIG", "SET", "requirepass", password)
        redis.password = password
        redis.command("CLIENT", "KILL", "TYPE", "normal")

    def limit_memory(size):
        return lambda: redis.command("CONFIG", "SET", "maxmemory", size)

    faults = [(redis.kill, redis.start, "refused"),
              (limit_memory(1), limit_memory(0), "OOM"),
              (lambda: redis.command("MSET", *range(2000)), lambda: redis.command("FLUSHALL"),
               "redis-max-keys"),
              (lambda: change_password("other"), lambda: change_password(PASSWORD), "password")]
    for count, (begin, end, words) in enumerate(faults, 1):
        value = fresh(carrier)
        assert passes(server, value)
        begin()
        assert [passes(server, value, call=call) for call in "bc"] == [True, False]
        wait_for(lambda: words in problem(admin), words)
        assert server.get("/readyz").status == 200
        end()
        admin.wait_until("replay_redis_up", 1)
        assert passes(server, value, call="b")
        assert admin.value("replay_counted_alone_total") == 2 * count
        wait_for(lambda: len(server.events("redis-down")) == count, "one line for each outage")
    assert PASSWORD not in server.stderr


def test_frozen_redis_holds_up_no_call_and_its_late_answer_is_nobodys(lab, redis, carrier):
    admin = join(lab, redis.settings(lab))
    server, spent = admin.server, fresh(carrier)
    assert [passes(server, spent) for _ in range(3)] == [True, True, False]
    lab.config["replay"]["timeout-ms"] = 50
    lab.run("reload")
    admin.wait_until("replay_redis_up", 1)
    redis.freeze()
    assert not passes(server, spent)
    admin.wait_until("replay_redis_up", 0)
    assert passes(server, fresh(carrier))
    assert "counts alone" in lab.run("status").stdout
    redis.thaw()
    admin.wait_until("replay_redis_up", 1)
    assert passes(server, fresh(carrier))


def test_reload_and_stop_lose_no_call_that_waits_for_redis(lab, redis, carrier):
    admin = join(lab, redis.settings(lab))
    server = admin.server
    assert passes(server, fresh(carrier))
    redis.freeze()
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(passes, server, fresh(carrier))
        admin.wait_until("replay_passports", 2)
        server.hang_up()
        server.signal(signal.SIGTERM)
        redis.thaw()
        assert call.result()
    server.wait_for_exit()


def test_slow_download_keeps_no_call_from_the_shared_count(lab, redis, carrier, authority,
                                                           repository):
    lab.config["clients"] = [{"name": "pbx", "addresses": ["127.0.0.1/32"], "max-attest": "A",
                              "numbers": [CALLEE], "unlisted-attest": "B",
                              "accept-delegates": True}]
    admin = join(lab, redis.settings(lab))
    server, slow = admin.server, Carrier(authority, repository)
    assert passes(server, fresh(carrier))
    signing = sip.request(identities=[sip.base_identity(delegate(authority, repository))])
    assert sip.post(server, sip.SIGNING, signing, attest="auto").headers["X-Attestation"] == "A"
    assert admin.value("replay_counted_alone_total") == 0, "signing never asks Redis"

    lab.config["replay"]["timeout-ms"] = lab.config["api"]["deadline-ms"] - 100
    lab.run("reload")
    gate = Gate(reply())
    slow.publish(gate)
    try:
        first, second = causes(server, fresh(carrier), fresh(slow))
    finally:
        gate.open()
    assert first is None and second and len(lasting_keys(redis)) == 2


def test_huge_or_nested_answer_is_refused_at_its_first_line(lab, carrier):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(TIMEOUT)
        lab.config["replay"] = PATIENT | {"redis": f"redis://127.0.0.1:{listener.getsockname()[1]}"}
        admin = Admin(lab)
        for answer in (b"*2000000000\r\n", b"*1\r\n*1\r\n"):
            with listener.accept()[0] as connection:
                connection.settimeout(TIMEOUT)
                for each in (b"+OK\r\n", answer):
                    assert connection.recv(4096)
                    connection.sendall(each)
                assert not connection.recv(4096)
            wait_for(lambda: "does not fit" in problem(admin), "the refusal")
        assert passes(admin.server, fresh(carrier))


def test_failover_by_sentinel_is_followed(lab, tmp_path, carrier):
    with (Redis(tmp_path / "first") as first,
          Redis(tmp_path / "second", f"replicaof 127.0.0.1 {first.port}") as second):
        server = join(lab, {"redis": [second.url, first.url]}).server
        server.wait_for_event("redis-up", server=first.url)
        assert passes(server, fresh(carrier))
        wait_for(lambda: lasting_keys(second), "the replica to have the count")
        with Redis(tmp_path / "sentinel", f"sentinel monitor main 127.0.0.1 {first.port} 1",
                   sentinel=True) as sentinel:
            wait_for(lambda: any(b"ok" in fields for fields in sentinel.command(
                "SENTINEL", "REPLICAS", "main")), "Sentinel to see the replica")
            first.kill()
            sentinel.command("SENTINEL", "FAILOVER", "main")
            server.wait_for_event("redis-up", server=second.url)
        assert passes(server, fresh(carrier)) and len(lasting_keys(second)) == 2

        first.start()
        second.command("REPLICAOF", "127.0.0.1", first.port)
        assert passes(server, fresh(carrier))
        wait_for(lambda: "READONLY" in server.events("redis-down")[-1]["detail"], "the refusal")
        wait_for(lambda: len(server.events("redis-up", server=first.url)) == 2, "the way back")


def test_name_that_moves_is_followed(tmp_path):
    as_user = ["--map-current-user", "--keep-caps"] if os.getuid() else []
    run("unshare", "--mount", *as_user, sys.executable, __file__, tmp_path,
        env={"PYTHONPATH": Path(__file__).parents[1]})


def with_private_hosts(directory):
    for name, text in (("hosts", "127.0.0.2 redis.test\n"),
                       ("nsswitch.conf", "passwd: files\ngroup: files\nhosts: files\n")):
        (directory / name).write_text(text)
        (directory / name).chmod(0o644)
        run("mount", "-n", "--bind", directory / name, f"/etc/{name}")
    with (Redis(directory / "old", host="127.0.0.2") as old,
          Redis(directory / "new", host="127.0.0.3", port=old.port) as new,
          Lab(directory / "lab") as lab):
        lab.trust(pki.Authority())
        join(lab, {"redis": f"redis://redis.test:{old.port}"})
        (directory / "hosts").write_text("127.0.0.3 redis.test\n")
        wait_for(lambda: b"cmdstat_eval" in new.command("INFO", "commandstats"), "the new address")
        wait_for(lambda: b"connected_clients:1\r" in old.command("INFO", "clients"), "the old one")


if __name__ == "__main__":
    with_private_hosts(Path(sys.argv[1]))
