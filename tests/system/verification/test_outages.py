"""Chains while their repository is slow, failing or changing, and across restarts and clocks."""

import email.utils
import glob
import gzip
import json
import os
import signal

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from harness import pki, sip
from harness.atis import assert_failed, assert_passed
from harness.carrier import Carrier
from harness.metrics import Admin
from harness.passport import encode
from harness.repository import Gate, Repository, reply
from harness.sti_pa import StiPa
from harness.wait import now, wait_for, wait_past

BRIEF = {"cache-seconds": 1, "failure-cache-seconds": 1}


def passes(server, carrier):
    return b"Passed" in server.verify(carrier.identity()).body


def forged(carrier):
    genuine, carrier.key = carrier.key, pki.new_key()
    identity, carrier.key = carrier.identity(), genuine
    return identity


def saved(lab):
    return lab.directory / "state/trust/chains"


def saved_line(carrier, age, der=None):
    der = der or b"".join(each.public_bytes(Encoding.DER) for each in carrier.chain)
    return json.dumps({"x5u": carrier.x5u, "chain": encode(der), "fetched": now() - age})


def save(lab, *lines, version=1):
    saved(lab).parent.mkdir(parents=True, exist_ok=True)
    saved(lab).write_text("\n".join([json.dumps({"version": version}), *lines]))


def test_download_outlives_its_callers_and_fills_the_cache(lab, carrier):
    lab.config["fetch"] |= {"timeout-ms": 50, "failure-cache-seconds": 600}
    server, gate = lab.serve(), Gate(reply(pki.pem(*carrier.chain)))
    carrier.publish(gate)
    for _ in ("waits", "does not"):
        assert_failed(server.verify(carrier.identity()), "E8", "unreachable")
    gate.open()
    wait_for(lambda: passes(server, carrier), "the download")
    assert carrier.downloads == 1


def test_calls_stop_waiting_for_a_url_that_keeps_timing_out(lab, carrier):
    lab.config["fetch"] |= BRIEF | {"timeout-ms": 50, "download-timeout-ms": 400}
    admin, gate = Admin(lab), Gate(reply(pki.pem(*carrier.chain)))
    carrier.publish(gate)

    def failed(times):
        assert_failed(admin.server.verify(carrier.identity()), "E8", "unreachable")
        return admin.value("cache_download_failures_total") >= times

    wait_for(lambda: failed(2), "two time-outs")
    waits = admin.value("cache_misses_total")
    wait_for(lambda: failed(3), "an attempt in the background")
    assert admin.value("cache_misses_total") == waits
    gate.open()


def test_proven_chain_serves_through_an_outage_until_it_is_revoked(lab, authority, carrier):
    pa = lab.enter_context(StiPa(lab.directory))
    pa.govern(lab, authority.root)
    lab.config["fetch"] |= BRIEF
    admin = Admin(lab)
    assert_passed(admin.server.verify(carrier.identity()))
    carrier.publish(reply(status=503))

    def retried():
        assert_passed(admin.server.verify(carrier.identity()))
        return carrier.downloads >= 3

    wait_for(retried, "the retries")
    assert admin.value("cache_failing") == 1
    pa.publish_crl(carrier.chain[0], number=2)
    admin.server.hang_up()
    wait_for(lambda: not passes(admin.server, carrier), "the revocation")
    assert_failed(admin.server.verify(carrier.identity()), "E17", "revoked")


def test_host_with_no_download_to_spare_holds_up_no_proven_chain(lab, authority, carrier, tmp_path):
    host, gate = lab.enter_context(Repository(tmp_path)), Gate(reply(status=503))
    lab.allow(host)
    lab.config["fetch"] |= {"timeout-ms": 50, "download-timeout-ms": 120000}
    lab.config["api"]["deadline-ms"] = 60000
    stranger, lapsed, *ageing = (Carrier(authority, host) for _ in range(10))
    save(lab, saved_line(lapsed, 90000), *(saved_line(each, 80000) for each in (*ageing, carrier)))
    server = lab.serve()
    calls = [stranger.identity() for stranger.x5u in [host.publish(gate) for _ in range(16)]]
    server.in_parallel(16, lambda connection, index: connection.verify(calls[index]))
    wait_for(lambda: len(host.requests) == 16, "the downloads")
    for each in (*ageing, lapsed, lapsed, carrier):
        assert_passed(server.verify(each.identity()))
    wait_for(lambda: carrier.downloads, "the refresh of a neighbour")
    assert not lapsed.downloads
    gate.open()
    wait_for(lambda: lapsed.downloads, "its turn")


def test_max_age_and_retry_after_are_honoured(lab, authority, repository):
    lab.config["fetch"] |= BRIEF
    server = lab.serve()
    lasting, aged, seconds, date = carriers = [Carrier(authority, repository) for _ in range(4)]
    lifetime = {"Cache-Control": "public, max-age=3600"}
    lasting.publish(reply(pki.pem(*lasting.chain), headers=lifetime))
    aged.publish(reply(pki.pem(*aged.chain), headers=lifetime | {"Age": 3600}))
    seconds.publish(reply(status=429, headers={"Retry-After": 600}))
    later = email.utils.formatdate(now() + 600, usegmt=True)
    date.publish(reply(status=503, headers={"Retry-After": later}))

    def lapsed_twice():
        assert [passes(server, each) for each in carriers] == [True, True, False, False]
        return aged.downloads >= 3

    wait_for(lapsed_twice, "the aged chain to lapse")
    assert lasting.downloads == seconds.downloads == date.downloads == 1


def test_gzip_is_taken_within_the_limit(shared, authority, repository):
    def verify(encode, encoding):
        carrier = Carrier(authority, repository)
        carrier.publish(reply(encode(pki.pem(*carrier.chain)),
                              headers={"Content-Encoding": encoding}))
        return shared.verify(carrier.identity())

    assert_passed(verify(lambda pem: gzip.compress(pem.ljust(65536)), "gzip"))
    for label in ("UTF-8", "gzip"):
        assert_passed(verify(bytes, label))
    for size in (65537, 20_000_000):
        assert_failed(verify(lambda pem: gzip.compress(pem.ljust(size)), "gzip"), "E8", "too-large")
    assert_failed(verify(lambda pem: gzip.compress(gzip.compress(pem)), "gzip, gzip"),
                  "E8", "not-a-certificate")


def test_first_call_after_a_renewal_at_the_same_url_passes(shared, authority, carrier):
    assert_passed(shared.verify(carrier.identity()))
    carrier.key = pki.new_key()
    carrier.publish(pki.pem(*authority.chain(carrier.key.public_key())))
    assert_passed(shared.verify(carrier.identity()))
    assert carrier.downloads == 2


def test_retargeted_call_proves_its_chain_and_casts_no_doubt(lab, carrier):
    server = lab.serve()
    for _ in range(2):
        call = sip.request(identities=[carrier.identity()], target=sip.uri("12155550777"))
        assert sip.outcome(sip.verify(server, call)) == (sip.UNVERIFIED, "target-mismatch")
    server.stop()
    assert carrier.downloads == 1 and carrier.x5u in saved(lab).read_text()


def test_forged_calls_fail_and_cannot_hammer_a_repository(lab, authority, repository):
    lab.config["fetch"]["failure-cache-seconds"] = 600
    server, carriers = lab.serve(), [Carrier(authority, repository) for _ in range(30)]
    for carrier in carriers:
        assert_passed(server.verify(carrier.identity()))
    start = now()
    for carrier in carriers * 3:
        assert_failed(server.verify(forged(carrier)), "E18", "bad-signature")
    assert max(each.downloads for each in carriers) == 2
    assert sum(each.downloads - 1 for each in carriers) <= 8 + now() + 1 - start


def test_stalled_refresh_does_not_soften_a_forgery(lab, carrier):
    lab.config["fetch"]["timeout-ms"] = 50
    server, gate = lab.serve(), Gate(reply(status=503))
    wait_for(lambda: passes(server, carrier), "the chain")
    carrier.publish(gate)
    assert_failed(server.verify(forged(carrier)), "E18", "bad-signature")
    assert_passed(server.verify(carrier.identity()))
    gate.open()


def test_only_proven_chains_outlive_a_crash(lab, authority, repository, carrier):
    server, junk = lab.serve(), Carrier(authority, repository)
    assert_failed(server.verify(forged(junk)), "E18", "bad-signature")
    assert_passed(server.verify(carrier.identity()))
    wait_for(saved(lab).exists, "the file")
    draft = saved(lab).with_suffix(".a1B2c3")
    draft.write_text("half")
    for each in (carrier, junk):
        each.publish(reply(status=503))
    os.kill(server.child("front"), signal.SIGKILL)
    wait_for(lambda: len(server.events("child-started", child="front")) == 2, "a new front")
    assert_passed(server.verify(carrier.identity()))
    assert_failed(server.verify(junk.identity()), "E8", "unreachable")
    assert carrier.downloads == 1 and not draft.exists()


def test_saved_chains_are_judged_again(lab, authority, repository, carrier):
    roots = (lab.directory / "roots.pem").read_bytes()
    lab.trust(dropped := pki.Authority())
    server, distrusted = lab.serve(), Carrier(dropped, repository)
    expired = Carrier(authority, repository, not_after=(last := now() + 3))
    for each in (expired, carrier, distrusted):
        assert_passed(server.verify(each.identity()))
        each.publish(reply(status=404))
    server.stop()
    (lab.directory / "roots.pem").write_bytes(roots)
    lab.config["fetch"] |= BRIEF
    server = lab.serve()
    wait_past(last)
    assert_passed(server.verify(carrier.identity()))
    assert_failed(server.verify(distrusted.identity()), "E17", "untrusted")
    assert_failed(server.verify(expired.identity()), "E17", "expired")


@pytest.mark.parametrize("version, downloads", [(1, 0), (2, 1)])
def test_damaged_file_costs_only_downloads(lab, authority, repository, carrier, version, downloads):
    spoilt = Carrier(authority, repository)
    save(lab, '{"x5u": ', saved_line(spoilt, 5, b"junk"), saved_line(carrier, 5), version=version)
    server = lab.serve()
    server.wait_for_event("chains-not-loaded")
    assert passes(server, carrier) and passes(server, spoilt)
    assert carrier.downloads == downloads


def test_verdicts_follow_the_clock_when_it_steps(lab, authority, repository):
    lab.config["fetch"]["failure-cache-seconds"] = 3600
    theirs, ours = (Carrier(authority, repository, not_after=now() + 3600) for _ in range(2))
    lab.token.import_key("short-lived", ours.key)
    lab.credential |= {"key": "short-lived", "x5u": ours.x5u}
    (lab.directory / "chain.pem").write_bytes(pki.pem(*ours.chain))
    # The confined front can read a file only in its working directory.
    clock = saved(lab).with_name("clock")
    clock.parent.mkdir(parents=True, exist_ok=True)
    clock.write_text("+7200")
    [library] = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    server = lab.serve(env={"LD_PRELOAD": library, "FAKETIME_DONT_FAKE_MONOTONIC": 1,
                            "FAKETIME_FORCE_MONOTONIC_FIX": 0, "FAKETIME_NO_CACHE": 1,
                            "FAKETIME_TIMESTAMP_FILE": "/proc/self/cwd/clock"})
    for carrier in (theirs, ours):
        ahead = now() + 7200
        assert_failed(server.verify(carrier.identity(iat=ahead), time=ahead), "E17", "expired")
    clock.with_name("draft").write_text("+0")
    clock.with_name("draft").chmod(0o644)
    clock.with_name("draft").rename(clock)
    theirs.publish(reply(status=503))
    assert passes(server, theirs) and passes(server, ours)
