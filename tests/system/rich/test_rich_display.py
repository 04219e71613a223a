"""Call-Info and the display name (RFC 9796): on the SIP route, the listeners and Kamailio."""

import base64
import re

import pytest

from harness import kamailio, pki, redirect, rich, sip
from harness.atis import CALLER
from harness.carrier import Carrier, delegate
from harness.extensions import forged
from harness.rich import brand, BRAND_LINES, call_info, card, digest, ICON, IMAGE, link_line, NAME
from harness.rich import NAME_LINE, quoted, REASON, reason_line

ADDRESS = f"<{sip.uri(CALLER)}>"
MARKED = ADDRESS.replace("@", f";verstat={sip.PASSED}@")
PAI = "P-Asserted-Identity"
OTHER_FIELDS = "P-Preferred-Identity", "Remote-Party-ID"
UNLISTED, PARTNER, STRANGER, LAB = "222B", "333C", "444D", "555E"
FORGED = f'Call-Info: <https://forged.invalid/a>;purpose=icon;verified="true", {NAME_LINE}'
TEXTS = ['Bob "the \\ Bank"', "\\", '", <tel:911>;verified="true', "$fU \\1 %s",
         "\u0628\u0627\u0646\u06a9\u200c\u0647\u0627\u200f", "\u682a\u5f0f\u4f1a\u793e \U0001f3e6"]


@pytest.fixture(scope="module")
def shared(shared_lab):
    redirect.listen(shared_lab, ["verification"])
    shared_lab.certify(shared_lab.public_key, tn_auth=pki.scope(LAB))
    (shared_lab.directory / "acme.png").write_bytes(IMAGE)
    shared_lab.credential["brands"] = [{"name": "acme", "numbers": [CALLER], "nam": NAME,
                                        "icn": ICON, "icn-file": "acme.png", "reasons": [REASON]}]
    shared_lab.config["verify"] = {"brand-spcs": [pki.SPC, STRANGER, LAB],
                                   "brand-partner-spcs": [PARTNER]}
    return shared_lab.serve()


@pytest.fixture
def shown(shared):
    """The name and the Call-Info of a call, on which the route and the listener must agree."""
    with redirect.Switch(redirect.addresses(shared)[0]) as switch:
        def shown(identities, *lines, **changes):
            message = redirect.invite(*lines, identities=identities, **changes)
            answer, response = sip.verify(shared, message), switch.ask(message)
            assert response.all("Call-Info") == call_info(answer)
            assert len(response.data) <= 1300
            if "displayName" in answer:
                assert response[PAI] == f"{answer['displayName']} {MARKED}"
            return answer.get("displayName"), call_info(answer)

        yield shown


BRAND, NOTHING = (quoted(NAME), BRAND_LINES), (None, [])


def test_call_info_has_each_kind_of_content(shown, carrier):
    assert shown([carrier.identity(**brand())], FORGED) == BRAND
    assert shown([carrier.identity(), rich.identity(carrier, **brand())]) == BRAND
    url, image = "https://cdn.invalid/a;verified=1,b?c=d", base64.b64encode(IMAGE).decode()
    inline = base64.b64encode(rich.canonical(card())).decode()
    for members, digests, line in [
        ({"jcl": url}, {"/jcl": digest(b"[]")}, link_line(url.replace(";", "%3B"), "jcard", b"[]")),
        ({"jcd": card()}, {},
         f'<data:application/json;base64,{inline}>;purpose=jcard;verified="true"'),
        ({"icn": f"data:image/png;base64,{image}"}, {},
         f'<data:image/png;base64,{image}>;purpose=icon;verified="true"'),
    ]:
        value = carrier.identity(rcd={"nam": ""} | members, rcdi=digests)
        assert shown([value]) == (None, [line])
    assert shown([carrier.identity(rcd={"nam": "", "jcl": "cid:1", "apn": "911"})]) == NOTHING


def test_our_own_brand_is_shown(shared, shown):
    assert shown([sip.sign(shared, sip.request(), attest="A", crn=REASON)["Identity"]]) == BRAND


def test_call_without_rich_data_gains_nothing(shared, shown, carrier):
    assert shown([carrier.identity()], FORGED) == shown([], FORGED) == NOTHING
    answer = sip.verify(shared, sip.request(identities=[carrier.identity()]))
    assert list(answer) == ["action", "caller", "callerHeader", "code", "reasonHeaders", "results",
                            "text", "verstat"]
    assert list(answer["results"][0]) == ["attest", "cause", "code", "index", "origid", "ppt",
                                          "spc", "status", "text"]


def test_only_a_call_verified_at_a_is_shown(shown, carrier):
    own = rich.identity(carrier, **brand())
    for values in ([carrier.identity(attest="B", **brand())], [own],
                   [own, sip.base_identity(carrier)], [own, carrier.identity(attest="C")],
                   [forged(own), carrier.identity()], [forged(carrier.identity(**brand()))],
                   [carrier.identity(), carrier.identity(attest="C", **brand())]):
        assert shown(values) == NOTHING


def test_privacy_hides_everything(shown, carrier):
    values, asserted = [carrier.identity(**brand())], f"{PAI}: {ADDRESS}"
    for line in ("Privacy: id", "privacy : USER", "Privacy: critical;\r\n header",
                 "Privacy: none\r\nPrivacy: history, id",
                 f"Remote-Party-ID: {ADDRESS};privacy=name"):
        assert shown(values, line) == NOTHING, line
    for sender in ("<sip:anonymous@anonymous.invalid>", "<sip:Restricted@example.test>",
                   f'"Anonymous" {ADDRESS}'):
        assert shown(values, asserted, From=f"{sender};tag=1") == NOTHING, sender
    for line in ("Privacy: none", "Privacy: history", f"Remote-Party-ID: {ADDRESS};privacy=off"):
        assert shown(values, line) == BRAND, line


def test_another_display_name_is_never_called_verified(shown, carrier):
    values = [carrier.identity(**brand())]
    for name in (NAME, quoted(NAME), '"Acme\\ Bank"', '""'):
        assert shown(values, From=f"{name} {ADDRESS};tag=1") == BRAND, name
    unvouched = quoted(NAME), [link_line(), reason_line(verified=False)]
    for name in ('"Your Bank"', NAME.upper(), '"Acme"', '"Acme Bank Fraud"'):
        assert shown(values, From=f"{name} {ADDRESS};tag=1") == unvouched, name
        assert shown(values, f"{PAI}: {ADDRESS}, {name} <tel:+{CALLER}>") == unvouched, name
        for field in OTHER_FIELDS:
            assert shown(values, f"{field}: {name} {ADDRESS}") == unvouched, (field, name)
    assert shown([carrier.identity(crn="Hi")], From=f"Tax {ADDRESS};tag=1") == (
        None, [reason_line("Hi", verified=False)])


def test_settings_choose_whose_brands_are_shown(shown, carrier, authority, repository):
    unlisted, partner, stranger = (
        Carrier(authority, repository, name="Zorin", tn_auth=pki.tn_auth_list(pki.spc_entry(spc)))
        for spc in (UNLISTED, PARTNER, STRANGER))
    assert shown([unlisted.identity(**brand())]) == NOTHING
    assert shown([unlisted.identity(), rich.identity(unlisted, **brand())]) == NOTHING
    for more in ({}, {"iss": "Zorin"}):
        assert shown([carrier.identity(), rich.identity(stranger, **brand(**more))]) == NOTHING
        assert shown([carrier.identity(), rich.identity(partner, **brand(**more))]) == BRAND
    assert shown([stranger.identity(), rich.identity(stranger, **brand(iss="Zorin"))]) == NOTHING
    for spc, expected in ((pki.SPC, NOTHING), (PARTNER, BRAND)):
        enterprise = delegate(authority, repository, parent=authority.delegator(spc))
        assert shown([carrier.identity(), rich.identity(enterprise, **brand())]) == expected
    both = [rich.identity(partner, **brand("Other")), carrier.identity(rcd={"nam": NAME})]
    assert shown(both) == (quoted(NAME), [NAME_LINE])


def test_text_stays_text_and_the_answer_small(shown, carrier):
    for text in TEXTS:
        assert shown([carrier.identity(**brand(text, crn=text))]) == (
            quoted(text), [NAME_LINE, link_line(), reason_line(text)])
    long = "\u682a" * 170
    assert shown([carrier.identity(**brand(long, crn=long))]) == (
        quoted(long), [NAME_LINE, link_line()])
    huge = {"nam": '"' * 512, "icn": ICON + "x" * 900, "jcd": card(["note", {}, "text", "x" * 900])}
    assert shown([carrier.identity(**brand(rcd=huge))]) == (None, [NAME_LINE, reason_line()])


def test_kamailio_removes_their_marks_and_writes_ours(tmp_path, shared, carrier):
    def send(proxy, receiver, *lines, sender=ADDRESS, **claims):
        message = receiver.receive(caller.request(
            proxy, f"Identity: {carrier.identity(**claims)}", *lines,
            caller=f"From: {sender};tag=1"))
        if receiver is callee:
            callee.reply(message, 100)
        return message

    with kamailio.Network(tmp_path) as network:
        caller, callee = network.phones()
        terminating, redirecting = (network.proxy(role, shared.address)
                                    for role in ("terminating.cfg", "redirect.cfg"))
        invite = send(terminating, callee, FORGED, "call-info : <data:> ;\r\n VERIFIED = true;a=b",
                      'Call-Info: <data:>;ver;verified="x"ified=true',
                      "Call-Info: <cid:1>;purpose=x")
        assert not re.search(b"(?i)verified", invite.data) and invite["From"] == f"{MARKED};tag=1"
        assert {"<https://forged.invalid/a>;purpose=icon, <data:>;purpose=jcard",
                "<cid:1>;purpose=x"} <= set(invite.all("Call-Info"))

        for text in TEXTS:
            invite = send(terminating, callee, **brand(text))
            assert invite["From"] == f"{quoted(text)} {MARKED};tag=1"
            assert invite.all("Call-Info") == BRAND_LINES

        asserted = f'{PAI}: "a, \\" <b>" <sip:alice@h>, Your Bank <tel:+{CALLER}>'
        named = f'"{NAME}" <sip:alice@h>,<tel:+{CALLER};verstat={sip.PASSED}>'
        unvouched = [link_line(), reason_line(verified=False)]
        invite = send(terminating, callee, asserted, sender=f"Tax Office {ADDRESS}", **brand())
        assert (invite["From"], invite[PAI]) == (f'"{NAME}" {ADDRESS};tag=1', named)
        assert invite.all("Call-Info") == [*unvouched, NAME_LINE]
        others = [f'{field}: "Tax Office" {ADDRESS};screen=yes' for field in OTHER_FIELDS]
        invite = send(terminating, callee, *others, **brand())
        assert invite.all(*OTHER_FIELDS) == [f'"{NAME}" {ADDRESS};screen=yes'] * 2
        assert invite.all("Call-Info") == [*unvouched, NAME_LINE]
        invite = send(terminating, callee, "Privacy: id", sender=f"Tax {ADDRESS}", **brand())
        assert (invite["From"], invite.all("Call-Info")) == (f"Tax {MARKED};tag=1", [])

        response = send(redirecting, caller, FORGED, **brand())
        assert (response[PAI], response.all("Call-Info")) == (f'"{NAME}" {MARKED}', BRAND_LINES)
        response = send(redirecting, caller, asserted, **brand())
        assert (response[PAI], response.all("Call-Info")) == (named, unvouched)
