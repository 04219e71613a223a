"""Which rich call data is believed, and what the answers and the records say of it."""

import base64
import json

import pytest

from harness import atis, extensions, pki, rich, sip
from harness.atis import ABSENT, CALLEE, CALLER
from harness.carrier import Carrier
from harness.extensions import Call, div, forged
from harness.rich import brand, card, digest, ICON, IMAGE, NAME
from harness.sip import FAILED, PASSED, UNVERIFIED
from harness.wait import now, wait_for

TARGET, OTHER = "14155550100", "16175550123"
CLAIMS = "rcd", "rcdi", "crn", "iss"
BLOCKED, ISSUER = "666X", "Zorin Industries"
LOGO = ["logo", {}, "uri", ICON]


@pytest.fixture(scope="module")
def shared(shared_lab):
    shared_lab.config["api"]["dialect"] = "3gpp"
    shared_lab.config["verify"] = {"record-file": "records.jsonl"}
    shared_lab.config["sip"] = {"on-failure": "reject"}
    shared_lab.config["treatment"] = {"redress": "https://stir.invalid/blocked", "rules": [
        {"name": "bad-signer", "spc": [BLOCKED], "action": "reject"}]}
    return shared_lab.serve()


def content(result):
    return {name: result[name] for name in CLAIMS if name in result}


def believed(api, value):
    """What both routes report of a PASSporT that passes, and why they leave out the rest."""
    call = Call([value])
    [result], [other] = sip.verify(api, call.as_sip())["results"], call.judge(api).results
    assert result["status"] == "pass", result
    assert content(result) == content(other["validClaims"])
    assert result.get("dropped") == other.get("dropped")
    return content(result), result.get("dropped", [])


def test_sound_data_is_reported_and_nothing_is_downloaded(shared, carrier, repository):
    url, name = repository.publish(IMAGE), 'Caf\xe9 "\u682a\u5f0f" / \U0001f3e6 \\'
    jcd = card(["logo", {"a/b~": "x"}, "uri", url], ["tel", {}, "uri", "tel:+12155550100"],
               ["adr", {"label": "1 Main St\nPhiladelphia"}, "text", ["", "1 Main St"]])
    inline = "data:image/png;base64," + base64.b64encode(IMAGE).decode()
    for claims in [
        brand(), {"crn": "Only a reason"}, {"rcd": {"nam": ""}},
        {"rcd": {"nam": NAME, "icn": inline}},
        {"rcd": {"nam": NAME, "icn": inline}, "rcdi": {"/icn": digest(IMAGE)}},
        {"rcd": {"nam": NAME, "jcl": url},
         "rcdi": {"/jcl": digest(b""), "/jcl/1/2/3": digest(b"")}},
        *({"rcd": {"nam": name, "apn": OTHER, "jcd": jcd},
           "rcdi": {"/nam": digest(name, each), "/apn": digest(OTHER, each) + padding,
                    "/jcd": digest(jcd, each), "/jcd/1/2/3": digest(IMAGE, each),
                    "/jcd/1/2/1/a~1b~0": digest("x", each)}}
          for each, padding in [("sha256", "="), ("sha384", ""), ("sha512", "==")]),
    ]:
        for value in (carrier.identity(**claims), rich.identity(carrier, **claims)):
            assert believed(shared, value) == (claims, [])
    assert repository.downloads(url) == 0
    unknown = carrier.identity(rcd={"nam": NAME, "x": 1}, rcdi={"/x": digest(1)}, iss=ISSUER)
    assert believed(shared, unknown) == ({"rcd": {"nam": NAME}}, [])


def test_wrong_digest_voids_only_its_content(shared, carrier):
    rcd = {"nam": NAME, "apn": OTHER, "icn": ICON, "jcd": card(LOGO)}
    right = {"/nam": digest(NAME), "/icn": digest(IMAGE), "/jcd/1/2/3": digest(IMAGE)}
    for pointer, wrong in [
        ("/nam", digest("Other")), ("/apn", digest(CALLER)), ("/jcd", digest(card())),
        ("/jcd/1/1/3", digest("Other")), ("/jcd/1/9/3", digest(NAME)),
        ("/jcd/1/01/3", digest(NAME)), ("/jcd/1/2/3", ABSENT), ("/icn", ABSENT),
        ("/icn", digest(IMAGE, "sha1")), ("/icn", digest(IMAGE).upper()), ("/icn", ""),
        ("/icn", digest(IMAGE)[:-4]), ("/icn", digest(IMAGE).replace("-", "-\r\n")),
    ]:
        member = pointer.split("/")[1]
        claims = brand(rcd=rcd, rcdi=atis.changed(right, {pointer: wrong}))
        left = brand(rcd=atis.changed(rcd, {member: ABSENT}),
                     rcdi={key: right[key] for key in right if member not in key})
        for value in (carrier.identity(**claims), rich.identity(carrier, **claims)):
            found, [why] = believed(shared, value)
            assert found == left and member in why, pointer


def test_malformed_data_is_dropped_from_shaken_and_fails_its_own_type(shared, carrier):
    def rcd(**members):
        return {"rcd": {"nam": NAME} | members}

    for word, changes in [
        ("'rcd'", {"rcd": [{"nam": NAME}]}), ("'nam'", {"rcd": {"icn": ICON}}),
        *(("'nam'", rcd(nam=each)) for each in (
            7, "x" * 513, "a\r\nVia: b", "a\tb", "\x1b[2J", "\x7f", "\x9b", "a\u202eb", "\u2067a")),
        *(("'crn'", {"crn": each}) for each in (["a"], "x" * 513, "a\nb", "a\u2028b")),
        ("'apn'", rcd(apn="Acme")),
        *(("'icn'", rcd(icn=each)) for each in (
            "http://cdn.invalid/a", ICON + ">;verified", ICON + "\r\n", ICON + "x" * 1000,
            "https://user@cdn.invalid/a", "javascript:1", "data:text/html;base64,AAAA",
            "data:image/png;verified=true;base64,AAAA", None)),
        ("'jcl'", rcd(jcl="file:///card")), ("exclude", rcd(jcl=ICON, jcd=card())),
        *(("jCard", rcd(jcd=each)) for each in (
            {}, ["vcard"], card(["fn"]), card(["note", {}, "text", "\u202e"]),
            card(["logo", {}, "uri", "http://cdn.invalid/a"]))),
        *(("'rcdi'", {"rcdi": each}) for each in (
            [], {"icn": digest(IMAGE)}, {"/icn": 1}, {f"/{n}": digest(n) for n in range(33)})),
        ("'rcdi'", {"rcd": ABSENT}),
    ]:
        claims = brand(**changes)
        call = Call([carrier.identity(**claims), rich.identity(carrier, **claims)])
        answer = sip.verify(shared, call.as_sip())
        shaken, alone = answer["results"]
        assert sip.outcome(answer) == (PASSED, None, "bad-claim"), changes
        assert answer["action"] == "continue" and not {"headers", "displayName"} & answer.keys()
        assert content(shaken) == content(alone) == {}
        assert word in shaken["dropped"][0] and word in alone["detail"], changes
    assert believed(shared, carrier.identity(crn=7))[0] == {}


def test_older_form_cannot_get_another_name_past_a_pin(shared, authority, repository):
    rcdi = {"/nam": digest(NAME)}
    pin = pki.constraints(include=["rcdi"], permit={"rcdi": [json.dumps(rcdi)]})
    signer = Carrier(authority, repository, extra=[pin])
    for name, cause in ((NAME, None), (json.dumps(NAME), "claim-constraint")):
        assert Call([signer.identity(rcd={"nam": name}, rcdi=rcdi)]).judge(shared).causes == [cause]


def test_own_type_never_gives_or_spoils_a_verstat(shared, carrier, authority, repository):
    good = rich.identity(carrier, **brand())
    blocked = Carrier(authority, repository, tn_auth=pki.tn_auth_list(pki.spc_entry(BLOCKED)))
    for value, cause in [
        (good, None), (rich.identity(blocked, **brand()), None), (forged(good), "bad-signature"),
        (rich.identity(carrier), "missing-claim"), (".." + good.split(".", 2)[2], "compact-form"),
        (rich.identity(carrier, iat=now() - 600, **brand()), "stale"),
        (rich.identity(carrier, orig={"tn": OTHER}, **brand()), "orig-mismatch"),
        (rich.identity(carrier, iss=7, **brand()), "bad-claim"),
    ]:
        for beside, outcome in [([], (UNVERIFIED, cause)),
                                ([carrier.identity()], (PASSED, cause, None))]:
            answer = sip.verify(shared, Call([value, *beside]).as_sip())
            assert (sip.outcome(answer), answer["action"]) == (outcome, "continue")
            assert bool(content(answer["results"][0])) == (cause is None)
    assert Call([good, forged(carrier.identity())]).judge(shared).verstat == FAILED

    # Any other type that named this URI would make it the caller.
    uri = "sip:alice@example.test"
    named = rich.identity(carrier, orig={"uri": uri}, **brand())
    for value in (named, named.rpartition(";")[0]):
        message = sip.request(f"P-Asserted-Identity: <{uri}>",
                              identities=[value, carrier.identity()])
        assert sip.outcome(sip.verify(shared, message)) == (PASSED, "orig-mismatch", None)


def test_own_type_follows_a_diversion_but_anchors_none(shared, carrier):
    own, link = rich.identity(carrier, **brand()), div(carrier, CALLEE, TARGET)
    assert Call([own, link, carrier.identity()], TARGET).judge(shared).outcome == (
        PASSED, None, None, None)
    assert Call([own, link], TARGET).judge(shared).outcome == (
        UNVERIFIED, "target-mismatch", "div-broken")
    elsewhere = carrier.identity(dest={"tn": [OTHER]})
    assert Call([own, elsewhere, div(carrier, OTHER, TARGET), link], TARGET).judge(
        shared).causes == ["target-mismatch", "dest-mismatch", "div-broken", "div-broken"]


def test_third_party_counts_only_beside_a_first(shared, carrier, authority, repository):
    claims = brand(iss=ISSUER)
    third = rich.identity(Carrier(authority, repository, name=ISSUER), **claims)
    for first in (carrier.identity(attest="C"), sip.base_identity(carrier)):
        verdict = Call([third, first]).judge(shared)
        assert verdict.outcome == (PASSED, None, None)
        assert content(verdict.results[0]["validClaims"]) == claims
    for others in ([], [third], [forged(carrier.identity())],
                   [carrier.identity(orig={"tn": OTHER})], [extensions.rph(carrier, "ets.0")]):
        call = Call([third, *others], lines=["Resource-Priority: ets.0"])
        result = sip.verify(shared, call.as_sip())["results"][0]
        assert (result["cause"], content(result)) == ("no-authority", {})


def test_record_is_bounded_and_has_only_what_was_verified(shared, shared_lab, carrier):
    large = {"nam": NAME, "icn": "data:image/png;base64," + "A" * 2000,
             "jcd": card(["note", {}, "text", "x" * 2000])}
    values = [carrier.identity(**brand()), forged(rich.identity(carrier, **brand())),
              rich.identity(carrier, rcd=large, rcdi={"/nam": digest(NAME)}),
              carrier.identity(crn=7)]
    sip.verify(shared, Call(values).as_sip(), headers={"X-RequestID": "branded"})
    file = shared_lab.directory / "records.jsonl"
    [line] = wait_for(lambda: [each for each in file.read_text().split("\n")[:-1]
                               if '"branded"' in each], "the record")
    shaken, failed, cut, malformed = json.loads(line)["identities"]
    assert (content(shaken), content(failed), content(malformed)) == (brand(), {}, {})
    assert content(cut) == {"rcd": {"nam": NAME, "icn": large["icn"][:1024], "jcd": True}}
    assert "'crn'" in malformed["dropped"][0]


def test_atis_dialect_does_not_see_it(lab, carrier):
    lab.config["verify"] = {"report-claims": True}
    lab.config["sip"] = {"marks": "3gpp"}
    server = lab.serve()
    plain, *others = (server.post(atis.VERIFICATION, atis.verification_request(
        carrier.identity(**claims))).json for claims in ({}, brand(), {"rcd": 7}))
    assert others == [plain] * 2 and plain["verificationResponse"]["verstat"] == PASSED


def test_examples_of_rfc_9795(shared, carrier, corpus):
    def load(name):
        return json.loads((corpus / "rich-calls" / name).read_text())

    for example in load("rfc9795-claims.json"):
        claims = atis.changed(content(example["claims"]), {"iss": ABSENT})
        found, dropped = believed(shared, carrier.identity(**claims))
        if "no rcdi" in example["note"]:
            del claims["rcd"]["icn"]
            assert dropped == ["'icn' has a URL with no digest"]
        assert found == claims

    name, jcd = (next(each for each in load("rfc9795-digests.json") if each["pointers"] == pointer)
                 for pointer in ("/nam", "/jcd"))
    claims = {"rcd": {"nam": json.loads(name["hash_input"]), "jcd": json.loads(jcd["hash_input"])},
              "rcdi": {"/nam": name["printed"], "/jcd": jcd["printed"]}
              | {f"/jcd/1/{n}/3": digest(IMAGE) for n in (3, 4, 5)}}
    assert believed(shared, carrier.identity(**claims)) == (claims, [])


def test_older_forms_of_neustar(shared, carrier, corpus):
    for example in json.loads((corpus / "rich-calls" / "neustar-rcd.json").read_text()):
        claims = atis.changed(content(example["claims"]), {"iss": ABSENT})
        found, dropped = believed(shared, carrier.identity(**claims))
        if isinstance(claims.get("rcdi"), str):
            changed = carrier.identity(**claims | {"rcd": {"nam": NAME}})
            assert believed(shared, changed) == ({}, ["'rcd' has a wrong digest"])
            del claims["rcdi"]
        assert (found, dropped) == (claims, [])
