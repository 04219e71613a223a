"""Listed callers: never signed, and blocked unless the call must go on."""

import json

import pytest

from harness import atis, extensions, sip
from harness.atis import CALLEE, CALLER
from harness.metrics import Admin
from harness.wait import wait_for

LISTED = "18005550111"
FROM = f"<tel:+{LISTED}>;tag=1"
REASON = 'Reason: SIP;cause=603;text="do-not-originate"'
TYPES = ["shaken", "base", "div", "rph"]
FRANCE = {"country-code": "33", "trunk-prefix": "0", "national-lengths": [9],
          "international-prefixes": ["00"]}


def client(name, **more):
    return {"name": name, "addresses": ["127.0.0.1"], "trunk": name, "max-attest": "A",
            "types": TYPES} | more


@pytest.fixture(scope="module")
def admin(shared_lab):
    (shared_lab.directory / "dno.csv").write_text(
        "number,why\n(800) 555-0111,inbound only\n+33123456789,\n12125550000-12125550099,\n")
    shared_lab.config |= {
        "numbers": {"country-code": "1", "international-prefixes": ["011"],
                    "strip-prefixes": ["77#"]},
        "do-not-originate": {"numbers": ["2025550123"], "numbers-file": "dno.csv"},
        "treatment": {"rules": [{"name": "everyone", "action": "continue"}]},
        "verify": {"record-file": "calls.jsonl"},
        "clients": [client("atis"), client("3gpp", dialect="3gpp"),
                    client("skip", **{"signed-calls": "skip"}),
                    client("paris", **{"dial-plan": FRANCE}),
                    client("hasty", **{"rate-limit": 1}),
                    {"name": "barred", "addresses": ["127.0.0.1"], "trunk": "barred",
                     "verify": False}]}
    return Admin(shared_lab)


def sign(api, trunk="atis", **changes):
    return api.post(atis.SIGNING, atis.signing_request(**changes), {"X-Trunk": trunk})


def sign_sip(api, message, trunk="atis", **query):
    return sip.post(api, sip.SIGNING, message, headers={"X-Trunk": trunk}, **query)


def verify_sip(api, **changes):
    return sip.verify(api, sip.request(**changes), headers={"X-Trunk": "atis"})


def is_blocked(response):
    return response.status == 403 and b"do-not-originate:" in response.body


def test_no_route_signs_any_type(admin, carrier):
    server, orig = admin.server, {"tn": LISTED}
    exception = atis.assert_exception(sign(server, orig=orig), "POL4030")
    assert exception["variables"][0].startswith("do-not-originate:")
    for ppt, claims in (("shaken", atis.claims(orig=orig)),
                        ("div", extensions.div_claims(CALLEE, CALLER, orig=orig)),
                        ("rph", extensions.rph_claims("ets.0", orig=orig))):
        response = server.post(atis.SIGNING, {"signingRequest": claims | {"ppt": ppt}},
                               {"X-Trunk": "3gpp"})
        extensions.assert_error(response, 403, "do-not-originate:")
    signed = sip.request("Resource-Priority: ets.0", From=FROM,
                         identities=[carrier.identity(orig=orig)])
    for ppt in ("shaken", "none", "div", "rph"):
        assert is_blocked(sign_sip(server, signed, ppt=ppt, attest="A")), ppt
    assert is_blocked(sign_sip(server, signed, "skip", attest="A"))
    assert sign(server).status == sign_sip(server, sip.request(), attest="A").status == 200


@pytest.mark.parametrize("changes", [
    {"Date": "yesterday"}, {"Date": sip.date(1)}, {"To": atis.ABSENT}, {"Subject": "\0"},
    {"P_Asserted_Identity": "<tel:+12155550101>, <tel:+12155550102>"},
    {"From": f"<tel:+{CALLER}>", "P_Asserted_Identity": f"<tel:+{LISTED}>"},
    {"From": f"<tel:+{CALLER}>", "P_Asserted_Identity": f"<tel:+{LISTED}>, <tel:+{CALLER}>"},
    {"From": f"<tel:+{CALLER}>", "P_Asserted_Identity": f"<tel:+{CALLER}>, <tel:+{LISTED}>"},
    {"From": f"<tel:+{CALLER}>", "P_Asserted_Identity": f"<>, <tel:+{LISTED}>"},
    {"From": f"<tel:+{CALLER}>", "f": FROM},
    {"From": f"Smith, John {FROM}"}, {"From": f"<sips:{LISTED[1:]}@a.test;x=%zz>"},
    {"From": f"SIP:%2B{LISTED}:word@a.test;tag=a@b"}, {"From": f'"{"x" * 4096}" {FROM}'},
    {"From": " ".join(f"tel:{each}" for each in range(100, 110)) + f" {FROM}"},
    {"From": f"<tel:+{CALLER}>", "P_Asserted_Identity": f'"{"x" * 4096}" <tel:+{LISTED}>'},
    {"From": f"<tel:+{CALLER}>", "P_Asserted_Identity": f'"open <tel:+{LISTED}>'},
])
def test_another_fault_does_not_lift_the_list(admin, changes):
    changes = {"From": FROM} | changes
    assert is_blocked(sign_sip(admin.server, sip.request(**changes), attest="A"))
    assert verify_sip(admin.server, **changes)["code"] == 603


@pytest.mark.parametrize("route", [sip.SIGNING, sip.VERIFICATION])
@pytest.mark.parametrize("trunk, status", [("hasty", 429), ("barred", 403)])
def test_refused_client_is_still_told_to_block(admin, route, trunk, status):
    def post(**changes):
        return sip.post(admin.server, route, sip.request(**changes), encoded=True,
                        headers={"X-Trunk": trunk})

    def is_only_refused(response):
        return response.status == status and b"originate" not in response.body

    wait_for(lambda: is_only_refused(post()) and is_blocked(post(From=FROM))
             and is_only_refused(post(From=FROM, target="tel:911"))
             and is_only_refused(post(From=FROM, To=f"<tel:+{CALLEE}>;tag=2")),
             "four refusals in a row")


def test_every_spelling_matches(admin):
    for trunk, listed, free in (
            ("atis", ["8005550111", "+1 (800) 555-0111", "77#8005550111", "01133123456789",
                      "12025550123", "2125550000", "2125550050", "2125550099"],
             ["+8005550111", "2125549999", "2125550100", "18005550112"]),
            ("paris", ["0123456789", "123456789", "0033123456789", "0018005550111"],
             ["0123456780", "8005550111"])):
        for number in listed + free:
            user = number.replace(" ", "").replace("#", "%23")
            message = sip.request(From=f"<sip:{user}@a.test>")
            for response in (sign(admin.server, trunk, orig={"tn": number}),
                             sign_sip(admin.server, message, trunk, attest="A")):
                assert is_blocked(response) if number in listed else response.status == 200, number


def test_national_entry_is_read_by_a_clients_plan_where_there_is_no_other(lab):
    lab.config |= {"do-not-originate": {"numbers": ["8005550111", "0123456789"]},
                   "clients": [client("atis"), client("paris", **{"dial-plan": FRANCE}),
                               client("us", **{"dial-plan": {"country-code": "1"}})]}
    assert "2 of its entries have ten digits" in lab.run("check").stdout
    server = lab.serve()
    assert server.events("do-not-originate-unplanned")
    for trunk, number in (("us", "8005550111"), ("us", f"+{LISTED}"), ("atis", "8005550111"),
                          ("paris", "+33123456789")):
        assert is_blocked(sign(server, trunk, orig={"tn": number})), number
    assert sign(server, "paris", orig={"tn": "+338005550111"}).status == 200


def test_verification_rejects_whatever_the_rules_say(admin, shared_lab, carrier):
    server, identity = admin.server, carrier.identity(orig={"tn": LISTED})
    before = admin.value("treatments_total", rule="do-not-originate", action="reject") or 0
    rejection = {"action": "reject", "rule": "do-not-originate", "code": 603, "text": "Decline",
                 "reasonHeaders": [REASON]}
    assert verify_sip(server, From=FROM, identities=[identity]).items() >= rejection.items()
    assert verify_sip(server)["rule"] == "everyone"
    for trunk, changes in (("atis", {}), ("3gpp", {"identityHeader": identity})):
        body = atis.verification_request(atis.ABSENT if changes else identity,
                                         from_={"tn": "8005550111"}, **changes)
        response = server.post(atis.VERIFICATION, body, {"X-Trunk": trunk, "X-RequestID": trunk})
        assert response.json["verificationResponse"]["treatment"] == rejection
    assert is_blocked(sign(server, orig={"tn": LISTED}))
    assert admin.value("treatments_total", rule="do-not-originate", action="reject") == before + 4
    assert admin.value("do_not_originate_entries") == 4

    def records():
        lines = (shared_lab.directory / "calls.jsonl").read_text().split("\n")[:-1]
        return [each for each in map(json.loads, lines) if each["request_id"] == "3gpp"]

    record, = wait_for(records, "the record")
    assert (record["rule"], record["rejected"]) == ("do-not-originate", True)


def test_emergency_and_in_dialog_requests_go_on_unsigned(admin):
    server = admin.server
    refusals = [sign(server, orig={"tn": LISTED}, dest={"tn": ["911"]})]
    for changes in ({"target": "tel:911"}, {"target": "urn:service:sos"},
                    {"To": f"<tel:+{CALLEE}>;tag=2"}):
        refusals.append(sign_sip(server, sip.request(From=FROM, **changes), attest="A"))
        assert verify_sip(server, From=FROM, **changes)["action"] == "continue"
    assert all(each.status == 403 and b"do-not-originate" not in each.body for each in refusals)
    assert admin.value("treatments_total", rule="do-not-originate", action="emergency") == 5
    assert is_blocked(sign_sip(server, sip.request(From=FROM, To="<tel:911>"), attest="A"))
