"""Replay detection on one node."""

import json
import secrets
from dataclasses import replace

import pytest

from harness import atis, extensions, passport, redirect, rich, sip
from harness.atis import CALLEE
from harness.carrier import delegate
from harness.metrics import Admin
from harness.passport import Passport
from harness.replay import causes, fresh, passes, present
from harness.sip import PASSED, UNVERIFIED

REPLAYED = "replayed"
OTHER = "12125550142"


@pytest.fixture(scope="module")
def node(shared_lab):
    """Two calls may present a PASSporT. From 127.0.0.2 it speaks 3GPP, and accepts delegates."""
    shared_lab.config |= {
        "replay": {"max-uses": 2}, "sip": {"on-failure": "reject", "marks": "p-headers"},
        "treatment": {"redress": "https://a.test/why", "rules": [
            {"name": "again", "cause": [REPLAYED], "to": [OTHER], "action": "reject"}]},
        "clients": [{"name": "sbc", "addresses": ["127.0.0.1/32"], "marks": "none"},
                    {"name": "ims", "addresses": ["127.0.0.2/32"], "dialect": "3gpp",
                     "max-attest": "A", "numbers": [OTHER], "unlisted-attest": "B",
                     "accept-delegates": True}]}
    redirect.listen(shared_lab, ["verification"])
    return shared_lab.serve()


@pytest.fixture
def ims(node):
    with node.connect(source="127.0.0.2") as connection:
        yield connection


def use_up(node, *identities, **changes):
    for _ in range(2):
        assert causes(node, *identities, **changes) == [None] * len(identities)


def test_every_dialect_and_listener_shares_one_count(node, ims, carrier):
    def by_atis(value, call):
        answer = node.post(atis.VERIFICATION, atis.verification_request(value),
                           {"X-RequestID": call}).json["verificationResponse"]
        return answer["verstat"] == PASSED or (answer["cause"], answer["reasoncode"])

    def by_3gpp(value, call):
        answer = extensions.verification(ims, identityHeader=value, requestId=call).json
        result = answer["verificationResponse"]["verifyResults"][0]["verifyResult"]
        return result["status"] == "pass" or (result["cause"], result["reasonCode"])

    def by_message(value, call):
        answer = present(node, value, call=call)
        return answer["verstat"] == PASSED or (answer["results"][0]["cause"], answer["code"])

    def by_listener(value, call):
        invite = redirect.invite(identities=[value], Call_ID=call)
        response = redirect.ask(redirect.addresses(node)[0], invite)
        return response.status == 302 or (REPLAYED, response.status)

    ways = [by_atis, by_3gpp, by_message, by_listener]
    for first, second in zip(ways, ways[1:] + ways[:1]):
        value = fresh(carrier)
        assert [first(value, "a"), first(value, "a"), second(value, "b")] == [True] * 3
        assert [way(value, way.__name__) for way in ways] == [(REPLAYED, 438)] * 4
        assert [way(value, call) for way in ways for call in "ab"] == [True] * 8


def test_no_other_spelling_is_a_new_passport(node, carrier):
    value = sip.base_identity(carrier)
    token, parameters = Passport.parse(value), value.partition(";")[2]
    r, s = passport.split_signature(token.signature)
    twin = replace(token, signature=passport.join_signature(r, passport.P256_ORDER - s))
    date = {"Date": sip.date(token.payload["iat"])}
    use_up(node, value)
    for spelling in (f"{twin};{parameters}", f"{token}==;{parameters}", f"{value};x=1",
                     f"..{passport.encode(token.signature)};{parameters}"):
        assert causes(node, spelling, **date) == [REPLAYED], spelling


def test_only_a_pass_counts_and_only_once_in_a_call(node, carrier):
    value = fresh(carrier)
    for _ in range(3):
        assert causes(node, extensions.forged(value)) == ["bad-signature"]
        assert causes(node, value, target=sip.uri(OTHER)) == ["target-mismatch"]
    use_up(node, value, value, value)
    assert not passes(node, value)


def test_what_rests_on_a_replay_falls_with_it(node, carrier):
    diverted = {"target": sip.uri(OTHER)}
    value, link = fresh(carrier), extensions.div(carrier, CALLEE, OTHER)
    use_up(node, value, link, **diverted)
    new_link = extensions.div(carrier, CALLEE, OTHER, nonce=1)
    answer = present(node, value, new_link, **diverted)
    assert sip.outcome(answer) == (UNVERIFIED, REPLAYED, "div-broken")
    assert (answer["rule"], answer["code"]) == ("again", 603)
    assert sip.outcome(present(node, fresh(carrier), link, **diverted)) == (
        UNVERIFIED, "target-mismatch", REPLAYED)
    assert present(node, "junk", value, new_link, **diverted)["rule"] == "again"
    assert sip.outcome(present(node, value, sip.base_identity(carrier))) == (PASSED, REPLAYED, None)

    priority, field = extensions.rph(carrier, "ets.0"), {"Resource_Priority": "ets.0"}
    use_up(node, priority, **field)
    answer = present(node, fresh(carrier), priority, **field)
    assert sip.outcome(answer) == (PASSED, None, REPLAYED)
    assert "Passed" not in answer["verstatPriority"]


def test_replay_gets_no_marks_and_no_brand(node, ims, carrier):
    value, brand = fresh(carrier), rich.identity(carrier, **rich.brand())
    for _ in range(2):
        answer = present(ims, value, brand)
        assert rich.call_info(answer) and "P-Attestation-Indicator: A" in answer["headers"]
    answer = present(ims, fresh(carrier), brand)
    assert answer["verstat"] == PASSED and not rich.call_info(answer)
    answer = present(ims, value, rich.identity(carrier, **rich.brand("Other")))
    assert (answer["verstat"], answer["action"], answer["headers"]) == (UNVERIFIED, "reject", [])


def test_emergency_call_is_never_rejected(node, carrier):
    value, to_911 = fresh(carrier, dest={"tn": ["911"]}), {"target": "tel:911", "To": "<tel:911>"}
    use_up(node, value, **to_911)
    answer = present(node, value, **to_911)
    assert (*sip.outcome(answer), answer["action"]) == (UNVERIFIED, REPLAYED, "continue")


def test_replayed_delegate_proves_no_number(ims, authority, repository):
    proof = sip.base_identity(delegate(authority, repository))
    levels = [sip.post(ims, sip.SIGNING, sip.request(identities=[proof], Call_ID=call),
                       attest="auto").headers["X-Attestation"] for call in "abca"]
    assert levels == ["A", "A", "B", "A"]


def test_counting_changes_no_verdict_and_counts_outlive_a_reload(lab, carrier):
    lab.config["replay"] = {"max-uses": 2, "mode": "count"}
    admin, value = Admin(lab), fresh(carrier)
    assert all(passes(admin.server, value, call=call) for call in "aabcdefgg")
    assert {labels["nth"]: count for name, labels, count in admin.samples()
            if name == "replay_uses_total" and count} == dict.fromkeys("12345", 1) | {"6-10": 2}
    assert admin.value("replay_excess_total") == 5

    lab.config["replay"] = {"max-uses": 2, "memory-mb": 1}
    lab.run("reload")
    assert [passes(admin.server, value, call=call) for call in "abch"] == [True, True, False, False]
    assert json.loads(lab.run("status", "--json").stdout)["replay"]["passports"] == 1

    del lab.config["replay"]
    lab.run("reload")
    assert passes(admin.server, value) and "stirvault_replay" not in admin.text()


def test_faulty_settings_are_refused_without_quoting_a_password(lab):
    secret = secrets.token_hex(4)
    (lab.directory / "short").write_text(secret)
    usual = {"redis": "redis://127.0.0.1"}
    for settings, words in (({"max-uses": 0}, "replay.max-uses"),
                            ({"redis": f"redis://:{secret}@127.0.0.1"}, "password-file"),
                            ({"redis": "rediss://127.0.0.1"}, "must be redis://"),
                            ({"redis": "redis://127.0.0.1:65536"}, "must be redis://"),
                            ({"password-file": "short"}, "no redis"),
                            (usual | {"key-file": "short"}, "at least 16"),
                            (usual | {"timeout-ms": 30000}, "api.deadline-ms")):
        lab.config["replay"] = settings
        refusal = lab.refusal()
        assert words in refusal and secret not in refusal, settings
    lab.config["replay"] = usual
    assert "test guesses" in lab.run("check").stdout
