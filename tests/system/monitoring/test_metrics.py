"""/metrics: promtool accepts it, and each value follows what it measures."""

import os
import re
import resource
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from harness import atis, audit, fault, redirect, sip
from harness.fault import Hsm
from harness.load import wait_for_readiness, wait_until_signing
from harness.metrics import Admin
from harness.passport import encode, Passport
from harness.pki import DAY
from harness.programs import CHECKOUT, run
from harness.repository import reply
from harness.sti_pa import StiPa, refresh
from harness.redis import Redis
from harness.wait import TIMEOUT, now, wait_for

RULES = CHECKOUT / "conf" / "prometheus"


@pytest.fixture
def pa(tmp_path, lab, authority):
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        yield pa


def client(name, address, **more):
    return {"name": name, "addresses": [address], "max-attest": "B"} | more


def test_each_alert_fires_for_the_ill_node_alone():
    run("promtool", "check", "rules", RULES / "alerts.yaml")
    run("promtool", "test", "rules", RULES / "alerts.test.yaml")
    tested = re.findall(r'alertname="(\w+)"', (RULES / "alerts.test.yaml").read_text())
    rules = yaml.safe_load((RULES / "alerts.yaml").read_text())["groups"][0]["rules"]
    assert tested == [rule["alert"] for rule in rules]


def test_promtool_the_rules_and_the_manual_agree_with_the_server(lab, pa, carrier):
    (lab.directory / "numbers.csv").write_text(atis.CALLER)
    lab.config["clients"] = [client("east", "127.0.0.1", **{"numbers-file": "numbers.csv"})]
    lab.config["treatment"] = {"rules": [{"name": "all", "action": "count"}]}
    lab.config["do-not-originate"] = {"numbers": ["18005550111"]}
    lab.config["replay"] = lab.enter_context(Redis(lab.directory / "redis")).settings(lab)
    lab.config["audit"] = {"warehouse": {"url": "https://ch.invalid", "node": "east"}}
    redirect.listen(lab)
    admin = Admin(lab)
    atis.assert_passed(admin.server.verify(carrier.identity()))
    assert admin.server.sign(attest="auto").status == 200
    checked = subprocess.run(["promtool", "check", "metrics"], input=admin.text(), text=True,
                             capture_output=True, timeout=TIMEOUT)
    assert checked.returncode == 0, checked.stdout + checked.stderr

    series = {name for name, _, _ in admin.samples()}
    assert set(re.findall(r"stirvault_(\w+)", (RULES / "alerts.yaml").read_text())) <= series
    manual = (CHECKOUT / "docs/guides/operations.md").read_text()
    table = manual.partition("## Metrics")[2].partition("\n## ")[0]
    documented = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|.*?\|", table, re.MULTILINE)))
    table = (CHECKOUT / "docs/reference/redirect.md").read_text().partition("## Metrics")[2]
    documented += ["redirect_" + name for name in re.findall(r"^\| `(\w+)` ", table, re.MULTILINE)]
    families = {re.sub(r"(?<=seconds)_(bucket|sum|count)$", "", name) for name in series}
    assert set(documented) == families


def test_requests_are_counted_by_client_route_and_outcome(lab):
    lab.config["clients"] = [client("east", "127.0.0.1"),
                             client("west", "127.0.0.2", **{"rate-limit": 1})]
    admin = Admin(lab)
    server = admin.server
    assert [server.sign(attest=each).status for each in "BCAD"] == [200, 200, 403, 400]
    assert server.get("/readyz").status == 200 and server.get("/nowhere").status == 404
    with server.connect(source="127.0.0.3") as stranger:
        assert stranger.verify("x").status == 401
    assert {(labels["client"], labels["route"], labels["outcome"]): value
            for name, labels, value in admin.samples() if name == "requests_total"} == {
        ("east", "signing", "ok"): 2, ("east", "signing", "not-permitted"): 1,
        ("east", "signing", "bad-request"): 1, ("", "none", "bad-request"): 1,
        ("", "verification", "unknown-client"): 1}
    assert admin.value("request_duration_seconds_bucket", route="signing", le="+Inf") == 4
    assert admin.value("token_signatures_total") == 2

    with server.connect(source="127.0.0.2") as west:
        wait_for(lambda: west.verify("x").status == 429, "the rate limit")
        assert admin.value("connections") >= 1
    assert admin.value("requests_total", client="west", outcome="rate-limited") == 1
    lab.config["clients"].pop()
    lab.save()
    server.hang_up()
    assert admin.value("requests_total", client="west") is None
    assert admin.value("requests_total", client="east") == 4


def test_verdicts_and_the_cache(lab, carrier, repository):
    lab.config["sip"] = {"require-identity": True}
    admin = Admin(lab)
    server = admin.server
    for _ in range(3):
        atis.assert_passed(server.verify(carrier.identity()))
    server.verify(carrier.identity(iat=now() - 600))
    carrier.x5u = repository.publish(reply(status=404))
    server.verify(carrier.identity())
    sip.verify(server, sip.request())
    assert {labels["cause"]: value for name, labels, value in admin.samples()
            if name == "verdicts_total" and value} == {
        "none": 3, "stale": 1, "unreachable": 1, "no-identity": 1}
    assert admin.value("verifications_total", verstat=sip.PASSED) == 3
    assert admin.value("verifications_total", verstat=sip.UNVERIFIED) == 3
    assert [admin.value(f"cache_{name}_total")
            for name in ("hits", "misses", "downloads", "download_failures")] == [2, 2, 2, 1]
    assert admin.value("cache_entries") >= 1 and admin.value("cache_bytes") > 0


def test_hostile_input_adds_no_series(lab, carrier):
    admin = Admin(lab)
    server = admin.server

    def series_after(number):
        word = f"hostile{number}"
        server.get(f"/{word}")
        server.get(f"/readyz/signing/{word}")
        server.request(word.upper(), atis.SIGNING)
        server.post(atis.SIGNING, atis.signing_request(),
                    {"X-Credential": word + '"} 1', "X-InstanceID": word, "X-RequestID": word})
        token = carrier.passport(carrier.header(ppt=word))
        sip.verify(server, sip.request(identities=[f"{token};info=<{carrier.x5u}>;ppt={word}"]))
        reason = f'STIR ;cause={500 + number} ;ppi="..{encode(token.signature)}"'
        server.post(sip.REASONS, {"identities": [carrier.wrap(token)], "reasons": [reason]})
        admin.request("GET", f"/{word}")
        return [sample[:2] for sample in admin.samples()]

    assert series_after(1) == series_after(2)
    assert "hostile" not in admin.text().lower()
    assert admin.value("verdicts_total", ppt="other") == 2
    assert admin.value("downstream_rejections_total", code="other") == 2


def test_only_rejections_of_our_own_passports_count(lab):
    admin = Admin(lab)
    ours, other = (admin.server.sign().identity for _ in range(2))
    reasons = [f'STIR ;cause={code} ;ppi="..{encode(Passport.parse(each).signature)}"'
               for code, each in ((437, ours), (438, other))]
    admin.server.post(sip.REASONS, {"identities": [ours], "reasons": reasons})
    assert admin.value("downstream_rejections_total", code="437") == 1
    assert admin.value("downstream_rejections_total") == 1


def test_token_faults_and_recoveries(lab):
    hsm = Hsm.of(lab)
    admin = Admin(lab)
    server = admin.server
    admin.wait_until("token_sessions", 4, token=hsm.name)
    assert admin.value("token_recoveries_total") == admin.value("token_failures_total") == 0

    hsm.device.remove()
    assert server.sign().status == 500
    for name in ("token_up", "token_sessions", "credential_ready", "ready"):
        admin.wait_until(name, 0)
    assert admin.value("requests_total", outcome="error") == 1
    assert admin.value("token_failures_total") >= 1 and admin.value("verification_ready") == 1

    hsm.device.absent = False
    for name in ("token_up", "token_recoveries_total", "credential_ready", "ready"):
        admin.wait_until(name, 1)
    assert server.sign().status == 200

    os.kill(server.child("custodian"), signal.SIGKILL)
    admin.wait_until("token_custodian_starts_total", 2)
    wait_until_signing(server, lab.public_key)
    assert admin.value("token_signatures_total") == 2
    assert admin.value("token_recoveries_total") == 1


def test_busy_sessions_the_queue_and_latency(lab):
    hsm = Hsm.of(lab)
    hsm.settings["sessions"] = 2
    admin = Admin(lab)
    admin.wait_until("token_sessions", 2)
    hsm.device.C_Sign.hangs = fault.ALWAYS
    with ThreadPoolExecutor(5) as threads:
        statuses = threads.map(lambda _: admin.server.sign().status, range(5))
        admin.wait_until("signing_queue_length", 3, credential=lab.credential["name"])
        assert admin.value("token_sessions_busy") == 2
        hsm.device.C_Sign.hangs = 0
        hsm.device.cause("end_hangs")
    assert set(statuses) == {200}
    assert admin.value("signing_queue_length") == admin.value("token_sessions_busy") == 0

    quick = admin.value("request_duration_seconds_bucket", le="0.05")
    total = admin.value("request_duration_seconds_sum")
    hsm.device.latency_us = 60_000
    assert admin.server.sign().status == 200
    assert admin.value("request_duration_seconds_bucket", le="0.05") == quick
    assert 0.06 <= admin.value("request_duration_seconds_sum") - total < TIMEOUT


def test_audit_records_their_age_and_a_full_disk(lab):
    admin = Admin(lab)
    server = admin.server
    server.wait_for_event("audit-sealed")  # or the first seal could cover the signatures too
    before = wait_for(lambda: admin.value("audit_records_total"), "the record of the start")
    assert {server.sign().status for _ in range(60)} == {200}
    admin.wait_until("audit_records_total", before + 60)
    wait_for(lambda: 1 <= admin.value("audit_unsealed_seconds") < 100, "the records to age")
    assert admin.value("audit_writable") == 1

    size = max(file.stat().st_size for file in audit.files(audit.directory_of(lab)))
    limits = resource.prlimit(server.child("custodian"), resource.RLIMIT_FSIZE)
    resource.prlimit(server.child("custodian"), resource.RLIMIT_FSIZE, (size, limits[1]))
    assert server.sign().status == 500
    admin.wait_until("audit_writable", 0)
    resource.prlimit(server.child("custodian"), resource.RLIMIT_FSIZE, limits)
    admin.wait_until("audit_writable", 1)


def test_certificate_dates_and_a_failed_reload(lab):
    admin = Admin(lab)
    start, end = now() - DAY, now() + 3 * DAY
    lab.certify(lab.public_key, not_before=start, not_after=end)
    lab.config_file.write_text("nonsense: 1\n")
    admin.server.hang_up("reload-failed")
    admin.wait_until("config_reload_ok", 0)
    assert admin.value("certificate_expiry_timestamp_seconds") != end
    lab.save()
    admin.server.hang_up()
    admin.wait_until("config_reload_ok", 1)
    assert admin.value("certificate_start_timestamp_seconds") == start
    assert admin.value("certificate_expiry_timestamp_seconds") == end


def test_trust_age_expiry_and_failed_updates(lab, pa):
    end = now() + 2 * DAY
    pa.publish_crl(expires=end)
    admin = Admin(lab)
    assert admin.value("trust_expiry_timestamp_seconds", kind="crl") == end
    assert admin.value("trust_update_ok", kind="crl") == admin.value("verification_ready") == 1

    pa.publish(reply(status=500), pa.crl_url)
    wait_for(lambda: admin.value("trust_age_seconds", kind="crl") >= 1, "the CRL to age")
    refresh(admin.server)
    admin.wait_until("trust_update_ok", 0, kind="crl")
    assert admin.value("trust_update_ok", kind="ca-list") == 1
    assert 1 <= admin.value("trust_age_seconds", kind="crl") < 100


def test_admin_outlives_a_front_and_remembers_the_failed_reload(lab):
    admin = Admin(lab)
    server = admin.server
    lab.config["admin"]["listen"] = "127.0.0.2:0"
    lab.save()
    server.hang_up("reload-failed")
    assert "admin.listen" in server.wait_for_event("reload-failed")["detail"]
    front = server.child("front")
    os.kill(front, signal.SIGKILL)
    wait_for(lambda: server.child("front") != front, "another front")
    wait_for_readiness(server, 200)
    assert admin.value("ready") == 1 and admin.value("config_reload_ok") == 0
    assert lab.run("status", "--json").json["ready"]


def test_the_two_listeners_share_no_route(lab):
    admin = Admin(lab)
    assert admin.server.get("/metrics").status == admin.server.get("/status").status == 404
    assert admin.request("POST", atis.SIGNING).status == 404
