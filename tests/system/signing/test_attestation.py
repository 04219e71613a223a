"""The level that a call is signed at: by trunk and number, on every route."""

import pytest

from harness import atis, audit, extensions, sip
from harness.atis import CALLER
from harness.metrics import Admin
from harness.passport import Passport

UNLISTED = "12125550142"


def client(name, **more):
    return {"name": name, "addresses": ["127.0.0.1"], "max-attest": "A"} | {
        key.replace("_", "-"): value for key, value in more.items()}


def ask(server, route, caller, attest, trunk):
    """The response, and its PASSporT's claims if it has one."""
    headers = {"X-Trunk": trunk}
    if route == "sip":
        response = sip.post(server, sip.SIGNING, sip.request(From=f"<tel:+{caller}>"),
                            attest=attest, headers=headers)
    else:
        response = server.post(atis.SIGNING, atis.signing_request(
            orig={"tn": caller}, attest=attest), headers)
    if response.status != 200:
        return response, None
    [answer] = response.json.values()
    value = answer.get("identity") or answer.get("identityHeader") or answer["headers"][-1][10:]
    return response, Passport.parse(value).payload


LEVELS = [  # trunk, caller, asked; then the level and the rule, or the refusal
    ("strict", CALLER, "auto", "A", "max-attest"), ("strict", CALLER, "C", "C", None),
    ("strict", UNLISTED, "auto", None, "not among its numbers"),
    ("pbx", CALLER, "auto", "A", "max-attest"), ("pbx", UNLISTED, "auto", "B", "unlisted-attest"),
    ("pbx", UNLISTED, "B", "B", None), ("pbx", UNLISTED, "A", None, "unlisted-attest of B"),
    ("lowering", UNLISTED, "A", "B", "unlisted-attest"), ("lowering", UNLISTED, "C", "C", None),
    ("gateway", UNLISTED, "A", "C", "max-attest"), ("gateway", CALLER, "auto", "C", "max-attest"),
]


@pytest.mark.parametrize("route", ["atis", "3gpp", "sip"])
def test_level_is_chosen_and_shown(lab, route):
    lab.config["api"]["dialect"] = "3gpp" if route == "3gpp" else "atis"
    lab.config["clients"] = [client(name, trunk=name, numbers=[CALLER], **more) for name, more in {
        "strict": {}, "pbx": {"unlisted_attest": "B"},
        "lowering": {"unlisted_attest": "B", "lower_attest": True},
        "gateway": {"unlisted_attest": "B", "lower_attest": True, "max_attest": "C"}}.items()]
    admin = Admin(lab)
    signed = []
    for trunk, caller, asked, level, rule in LEVELS:
        response, claims = ask(admin.server, route, caller, asked, trunk)
        shown = [response.headers[f"X-Attestation{each}"] for each in ("", "-Asked", "-Rule")]
        if level is None:
            assert (response.status, shown) == (403, [None] * 3) and rule in response.body.decode()
            continue
        assert (claims["attest"], shown) == (level, [level, rule and asked, rule])
        assert admin.value("attestations_total", client=trunk, asked=asked, signed=level,
                           rule=rule or "as-asked") == 1
        signed.append((trunk, *shown))
    assert [(each["client"], each["claims"]["attest"], each.get("attest_asked"),
             each.get("attest_rule"))
            for each in audit.records(audit.directory_of(lab), "sign")] == signed


def test_credential_and_other_types_keep_their_limits(lab):
    lab.credential |= {"max-attest": "B", "numbers": [CALLER, UNLISTED], "types": ["shaken", "rph"]}
    lab.config["clients"] = [client("pbx", numbers=[CALLER], unlisted_attest="A", dialect="3gpp",
                                    types=["shaken", "rph"])]
    server = lab.serve()
    response, claims = ask(server, "3gpp", UNLISTED, "auto", "")
    assert (claims["attest"], response.headers["X-Attestation-Rule"]) == (
        "B", "credential-max-attest")
    assert ask(server, "3gpp", "12125550143", "auto", "")[0].status == 403
    for caller, status in ((CALLER, 200), (UNLISTED, 403)):
        response = extensions.signing(
            server, "rph", extensions.rph_claims("ets.0", orig={"tn": caller}))
        assert (response.status, response.headers["X-Attestation"]) == (status, None)


def test_lowered_unlisted_attest_applies_though_the_reload_fails(lab):
    pbx = client("pbx", numbers=[CALLER], unlisted_attest="B")
    lab.config["clients"] = [pbx]
    server = lab.serve()
    lab.config["trust"]["roots"] = "missing.pem"
    for setting, level in (("A", "B"), ("C", "C")):
        pbx["unlisted-attest"] = setting
        lab.run("reload", status=1)
        assert ask(server, "atis", UNLISTED, "auto", "")[1]["attest"] == level
    del pbx["numbers"], pbx["unlisted-attest"]
    lab.run("reload", status=1)
    assert ask(server, "atis", UNLISTED, "auto", "")[1]["attest"] == "C"


def test_trunk_comes_from_the_header_or_else_the_message(lab):
    lab.config["clients"] = [client("rest", max_attest="C"), client("acme", trunk="acme"),
                             client("far", trunk="far", addresses=["127.0.0.9"])]
    server = lab.serve()
    me = f"sip:+{CALLER}@a"
    for level, changes, header in (
            ("A", {"From": f"<{me};otg=acme>;tag=1"}, None),
            ("A", {"From": f"{me};OTG=Acme"}, None),
            ("A", {"Contact": "<sip:1;tgrp=acme;trunk-context=a@b>"}, None),
            ("A", {"From": f"<{me}>;otg=acme", "m": "<tel:1;tgrp=ACME>"}, None), ("A", {}, "acme"),
            ("C", {}, None), ("C", {"From": f"<{me};otg=far>"}, None),
            ("C", {"From": f"<{me};otg=acme>"}, ""), ("C", {"From": f"<{me};otg=acme2>"}, None),
            ("C", {"From": f'"<sip:a;otg=acme>;otg=acme" <{me}>'}, None),
            ("C", {"target": "sip:1;tgrp=acme@b"}, None),
            (None, {"From": f"<{me};otg=acme;otg=other>"}, None), (None, {}, "other,acme")):
        headers = {} if header is None else {"X-Trunk": header}
        for encoded in (False, True):
            response = sip.post(server, sip.SIGNING, sip.request(**changes), attest="auto",
                                encoded=encoded, headers=headers)
            assert (response.status, response.headers["X-Attestation"]) == (
                200 if level else 401, level), changes


def test_trunk_is_never_enough_alone(lab):
    lab.config["clients"] = [client("acme", trunk="acme")]
    server = lab.serve()
    assert sip.post(server, sip.SIGNING, sip.request(), attest="A").status == 401
    assert server.sign().status == 401
    del lab.config["clients"][0]["addresses"]
    assert "anyone can name a trunk" in lab.run("reload", status=1).stderr


def test_signed_calls_can_be_skipped(lab, carrier):
    lab.credential["types"] = ["shaken", "rph"]
    lab.config["clients"] = [client("pbx", signed_calls="skip", types=["shaken", "rph"])]
    server = lab.serve()
    signed = sip.request(identities=[carrier.identity()], Resource_Priority="ets.0")
    response = sip.post(server, sip.SIGNING, signed, attest="auto")
    assert response.json == {"sipSigningResponse": {"headers": [], "skipped": True}}
    assert "Identity" in sip.sign(server, signed, ppt="rph")
    for identity in ("", extensions.rph(carrier, "ets.0")):
        assert "Identity" in sip.sign(server, sip.request(identities=[identity]), attest="auto")
    assert sip.post(server, sip.SIGNING, sip.request(), ppt="div").status == 400
    assert sip.sign(server, sip.request(), ppt="div", unsigned="skip") == {}
