"""Faults at the STI-PA before there is a copy to fall back on: which are waited out."""

import pytest

from harness import pki
from harness.atis import assert_passed
from harness.pki import DAY
from harness.repository import Gate, raw, reply
from harness.sti_pa import StiPa, refresh
from harness.wait import now, wait_for

FAULTS = {
    "503": reply(status=503),
    "429": reply(status=429, headers={"Retry-After": 1}),
    "hang-up": raw(b""),
    "cut-short": reply(b"eyJ", headers={"Content-Length": 900}),
    "web-page": reply(b"<html>Back soon</html>"),
}


@pytest.fixture
def pa(tmp_path, lab, authority):
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        pa.give_account(lab)
        pa.login_url = f"{pa.origin}/api/v1/auth/login"
        pa.signer_url = pa.list_signer.url
        lab.config["trust"]["roots"] = "roots.pem"
        yield pa


def assert_only_signs(server, carrier):
    assert server.wait_for_event("trust-not-loaded")["level"] == "error"
    assert server.get("/readyz/verification").status == 503
    for identity in (carrier.identity(), server.sign().identity):
        verdict = server.verify(identity).json["verificationResponse"]
        assert (verdict["verstat"], verdict["cause"]) == ("No-TN-Validation", "stale-trust")


def assert_recovers(server, carrier):
    wait_for(lambda: server.get("/readyz/verification").status == 200, "readiness")
    assert_passed(server.verify(carrier.identity()))


@pytest.mark.parametrize("place, fault", [
    ("list_url", "503"), ("list_url", "cut-short"), ("crl_url", "web-page"), ("crl_url", "hang-up"),
    ("signer_url", "503"), ("login_url", "429"), ("login_url", "web-page")])
def test_passing_fault_is_waited_out(lab, pa, carrier, place, fault):
    url = getattr(pa, place)
    sound = pa.scripts[url]
    pa.publish(FAULTS[fault], url)
    server = lab.serve()
    assert_only_signs(server, carrier)
    pa.publish(sound, url)
    assert_recovers(server, carrier)


def test_silence_outlasts_a_reload_and_a_restart(lab, pa, carrier):
    lab.config["trust"]["timeout-ms"] = 500
    gate = Gate(pa.scripts[pa.crl_url])
    pa.publish(gate, pa.crl_url)
    lab.serve().stop()
    server = lab.serve()
    refresh(server)
    assert_only_signs(server, carrier)
    lab.run("check", status=1)
    gate.open()
    assert_recovers(server, carrier)


def test_clock_behind_the_sti_pa_is_waited_out(lab, pa, authority, carrier):
    pa.publish_crl(issued=now() + DAY // 2)
    pa.publish(pa.new_list_signer(not_before=now() + DAY).ca_list(authority.root), pa.list_url)
    assert_only_signs(lab.serve(), carrier)


def test_outage_does_not_excuse_a_forged_file(lab, pa):
    pa.publish(FAULTS["503"], pa.list_url)
    pa.crl_signer.key = pki.new_key()
    (lab.directory / "pa.crl").write_bytes(pki.pem(pa.crl_signer.crl()))
    lab.config["trust"]["crl"] = ["pa.crl"]
    assert "signature" in lab.refusal()


@pytest.mark.parametrize("answer", [
    reply(b'{"status": "error", "message": "Invalid credentials"}', 401),
    reply(status=429, headers={"Retry-After": 600}),
    reply(status=503, headers={"Retry-After": "Fri, 01 Jan 2100 00:00:00 GMT"})],
    ids=["refused", "seconds", "date"])
def test_login_is_not_hammered(lab, pa, carrier, answer):
    lab.config["trust"]["refresh-seconds"] = 1
    pa.publish(FAULTS["503"], pa.login_url)
    server = lab.serve()
    asked = []
    pa.publish(lambda handler: (asked.append(pa.downloads(pa.crl_url)), answer(handler)),
               pa.login_url)
    wait_for(lambda: asked and pa.downloads(pa.crl_url) >= asked[0] + 2, "two more refreshes")
    assert len(asked) == 1
    assert_only_signs(server, carrier)


def test_reload_does_not_trade_trust_for_a_source_that_is_down(lab, pa, carrier):
    server = lab.serve()
    lab.config["trust"]["crl"].append(pa.publish(FAULTS["503"]))
    lab.save()
    server.hang_up("reload-failed")
    assert_passed(server.verify(carrier.identity()))
