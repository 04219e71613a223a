"""`cert renew` and `cert revoke`, against a stand-in STI-CA that checks all that it is sent."""

import email.utils
import signal
import threading
import time

import pytest

from harness import audit, fault, pki
from harness.atis import assert_passed
from harness.fault import Hsm
from harness.load import assert_signs
from harness.managed import ACCOUNT_KEY, Managed, labels, wait_for_x5u
from harness.pki import DAY
from harness.repository import closed_port, reply
from harness.sti_ca import PROFILES, Answer, problem
from harness.wait import TIMEOUT, now, wait_for

SIGNED_STEPS = ("new-account", "new-order", "authorization", "challenge", "order", "finalize",
                "certificate")


@pytest.fixture
def managed(lab, authority):
    return Managed(lab, authority).use_acme()


def assert_current_is_the_last_issued(managed):
    current, chain = managed.current, managed.ca.issued[-1]
    assert pki.same_key(managed.lab.token.public_key(current["label"]), chain[0].public_key())
    assert (managed.site.root / current["x5u"].rpartition("/")[2]).read_bytes() == pki.pem(*chain)
    managed.assert_no_orphan()


@pytest.mark.parametrize("profile", PROFILES)
def test_whole_life_in_each_profile(lab, authority, profile):
    managed = Managed(lab, authority).use_acme(profile)
    progress = managed.renew().stdout
    assert all(step in progress for step in ("account", "SPC token", "challenge", "version 1"))
    assert managed.pa.password not in progress
    managed.renew("--force")
    assert_current_is_the_last_issued(managed)
    assert len(managed.ca.applications) == 1 and managed.ca.steps.count("challenge") == 2
    managed.cert("revoke", "--version", 1, "--reason", "superseded", "--yes")
    assert managed.ca.revoked == {managed.ca.issued[0][0]: 4}
    assert [row["revoked"] for row in managed.listed()] == [True, False]


def test_old_keys_go_and_the_audit_log_stays_whole(lab, managed):
    for _ in range(4):
        managed.renew("--force")
        server = lab.serve()
        assert_signs(server, managed.ca.issued[-1][0].public_key())
        server.stop()
    rows = managed.listed()
    assert [row["state"] for row in rows] == ["retired", "retired", "previous", "current"]
    assert len({row["x5u"] for row in rows}) == len(list(managed.site.root.iterdir())) == 4
    managed.assert_no_orphan()

    def recorded(event, member):
        return [each[member] for each in managed.recorded(event)]

    keys = [audit.fingerprint(chain[0].public_key()) for chain in managed.ca.issued]
    assert recorded("key-generated", "key")[-4:] == recorded("request-signed", "key")[-4:] == keys
    assert recorded("certificate-taken", "x5u") == [row["x5u"] for row in rows]
    assert recorded("certificate-switched", "number") == [1, 2, 3, 4]
    assert recorded("key-deleted", "label") == [row["label"] for row in rows[:2]]
    audit.verify(audit.directory_of(lab), *(chain[0].public_key() for chain in managed.ca.issued))
    assert lab.run("audit", "verify", "--json").json["signatures"] == 4


def test_it_renews_only_when_due(managed):
    key = managed.new_key("first")
    for age, before, due in [(59, None, False), (61, None, True), (61, 20, False), (51, 40, True),
                             (44, 80, False)]:
        managed.install(managed.authority.chain(key, not_before=now() - age * DAY,
                                                not_after=now() + (90 - age) * DAY))
        managed.settings.update({"renew-before-days": before} if before else {})
        managed.ca.steps.clear()
        assert ("not due" in managed.renew().stdout) != due
        assert ("finalize" in managed.ca.steps, bool(managed.ca.steps)) == (due, due)


def test_settings_reach_the_ca_and_the_sti_pa(managed):
    managed.ca.terms = f"{managed.ca.origin}/terms"
    managed.ca.token_key = managed.pa.grant(pki.SPC, "acct-7")
    assert managed.ca.terms in managed.renew(status=1).stderr
    managed.settings["sti-pa"]["account"] = "acct-7"
    managed.acme.update({"agree-to-terms": True, "contact": "noc@example.net",
                         "certificate-days": 7, "account-key": "ours"})
    managed.renew()
    assert managed.ca.applications[0]["contact"] == ["mailto:noc@example.net"]
    left = managed.ca.issued[0][0].not_valid_after - pki.date(now()).replace(tzinfo=None)
    assert round(left.total_seconds() / DAY) == 7
    assert "ours" in labels(managed.lab.token, "privkey")


def test_wrong_account_binding_is_refused(lab, authority):
    managed = Managed(lab, authority).use_acme("martini")
    managed.bind("kid-1", b"another key")
    assert "the binding does not verify" in managed.renew(status=1).stderr
    assert labels(lab.token, "privkey") == [ACCOUNT_KEY]


def test_bad_nonce_at_every_step_and_no_nonce_for_head(managed):
    for step in SIGNED_STEPS:
        managed.ca.instead[step].append(problem("badNonce"))
    managed.ca.instead["nonce"].append(Answer(status=405))
    managed.renew()
    assert not any(managed.ca.instead.values()) and managed.ca.steps.count("nonce") == 2
    assert_current_is_the_last_issued(managed)


def test_short_retry_after_is_waited_out(managed):
    times = []
    managed.ca.instead["new-order"].append(problem("rateLimited", "", 429, {"Retry-After": 1}))
    managed.ca.after["new-order"] += [lambda: times.append(time.monotonic())] * 2
    managed.renew()
    assert times[1] - times[0] >= 1


@pytest.mark.parametrize("step, answer", [
    ("directory", Answer(status=503, headers={"Retry-After": 3600})),
    ("new-order", problem("rateLimited", "", 429,
                          {"Retry-After": email.utils.formatdate(now() + DAY, usegmt=True)})),
    ("finalize", Answer({"status": "processing"}, headers={"Retry-After": 3600})),
])
def test_long_retry_after_holds_across_runs(managed, step, answer):
    managed.ca.instead[step].append(answer)
    assert "come back at" in managed.renew(status=1).stderr
    asked = len(managed.ca.steps)
    assert "not to be called" in managed.renew("--force", status=1).stderr
    assert len(managed.ca.steps) == asked


def test_slow_ca_is_polled(managed):
    managed.ca.after["challenge"].append(
        lambda: managed.ca.instead["authorization"].append(Answer({"status": "pending"})))
    managed.ca.instead["order"].append(Answer({"status": "pending"}))
    managed.renew()
    assert_current_is_the_last_issued(managed)


def test_each_refusal_is_told_and_the_same_key_goes_on(lab, managed):
    ca, password = managed.ca, lab.directory / "pa-password"
    password.write_text("not-the-right-one")
    refusal = managed.renew(status=1).stderr
    assert "SPC token" in refusal and "not-the-right-one" not in refusal
    [pending] = managed.listed("pending")
    password.write_text(managed.pa.password)

    genuine, ca.token_key = ca.token_key, pki.new_key().public_key()
    assert "unauthorized: the token is not from our STI-PA" in managed.renew(status=1).stderr
    ca.token_key = genuine

    ca.instead["finalize"].append(problem("badCSR", "no\x1b[2J", subproblems=[{"detail": "why"}]))
    refusal = managed.renew(status=1).stderr
    assert "badCSR: no" in refusal and "why" in refusal and "\x1b" not in refusal

    ca.instead["order"].append(Answer(b"<html>", 502))
    assert "502" in managed.renew(status=1).stderr
    managed.renew()
    assert len(ca.orders) == 2 and managed.current["label"] == pending["label"]
    assert_current_is_the_last_issued(managed)


def test_malformed_answers_fail_cleanly(managed):
    for step, answer in [
        ("directory", Answer([])), ("directory", Answer({"newOrder": 1})),
        ("new-account", Answer({})), ("new-order", Answer({"status": "ready"})),
        ("authorization", Answer({"status": "pending", "challenges": 7})),
        ("order", Answer({"status": "pending", "authorizations": [7]})),
        ("order", Answer({"status": "ready"})), ("order", Answer({"status": "valid"})),
        ("certificate", Answer(b"-----BEGIN CERTIFICATE-----\n")),
    ]:
        managed.ca.instead[step].append(answer)
        assert managed.renew(status=1).stderr.startswith("stirvault: lab: ")
        assert not managed.ca.instead[step]
    managed.renew()
    assert_current_is_the_last_issued(managed)


def test_account_that_the_ca_has_forgotten_is_made_again(managed):
    managed.renew()
    managed.ca.accounts.clear()
    assert "accountDoesNotExist" in managed.renew("--force", status=1).stderr
    managed.renew()
    assert managed.current["version"] == 2


def test_reused_authorization_still_gives_the_distribution_point(managed):
    managed.ca.reuses_authorizations = True
    managed.renew()
    assert "challenge" not in managed.ca.steps and managed.ca.issued


@pytest.mark.parametrize("options, reason", [
    ({"public_key": pki.new_key().public_key()}, "another key"),
    ({"tn_auth": pki.tn_auth_list(pki.spc_entry("999Z"))}, "999Z"),
], ids=["key", "spc"])
def test_wrong_certificate_is_not_taken_and_afresh_starts_over(managed, options, reason):
    managed.ca.options = options
    said = managed.renew(status=1)
    assert reason in said.stderr and "--afresh" in said.stdout
    assert not managed.site.root.exists()
    managed.ca.options = {}
    managed.renew("--afresh")
    assert_current_is_the_last_issued(managed)


def test_order_whose_certificate_has_expired_does_not_block_renewal(managed):
    managed.ca.options = {"not_after": now() - 1}
    assert "expired" in managed.renew(status=1).stderr
    managed.ca.options = {}
    managed.renew()
    assert_current_is_the_last_issued(managed)


@pytest.mark.parametrize("profile", ["rfc9448", "martini"])
def test_x5u_hosted_by_the_ca(lab, authority, repository, profile):
    managed = Managed(lab, authority).use_acme(profile)
    del managed.settings["repository-dir"], managed.settings["repository-url"]
    managed.acme["hosted-x5u"] = True
    managed.ca.host = repository.publish
    managed.renew()
    x5u = managed.ca.orders[0].x5u
    assert managed.current["x5u"] == x5u and repository.downloads(x5u) == 1


def test_urls_that_the_ca_names_elsewhere_meet_the_fetch_rules(lab, managed):
    del lab.config["fetch"]["allow-addresses"]
    managed.acme["hosted-x5u"] = True
    managed.ca.host = managed.site.publish
    managed.ca.instead["directory"].append(Answer(
        dict.fromkeys(("newNonce", "newAccount", "newOrder"), f"{managed.site.origin}/acme")))
    assert "allow-addresses" in managed.renew(status=1).stderr
    assert "allow-addresses" in managed.renew("--wait", 0, status=1).stderr
    assert managed.states == ["pending"] and not managed.site.connections


class Pause:
    """A function that holds its caller until `end`."""

    def __init__(self):
        self.reached, self._ended = threading.Event(), threading.Event()
        self.end = self._ended.set

    def __call__(self, *_):
        self.reached.set()
        self._ended.wait(TIMEOUT)


def test_killed_after_each_step_in_turn(lab, managed):
    lab.save()
    for step in ("nonce", *SIGNED_STEPS, "x5u"):
        pause = Pause()
        if step == "x5u":
            managed.site.scripts.script = pause
        else:
            managed.ca.after[step].append(pause)
        with managed.renewing() as process:
            assert pause.reached.wait(TIMEOUT), step
        assert process.returncode == -signal.SIGKILL
        pause.end()
    managed.site.scripts.script = None

    managed.renew()
    # The first order's URL was never heard.
    assert [order.status for order in managed.ca.orders] == ["pending", "valid"]
    assert len(managed.ca.accounts) == 1 and not managed.recorded("key-deleted")
    assert_current_is_the_last_issued(managed)


@pytest.mark.parametrize("renewals", [0, 1], ids=["account-key", "certificate-key"])
def test_key_made_but_never_heard_of_is_not_orphaned(lab, managed, renewals):
    hsm = Hsm.of(lab)
    for _ in range(renewals):
        managed.renew()
    before = labels(lab.token, "privkey")
    hsm.device.C_GenerateKeyPair.late_crashes = 1
    assert "crashed" in managed.renew("--force", status=1).stderr
    assert len(labels(lab.token, "privkey")) == len(before) + 1
    managed.renew()
    assert managed.current["version"] == renewals + 1
    assert_current_is_the_last_issued(managed)


def test_killed_inside_the_token_and_during_the_clean_up(lab, managed):
    hsm = Hsm.of(lab)
    managed.renew()
    managed.renew("--force")
    for function in (hsm.device.C_GenerateKeyPair, hsm.device.C_Sign, hsm.device.C_DestroyObject):
        function.hangs = 1
        with managed.renewing("--force"):
            wait_for(lambda: function.hung, "the token to be called")
    hsm.device.C_DestroyObject.late_crashes = 1
    assert "stays until a later run" in managed.renew().stdout
    assert "not due" in managed.renew().stdout
    assert managed.current["version"] == 3
    assert_current_is_the_last_issued(managed)


def test_killed_between_the_switch_and_the_clearing_of_pending(managed):
    managed.site.scripts.script = reply(status=404)
    managed.renew("--wait", 0, status=1)
    pending = (managed.store / "pending.json").read_bytes()
    managed.site.scripts.script = None
    managed.renew()
    (managed.store / "pending.json").write_bytes(pending)
    assert managed.states == ["current"]
    managed.renew("--afresh")
    assert managed.states == ["previous", "current"]
    assert_current_is_the_last_issued(managed)


def test_two_at_once_get_one_certificate(lab, managed):
    pause = Pause()
    managed.ca.after["new-order"].append(pause)
    lab.save()
    with managed.renewing() as first:
        assert pause.reached.wait(TIMEOUT)
        with managed.renewing() as second:
            assert "waiting for another" in second.stdout.readline()
            pause.end()
            assert (first.wait(TIMEOUT), second.wait(TIMEOUT)) == (0, 0)
            assert "not due" in second.stdout.readline()
    assert len(managed.ca.orders) == 1
    assert_current_is_the_last_issued(managed)


def test_token_that_fails_once_does_not_cost_the_account_key(lab, managed):
    hsm = Hsm.of(lab)
    managed.renew()
    hsm.device.C_Sign.fail(fault.CKR_DEVICE_ERROR, 1)
    managed.renew("--force", status=1)
    managed.renew("--force")
    assert len(managed.ca.accounts) == 1


def test_account_key_is_never_replaced_for_failing_to_sign(lab, managed):
    """Another credential or node may have taken up the key since the run that made it crashed."""
    hsm = Hsm.of(lab)
    hsm.device.C_GenerateKeyPair.late_crashes = 1
    managed.renew(status=1)
    made = lab.token.public_key(ACCOUNT_KEY)
    hsm.device.C_Sign.fail(fault.CKR_DEVICE_ERROR, 1)
    assert "CKR_DEVICE_ERROR" in managed.renew(status=1).stderr
    managed.renew()
    assert lab.token.public_key(ACCOUNT_KEY).public_numbers() == made.public_numbers()


def test_public_half_left_by_a_crash_is_cleared_away(lab, managed):
    Hsm.of(lab).device.C_GenerateKeyPair.late_crashes = 1
    managed.renew(status=1)
    lab.token.tool("--delete-object", "--type", "privkey", "--label", ACCOUNT_KEY)
    managed.renew()
    assert_current_is_the_last_issued(managed)


def test_revoking_stops_signing_until_the_next_renewal(lab, managed):
    managed.renew()
    server = lab.serve()
    assert_passed(server.verify(server.sign().identity))
    assert "--yes" in managed.cert("revoke", status=2).stderr
    for reason in ("boredom", ""):
        managed.cert("revoke", "--yes", "--reason", reason, status=2)
    assert "no such version" in managed.cert("revoke", "--yes", "--version", 9, status=1).stderr
    with closed_port() as port:
        managed.acme["directory"] = f"https://127.0.0.1:{port}/"
        assert "--locally" in managed.cert("revoke", "--yes", status=1).stdout
    managed.acme["directory"] = managed.ca.directory_url
    assert not managed.ca.revoked and not managed.current["revoked"]

    for _ in range(2):
        managed.cert("revoke", "--yes", "--reason", "key-compromise")
    assert managed.ca.revoked == {managed.ca.issued[0][0]: 1}
    assert managed.recorded("certificate-revoked")[0]["x5u"] == managed.current["x5u"]
    wait_for(lambda: server.sign().status == 500, "signing to stop")
    assert server.get("/readyz/signing/lab").status == 503
    assert "revoked" in lab.run("check", status=1).stdout

    managed.renew()
    wait_for_x5u(server, managed.current["x5u"])
    assert "revoked" in managed.cert("rollback", status=1).stderr
