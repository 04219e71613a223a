"""What is done with a verdict: treatment rules, and the marks that go downstream."""

import json

import pytest

from harness import extensions, pki, sip
from harness.atis import CALLEE, CALLER
from harness.carrier import Carrier
from harness.extensions import forged
from harness.metrics import Admin
from harness.passport import Passport
from harness.sip import FAILED, PASSED, UNVERIFIED
from harness.wait import now, wait_for

OTHER = "12125550142"
REASON = 'Reason: SIP;cause=603;text="v=analytics1;url=https://a.test/why";location=RLN'


def treat(lab, *rules, **more):
    lab.config["treatment"] = {"redress": "https://a.test/why", "rules": list(rules)} | more


def ruled(server, *identities, **changes):
    answer = sip.verify(server, sip.request(identities=identities, **changes))
    return answer["action"], answer.get("rule")


def test_first_matching_rule_decides(lab, authority, repository, carrier):
    bad = Carrier(authority, repository, tn_auth=pki.tn_auth_list(pki.spc_entry("666X")))
    lab.config |= {"sip": {"on-failure": "reject"}, "verify": {"record-file": "calls.jsonl"}}
    treat(lab, {"name": "trial", "attest": ["B", "C"], "action": "count"},
          {"name": "hospital", "to": f"{OTHER}-{OTHER}", "action": "continue"},
          {"name": "bad-signer", "spc": ["666X"], "action": "reject"},
          {"name": "friend", "spc": pki.SPC, "attest": "A", "action": "continue"},
          {"name": "late", "cause": ["stale"], "action": "continue"},
          {"name": "ours", "from": [CALLEE], "verstat": UNVERIFIED, "action": "reject"})
    admin = Admin(lab)
    server = admin.server
    answer = sip.verify(server, sip.request(identities=[bad.identity(attest="C")]))
    assert [answer[each] for each in ("verstat", "code", "text", "reasonHeaders")] == [
        PASSED, 603, "Network Blocked", [REASON]]
    for decision, identities, changes in (
            (("reject", "bad-signer"), [carrier.identity(), bad.identity()], {}),
            (("continue", "friend"), [carrier.identity()], {}),
            (("continue", None), [carrier.identity(attest="B")], {}),
            (("reject", None), [forged(carrier.identity())], {}),
            (("reject", None), [forged(carrier.identity())], {"To": f"<tel:+{OTHER}>"}),
            (("continue", "hospital"), [forged(carrier.identity())], {"target": sip.uri(OTHER)}),
            (("continue", "late"), [carrier.identity(iat=now() - 900)], {}),
            (("reject", "ours"), [], {"From": f"<tel:+{CALLEE}>"}),
            (("reject", "ours"), [], {"From": f"<tel:+{CALLEE}>", "Subject": "\0"}),
            (("continue", "ours"), [], {"From": f"<tel:+{CALLEE}>", "target": "tel:+1911"}),
            (("continue", None), [], {"From": f"<tel:+{CALLEE}>", "To": "<tel:1>;tag=1"})):
        assert ruled(server, *identities, **changes) == decision, changes
    assert {(labels["rule"], labels["action"]): count for name, labels, count in admin.samples()
            if name == "treatments_total"} == {
        ("trial", "count"): 2, ("bad-signer", "reject"): 2, ("friend", "continue"): 1,
        ("hospital", "continue"): 1, ("late", "continue"): 1, ("ours", "reject"): 2,
        ("ours", "emergency"): 1}
    records = lab.directory / "calls.jsonl"
    wait_for(lambda: "\n" in records.read_text(), "a record")
    first = json.loads(records.read_text().splitlines()[0])
    assert (first["rule"], first["counted"], first["rejected"]) == ("bad-signer", ["trial"], True)


@pytest.mark.parametrize("dialect", ["atis", "3gpp"])
def test_dialects_get_the_same_decision_and_marks(lab, carrier, dialect):
    lab.config["api"]["dialect"] = dialect
    lab.config["sip"] = {"marks": "3gpp"}
    treat(lab, {"name": "gateway", "attest": "C", "action": "reject"}, redress="tel:+18005550100",
          location="TN")
    server = lab.serve()

    def answer(attest, callee):
        identity = carrier.identity(attest=attest, dest={"tn": [callee]})
        to = {"tn": [callee]}
        response = (server.verify(identity, to=to) if dialect == "atis" else
                    extensions.verification(server, identityHeader=identity, to=to))
        return response.json["verificationResponse"]

    assert answer("C", CALLEE)["treatment"] == {
        "action": "reject", "rule": "gateway", "code": 603, "text": "Network Blocked",
        "reasonHeaders": ['Reason: SIP;cause=603;text="v=analytics1;tel=+18005550100";location=TN']}
    assert answer("C", "911")["treatment"]["action"] == "continue"
    assert "treatment" not in answer("B", CALLEE)
    assert answer("B", CALLEE)["headers"][0] == "Attestation-Info: B"


@pytest.mark.parametrize("settings, words", [
    ({"rules": [{"name": "a", "action": "reject"}]}, "redress: is required"),
    ({"rules": [{"name": "a", "spc": [], "action": "count"}]}, "spc: must not be empty"),
    ({"rules": [{"name": "a", "cause": "late", "action": "count"}]}, "'late' is not a cause"),
    ({"rules": [{"name": "a", "cause": "stale", "spc": "1", "action": "count"}]}, "from a pass"),
    ({"rules": [{"name": "a"}]}, "action"), ({"redress": 'https://a.test/"'}, "must be a URL"),
    ({"redress": "http://a.test/"}, "must be an https:"),
])
def test_mistake_in_the_rules_is_named(lab, settings, words):
    lab.config["treatment"] = settings
    assert words in lab.refusal()


def test_marks_come_only_from_a_pass(lab, carrier):
    forms = ("p-headers", "3gpp", "suffix", "none")
    lab.config["clients"] = [{"name": "plain", "addresses": ["127.0.0.1"]}, *(
        {"name": each, "addresses": ["127.0.0.1"], "trunk": each, "marks": each} for each in forms)]
    server = lab.serve()

    def marks(form, identity, **changes):
        answer = sip.verify(server, sip.request(identities=[identity], **changes),
                            headers={"X-Trunk": form})
        return answer["verstat"], *answer.get("headers", [])

    good = carrier.identity(attest="B")
    origid = Passport.parse(good).payload["origid"]
    assert [marks(each, good) for each in (*forms, "")] == [
        (PASSED, "P-Attestation-Indicator: B", f"P-Origination-Id: {origid}"),
        (PASSED, "Attestation-Info: B", f"Origination-Id: {origid}"), (f"{PASSED}-B",), (PASSED,),
        (PASSED,)]
    assert marks("suffix", carrier.identity(attest="A")) == (PASSED,)
    assert marks("3gpp", carrier.identity(attest="C", origid="1\r\nX: y")) == (
        PASSED, "Attestation-Info: C")
    for form in forms:
        assert marks(form, forged(good)) == (FAILED,)
        assert marks(form, good, target=sip.uri(CALLER)) == (UNVERIFIED,)
        assert marks(form, sip.base_identity(carrier, attest="B")) == (PASSED,)
