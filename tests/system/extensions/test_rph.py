"""Priority and emergency calls: rph PASSporTs (RFC 8443 and RFC 9027)."""

import pytest

from harness import atis, extensions, pki, sip
from harness.atis import ABSENT, CALLEE, CALLER
from harness.carrier import Carrier
from harness.extensions import assert_error, Call, div, forged, rph, rph_claims, signed, signing
from harness.lab import X5U
from harness.passport import canonical, Passport
from harness.sip import FAILED, PASSED, UNVERIFIED
from harness.wait import now

GRANTED, DENIED, UNSIGNED = "RPH-Validation-Passed", "RPH-Validation-Failed", "No-RPH-Validation"
CALLBACK_GRANTED = "ECB-RPH-Validation-Passed"
CALLBACK = "Priority: psap-callback"
SOS = "urn:service:sos"
OTHER = "16175550123"


@pytest.fixture(scope="module")
def shared(shared_lab):
    shared_lab.config["api"]["dialect"] = "3gpp"
    return shared_lab.serve()


@pytest.fixture(scope="module")
def signer(authority, repository):
    return Carrier(authority, repository)


def asking(*priorities):
    return [f"Resource-Priority: {each}" for each in priorities]


@pytest.mark.parametrize("asserted, changes, lines, priority, cause", [
    (["ets.0"], {}, asking("ets.0"), GRANTED, None),
    (["ets.0"], {}, ["resource-priority:ETS.0"], GRANTED, None),
    (["ets.0", "wps.1"], {}, asking("wps.1 , ets.0"), GRANTED, None),
    (["ets.0", "wps.1"], {}, asking("ets.0", "wps.1"), GRANTED, None),
    (["ets.0"], {}, asking("ets.0, wps.0"), DENIED, None),
    (["ets.1"], {}, asking("ets.0"), DENIED, "priority-mismatch"),
    (["ets.0", "wps.1"], {}, asking("ets.0"), DENIED, "priority-mismatch"),
    (["ets.0"], {}, [], DENIED, "priority-mismatch"),
    (["ets.0"], {"iat": 1}, asking("ets.0"), DENIED, "stale"),
    (["ets.0"], {"orig": {"tn": OTHER}}, asking("ets.0"), DENIED, "orig-mismatch"),
    (["ets.0"], {"dest": {"tn": [OTHER]}}, asking("ets.0"), DENIED, "dest-mismatch"),
    ([], {}, asking("ets.0"), DENIED, "bad-claim"),
    (["ets"], {}, asking("ets.0"), DENIED, "bad-claim"),
    ([0], {}, asking("ets.0"), DENIED, "bad-claim"),
    ([], {"rph": ABSENT}, asking("ets.0"), DENIED, "missing-claim"),
    (["esnet.5"], {}, asking("esnet.5"), DENIED, "bad-claim"),
    (["esnet.0"], {"sph": "psap-callback"}, [*asking("esnet.0"), CALLBACK], CALLBACK_GRANTED, None),
    (["esnet.0"], {}, [*asking("esnet.0"), CALLBACK], GRANTED, None),
    (["esnet.0"], {"sph": "psap-callback"}, asking("esnet.0"), DENIED, "priority-mismatch"),
    (["esnet.0"], {"sph": "urgent"}, [*asking("esnet.0"), "Priority: urgent"], DENIED, "bad-claim"),
    (["ets.0"], {"sph": "psap-callback"}, [*asking("ets.0"), CALLBACK], DENIED, "bad-claim"),
])
def test_claim_is_held_against_the_header_fields(shared, signer, asserted, changes, lines, priority,
                                                 cause):
    call = Call([signer.identity(), rph(signer, *asserted, **changes)], lines=lines)
    verdict = call.judge(shared)
    assert (verdict.outcome, verdict.priority) == ((PASSED, None, cause), priority)


def test_priority_and_caller_are_judged_apart(shared, signer):
    sound, shaken = rph(signer, "ets.0"), signer.identity()
    for values, outcome, priority in [
            ([sound], (UNVERIFIED, None), GRANTED),
            ([forged(shaken), sound], (FAILED, "bad-signature", None), GRANTED),
            ([shaken, forged(sound)], (PASSED, None, "bad-signature"), DENIED),
            ([], (UNVERIFIED,), UNSIGNED),
            ([signer.identity(rph={"auth": ["ets.0"]})], (PASSED, None), UNSIGNED)]:
        verdict = Call(values, lines=asking("ets.0")).judge(shared)
        assert (verdict.outcome, verdict.priority) == (outcome, priority)
    assert Call([shaken]).judge(shared).priority is None


def test_each_namespace_may_have_its_own_signer(shared, signer, carrier):
    values, lines = [rph(signer, "ets.0"), rph(carrier, "wps.2")], asking("ets.0,wps.2")
    assert Call(values, lines=lines).judge(shared).priority == GRANTED
    assert Call([values[0], forged(values[1])], lines=lines).judge(shared).priority == DENIED


def test_priority_follows_a_diversion_and_only_that(shared, signer, carrier):
    call = Call([signer.identity(), rph(signer, "ets.0")], OTHER, lines=asking("ets.0"))
    assert call.judge(shared).priority == DENIED
    call.identities.append(div(carrier, CALLEE, OTHER))
    verdict = call.judge(shared)
    assert (verdict.outcome, verdict.priority) == ((PASSED, None, None, None), GRANTED)


@pytest.mark.parametrize("dest, to, target, cause", [
    ({"uri": [SOS]}, SOS, SOS, None),
    ({"uri": [SOS]}, "tel:911", SOS, None),
    ({"tn": ["911"]}, "tel:911", SOS, None),
    ({"tn": ["911"]}, "tel:911", "tel:911", None),
    ({"uri": [SOS]}, CALLEE, CALLEE, "dest-mismatch"),
    ({"uri": [SOS]}, SOS, CALLEE, "target-mismatch")])
def test_emergency_call(shared, signer, dest, to, target, cause):
    call = Call([rph(signer, "esnet.1", dest=dest)], target, to, asking("esnet.1"))
    verdict = call.judge(shared)
    assert (verdict.causes, verdict.priority) == ([cause], DENIED if cause else GRANTED)


def test_certificate_for_numbers_asserts_no_priority(shared, authority, repository):
    holder = Carrier(authority, repository, tn_auth=pki.tn_auth_list(pki.number_entry(CALLER)))
    verdict = Call([rph(holder, "ets.0")], lines=asking("ets.0")).judge(shared)
    assert (verdict.causes, verdict.priority) == (["bad-certificate"], DENIED)


def test_setting_lists_who_may_assert(lab, signer, authority, repository):
    listed = Carrier(authority, repository, tn_auth=pki.tn_auth_list(pki.spc_entry("0042")))
    lab.config["api"]["dialect"] = "3gpp"
    lab.config["verify"] = {"priority-spcs": ["999Z", "0042"]}
    server = lab.serve()

    def judge(carrier):
        call = Call([carrier.identity(), rph(carrier, "ets.0")], lines=asking("ets.0"))
        verdict = call.judge(server)
        return *verdict.outcome, verdict.priority

    assert judge(listed) == (PASSED, None, None, GRANTED)
    assert judge(signer) == (PASSED, None, "no-authority", DENIED)
    lab.config["verify"]["priority-spcs"] = []
    lab.save()
    server.hang_up()
    assert judge(listed) == (PASSED, None, "no-authority", DENIED)


SIGNABLE = {
    "priority": ({"rph": {"auth": ["ets.0", "wps.0"]}}, CALLEE, asking("ets.0, wps.0"), GRANTED),
    "emergency": ({"rph": {"auth": ["esnet.1"]}, "dest": {"uri": [SOS]}}, SOS, asking("esnet.1"),
                  GRANTED),
    "dialled": ({"rph": {"auth": ["esnet.1"]}, "dest": {"tn": ["911"]}}, "tel:911",
                asking("esnet.1"), GRANTED),
    "callback": ({"rph": {"auth": ["esnet.0"]}, "sph": "psap-callback"}, CALLEE,
                 [*asking("esnet.0"), CALLBACK], CALLBACK_GRANTED),
}


@pytest.mark.parametrize("case", SIGNABLE)
def test_both_routes_sign_the_same_claims(shared, shared_lab, case):
    changes, callee, lines, priority = SIGNABLE[case]
    claims = extensions.claims(**changes)
    message = Call([], callee, callee, [*lines, f"Date: {sip.date(claims['iat'])}"]).as_sip()
    for value in (signed(signing(shared, "rph", claims)),
                  sip.sign(shared, message, ppt="rph")["Identity"]):
        token = Passport.parse(value).verified(shared_lab.public_key)
        assert value == f"{token};info=<{X5U}>;alg=ES256;ppt=rph"
        assert token.header == {"alg": "ES256", "ppt": "rph", "typ": "passport", "x5u": X5U}
        assert token.payload_json == canonical(claims)
        assert Call([value], callee, callee, lines).judge(shared).priority == priority


@pytest.mark.parametrize("changes, word", [
    ({"rph": ABSENT}, "'rph'"), ({"rph": {"auth": []}}, "'auth'"), ({"rph": "ets.0"}, "'auth'"),
    ({"rph": {"auth": ["ets.0.1"]}}, "NAMESPACE"), ({"rph": {"auth": ["e" * 70 + ".0"]}}, "'rph'"),
    ({"rph": {"auth": ["esnet.9"]}}, "0 to 4"), ({"sph": "psap-callback"}, "esnet"),
    ({"rph": {"auth": [f"ets.{each}" for each in range(17)]}}, "limit of 16")])
def test_3gpp_signing_refuses_a_bad_priority(shared, changes, word):
    assert_error(signing(shared, "rph", rph_claims("ets.0", **changes)), 400, word)


def test_sip_signing_needs_a_priority(shared):
    response = sip.post(shared, sip.SIGNING, sip.request(), ppt="rph")
    atis.assert_exception(response, "SVC4001", "Resource-Priority")


def test_malformed_priority_costs_only_the_priority(shared, signer):
    call = Call([signer.identity(), rph(signer, "ets.0")], lines=asking("ets.0, urgent"))
    verdict = call.judge(shared)
    assert (verdict.outcome, verdict.priority) == ((sip.PASSED, None, None), DENIED)
    response = sip.post(shared, sip.SIGNING, call.as_sip(), ppt="rph")
    atis.assert_exception(response, "SVC4005", "Resource-Priority")


def test_compact_form_is_refused(shared, signer):
    call = Call([".." + rph(signer, "ets.0").split(".", 2)[2]],
                lines=[*asking("ets.0"), f"Date: {sip.date(now())}"])
    verdict = call.judge(shared)
    assert (verdict.causes, verdict.priority) == (["compact-form"], DENIED)


def test_inspect_judges_the_priority(shared_lab, signer):
    values = [signer.identity(), rph(signer, "ets.0")]
    for asked, priority, cause in [("ets.0", GRANTED, None),
                                   ("ets.1", DENIED, "priority-mismatch")]:
        report = Call(values, lines=asking(asked)).inspect(shared_lab, 0)
        assert (sip.outcome(report), report["verstatPriority"]) == ((PASSED, None, cause), priority)
    report = shared_lab.run("inspect", "--json", values[1]).json
    assert (report["ppt"], report["status"], report["verstat"]) == ("rph", "pass", UNVERIFIED)
