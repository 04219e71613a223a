"""POST /stir/v1/sip/verification: the verification service of RFC 8224 section 6.2."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import atis, pki, sip
from harness.atis import ABSENT, CALLEE, CALLER, ORIGID
from harness.carrier import Carrier
from harness.repository import Gate, reply
from harness.sip import FAILED, PASSED, UNVERIFIED, base_identity
from harness.wait import now, wait_for

OTHER = "12125550142"
KEY, OTHER_KEY = "sha-256 0A:1B", "sha-256 0A:1C"
MKY = [{"alg": "sha-256", "dig": "0A1B"}]


@pytest.fixture(scope="module")
def carrier(authority, repository):
    return Carrier(authority, repository)


@pytest.fixture(scope="module")
def judge(shared):
    return lambda *identities, **changes: sip.outcome(
        sip.verify(shared, sip.request(identities=identities, **changes)))


@pytest.mark.parametrize("encoded", [False, True])
def test_full_form_passes_with_no_date(shared, carrier, encoded):
    assert sip.verify(shared, sip.request(Identity=carrier.identity()), encoded=encoded) == {
        "verstat": PASSED, "action": "continue", "code": None, "text": None, "reasonHeaders": [],
        "caller": CALLER, "callerHeader": "From",
        "results": [{"index": 0, "ppt": "shaken", "status": "pass", "cause": None, "code": None,
                     "text": None, "attest": "A", "origid": ORIGID, "spc": pki.SPC}]}


def test_call_with_no_identity_is_not_validated(shared):
    answer = sip.verify(shared, sip.request())
    assert answer.items() >= {"verstat": UNVERIFIED, "action": "continue", "code": None,
                              "results": [], "reasonHeaders": []}.items()


def test_base_passport_passes(shared, carrier):
    answer = sip.verify(shared, sip.request(Identity=base_identity(carrier)))
    assert (answer["verstat"], answer["results"][0]["ppt"]) == (PASSED, "none")


def test_short_names_folds_and_commas_are_read(shared, carrier):
    good = carrier.identity()
    message = sip.request(
        f"f: <tel:+{CALLER}>", f"T :\r\n <tel:+{CALLEE}>", f"y: {good}",
        "IDENTITY: " + good.replace(";", "\r\n\t;"), f'Y: {good};x="a,b" ,\r\n {good}',
        From=ABSENT, To=ABSENT)
    answer = sip.verify(shared, message)
    assert sip.outcome(answer) == (PASSED, None, None, None, None)
    assert [each["index"] for each in answer["results"]] == [0, 1, 2, 3]


def test_compact_form_is_rebuilt_from_the_message(judge, carrier):
    then = now() - 20
    identity = base_identity(carrier, compact=True, iat=then, mky=MKY)
    call = {"Date": sip.date(then), "body": sip.sdp(KEY)}
    assert judge(identity, **call) == (PASSED, None)
    for change in ({"Date": sip.date(then + 1)}, {"From": f"<tel:+{OTHER}>"}, {"body": b""},
                   {"body": sip.sdp(OTHER_KEY)},
                   {"To": f"<tel:{OTHER}>", "target": f"tel:{OTHER}"}):
        assert judge(identity, **call | change) == (FAILED, "bad-signature"), change


def test_compact_form_needs_one_fresh_date(judge, carrier):
    then = now()
    identity = base_identity(carrier, compact=True, iat=then)
    assert judge(identity) == (UNVERIFIED, "missing-date")
    assert judge(identity, Date=sip.date(then), date=sip.date(then)) == (UNVERIFIED, "missing-date")
    old = base_identity(carrier, compact=True, iat=then - 100)
    assert judge(old, Date=sip.date(then - 100)) == (UNVERIFIED, "stale")


def test_shaken_has_no_compact_form(judge, carrier):
    identity = base_identity(carrier, compact=True) + ";ppt=shaken"
    assert judge(identity, Date=sip.date(now())) == (UNVERIFIED, "compact-form")


def test_full_form_is_judged_by_iat_whatever_the_date(judge, carrier):
    assert judge(carrier.identity(), Date=sip.date(now() - 1000)) == (PASSED, None)
    assert judge(carrier.identity(), Date="soon") == (PASSED, None)
    for then in (now() - 100, now() + 100):
        assert judge(carrier.identity(iat=then), Date=sip.date(then)) == (UNVERIFIED, "stale")


@pytest.mark.parametrize("mky, body, base_passes, shaken_passes", [
    (MKY, sip.sdp(KEY), True, True),
    (MKY, sip.sdp(KEY.upper(), KEY.lower()), True, True),
    (MKY * 2, sip.sdp(KEY), True, True),
    (MKY, sip.sdp(OTHER_KEY), False, False),
    (MKY, sip.sdp(KEY, OTHER_KEY), False, False),
    (MKY, sip.sdp(KEY) + f"a=x\ra=fingerprint:{OTHER_KEY}\r\n".encode(), False, False),
    (MKY, sip.sdp(), False, False),
    (ABSENT, sip.sdp(KEY), False, True),
], ids=["same", "shared", "listed twice", "replaced", "added", "hidden", "removed", "unclaimed"])
def test_mky_is_compared_with_the_sdp(judge, carrier, mky, body, base_passes, shaken_passes):
    outcomes = {True: (PASSED, None), False: (UNVERIFIED, "mky-mismatch")}
    assert judge(base_identity(carrier, mky=mky), body=body) == outcomes[base_passes]
    assert judge(carrier.identity(mky=mky), body=body) == outcomes[shaken_passes]


@pytest.mark.parametrize("parameter", [";ppt=msg", ""])
def test_unsupported_ppt_is_ignored(shared, authority, repository, parameter):
    stranger = Carrier(authority, repository)
    identity = f"{stranger.passport(stranger.header(ppt='msg'))};info=<{stranger.x5u}>{parameter}"
    answer = sip.verify(shared, sip.request(Identity=identity))
    assert (answer["verstat"], answer["reasonHeaders"], stranger.downloads) == (UNVERIFIED, [], 0)
    assert answer["results"][0].items() >= {"ppt": "msg", "status": "ignored", "code": None}.items()


def test_ppt_parameter_cannot_change_a_passports_type(judge, carrier):
    assert judge(carrier.wrap(sip.base_passport(carrier))) == (UNVERIFIED, "missing-header-claim")
    other = carrier.passport(carrier.header(ppt="div"))
    assert judge(carrier.wrap(other)) == (UNVERIFIED, "unsupported-ppt")


def test_one_valid_header_is_enough(judge, carrier):
    stale = carrier.identity(iat=now() - 100)
    assert judge(stale, carrier.identity(), "junk") == (PASSED, "stale", None, "malformed")
    assert judge(base_identity(carrier), stale) == (PASSED, None, "stale")


def test_identities_come_from_the_signalling(judge, carrier):
    identity = carrier.identity()
    assert judge(identity, From=f"<tel:+{OTHER}>") == (UNVERIFIED, "orig-mismatch")
    assert judge(identity, From="<sip:bob@example.test>") == (UNVERIFIED, "orig-mismatch")
    assert judge(identity, P_Asserted_Identity=f"<tel:+{OTHER}>") == (UNVERIFIED, "orig-mismatch")
    assert judge(identity, To=f"<tel:+{OTHER}>") == (UNVERIFIED, "dest-mismatch")
    assert judge(carrier.identity(dest={"tn": [OTHER, CALLEE]})) == (PASSED, None)


def test_answer_names_the_header_that_was_verified(shared, carrier):
    answer = sip.verify(shared, sip.request(From=f"<tel:+{OTHER}>", Identity=carrier.identity(),
                                            P_Asserted_Identity=f"<tel:+{CALLER}>"))
    assert answer.items() >= {"verstat": PASSED, "caller": CALLER,
                              "callerHeader": "P-Asserted-Identity"}.items()


def test_captured_request_cannot_be_sent_to_another_number(judge, carrier):
    assert judge(carrier.identity(), target=sip.uri(OTHER)) == (UNVERIFIED, "target-mismatch")
    assert judge(carrier.identity(), target="sip:desk@192.0.2.9:5062") == (PASSED, None)


def test_chains_of_one_request_are_downloaded_side_by_side(shared, authority, repository):
    carriers = [Carrier(authority, repository) for _ in range(3)]
    gates = [Gate(script) for script in (reply(status=404), reply(pki.pem(*carriers[1].chain)),
                                         reply(pki.pem(*carriers[0].chain)))]
    for each, gate in zip(carriers, gates):
        each.publish(gate)
    message = sip.request(identities=[each.identity() for each in [*carriers, carriers[1]]])
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(sip.verify, shared, message)
        wait_for(lambda: all(each.downloads for each in carriers), "three downloads at once")
        for gate in reversed(gates):
            gate.open()
    assert sip.outcome(answer.result()) == (PASSED, "unreachable", None, "bad-signature", None)
    assert carriers[1].downloads == 1


def test_sixteen_identities_are_the_limit(shared, judge, carrier):
    identities = [carrier.identity()] * 16
    assert judge(*identities) == (PASSED, *[None] * 16)
    response = sip.post(shared, sip.VERIFICATION, sip.request("y: a", identities=identities))
    assert "limit of 16" in atis.assert_exception(response, "SVC4006")["detail"]


def test_settings_relax_the_request_uri_and_choose_from(lab, carrier):
    lab.config |= {"verify": {"match-request-uri": False}, "sip": {"identity": "from"}}
    answer = sip.verify(lab.serve(), sip.request(
        Identity=carrier.identity(), target=sip.uri(OTHER), P_Asserted_Identity=f"<tel:+{OTHER}>"))
    assert (answer["verstat"], answer["callerHeader"]) == (PASSED, "From")
