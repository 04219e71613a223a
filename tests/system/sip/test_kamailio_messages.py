"""What the shipped Kamailio configurations make of odd messages and unwelcome senders."""

import pytest

from harness import kamailio
from harness.atis import CALLER, ORIGID
from harness.kamailio import TARGET, Phone
from harness.passport import Passport
from harness.programs import run

NUMBER = f"+{CALLER}"
OURS = ";verstat=TN-Validation-Passed"
PAI = "P-Asserted-Identity"
MARKS = "P-Attestation-Indicator", "P-Origination-Id", "Attestation-Info", "Origination-Id"
FORGED_MARKS = [form for name in MARKS for form in (
    f"{name}: A", f"{name.upper()} \t: A", f"{name.lower()}:\r\n forged", f"{name}:")]
BLOCKED_CALLER, LISTED_CALLER = "12155550666", "12155550667"
REDRESS = "https://stir.example/blocked"
NETWORK_BLOCKED = f'SIP;cause=603;text="v=analytics1;url={REDRESS}";location=RLN'


@pytest.fixture(scope="module")
def api(shared_lab):
    shared_lab.config["treatment"] = {"redress": REDRESS, "rules": [
        {"name": "unwelcome", "from": [BLOCKED_CALLER], "action": "reject"}]}
    shared_lab.config["do-not-originate"] = {"numbers": [LISTED_CALLER]}
    trunks = {"3gpp": {"marks": "3gpp"}, "suffix": {"marks": "suffix"},
              "gateway": {"max_attest": "C", "verify": False},
              "transit": {"signed_calls": "skip"}, "no-numbers": {"numbers": []}}
    return kamailio.serve(shared_lab, kamailio.client(), *(
        kamailio.client(name, trunk=name, **each) for name, each in trunks.items())).address


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with kamailio.Network(tmp_path_factory.mktemp("network")) as network:
        yield network


@pytest.fixture(scope="module")
def phones(network):
    return network.phones()


@pytest.fixture(scope="module")
def proxies(network, api):
    """Each role, open to the caller alone. Subject names the trunk."""
    defines = {"PEERS": f'"{network.caller[0]}/32"', "TRUNK": "$hdr(Subject)"}
    return {role: network.proxy(f"{role}.cfg", api, **defines)
            for role in ("originating", "forwarding", "terminating", "redirect")} | {
        "signing-redirect": network.proxy("redirect.cfg", api, WITH_SIGNING="", **defines)}


@pytest.fixture
def relayed(phones, proxies):
    """Sends a request to a role, and returns it as the callee got it."""
    def relayed(role, *headers, **options):
        caller, callee = phones
        request = callee.receive(caller.request(proxies[role], *headers, **options))
        callee.reply(request, 100)
        return request

    return relayed


@pytest.fixture
def answered(phones, proxies):
    """Sends a request to a role, and returns the response."""
    def answered(role, *headers, sender=phones[0], **options):
        return sender.receive(sender.request(proxies[role], *headers, **options))

    return answered


@pytest.mark.parametrize("sent, expected", [
    ("<sip:{n};verstat=X@h>", "<sip:{n}{ours}@h>"),
    ("<sip:{n}@h;VerStat=X;user=phone>", "<sip:{n}{ours}@h;user=phone>"),
    ("<sip:{n}@h>;verstat=X", "<sip:{n}{ours}@h>"),
    ('<sip:{n}@h> ;\r\n verstat = "X;Y"', "<sip:{n}{ours}@h> "),
    ("<sip:{n};verstat=X;cpc=a;VERSTAT@h;verstat=X>;verstat=X", "<sip:{n}{ours};cpc=a@h>"),
    ("<sip:{n}%3B%76er%53tat%3DX@h>", "<sip:{n}{ours}@h>"),
    ("<tel:{n};verstat=X>", "<tel:{n}{ours}>"),
    ("sip:{n}@h;verstat=X", "<sip:{n}{ours}@h>"),
    ("tel:{n}", "<tel:{n}{ours}>"),
    ('"Silverstate $fU" <sips:{n}@h>', '"Silverstate $fU" <sips:{n}{ours}@h>'),
    (r'"\", <tel:911>;verstat=X" <tel:{n}>', r'"\", <tel:911>" <tel:{n}{ours}>'),
])
@pytest.mark.parametrize("name", ["From", "f", PAI, "p-asserted-identity "])
def test_their_verstat_gives_way_to_ours(relayed, carrier, name, sent, expected):
    header, identity = f"{name}: {sent.format(n=NUMBER)}", f"Identity: {carrier.identity()}"
    if name in ("From", "f"):
        invite, tag = relayed("terminating", identity, caller=header + ";tag=1"), ";tag=1"
    else:
        invite, tag = relayed("terminating", identity, header), ""
    assert invite[name.strip()] == (expected.format(n=NUMBER, ours=OURS) + tag).strip()
    assert len(invite.verstats) == 1


@pytest.mark.parametrize("values", [
    ["<sip:{n}{v}@h>, <tel:{n}{v}>"],
    ["<sip:{n}{v}@h>", "<tel:{n}{v}>"],
    ['"a, <tel:911>" <sip:alice@h>, <tel:{n}{v}>'],
    ["<tel:{n}{v}>, <sip:911>"],
])
def test_only_the_verified_number_is_marked(relayed, carrier, values):
    invite = relayed("terminating", f"Identity: {carrier.identity()}",
                     *(f"{PAI}: " + each.format(n=NUMBER, v=";verstat=X") for each in values),
                     f"Remote-Party-ID: <tel:911{OURS}>", f"P-Preferred-Identity: <tel:911{OURS}>",
                     caller=f"From: <sip:911{OURS}@h>;tag=1")
    assert invite.all(PAI) == [each.format(n=NUMBER, v=OURS) for each in values]
    assert invite["From"] == "<sip:911@h>;tag=1"
    assert invite.all("Remote-Party-ID", "P-Preferred-Identity") == ["<tel:911>"] * 2


@pytest.mark.parametrize("role", ["originating", "forwarding", "terminating"])
def test_their_marks_are_removed(relayed, role):
    invite = relayed(role, *FORGED_MARKS, "X-Origination-Id: kept")
    assert invite.all(*MARKS) == [] and b"forged" not in invite.data
    assert invite["X-Origination-Id"] == "kept"


@pytest.mark.parametrize("role", ["terminating", "redirect"])
def test_our_marks_give_the_level_of_a_pass(relayed, answered, carrier, role):
    send = answered if role == "redirect" else relayed
    identity = f"Identity: {carrier.identity(attest='C')}"
    assert send(role, identity, "Subject: 3gpp", *FORGED_MARKS).all(*MARKS) == ["C", ORIGID]
    assert send(role, "Subject: 3gpp", *FORGED_MARKS).all(*MARKS) == []
    suffixed = send(role, identity, "Subject: suffix", f"{PAI}: <tel:{NUMBER}{OURS}-B>")
    assert (suffixed[PAI], suffixed.all(*MARKS)) == (f"<tel:{NUMBER}{OURS}-C>", [])


def level(message):
    return Passport.parse(message["Identity"]).payload["attest"]


def test_level_follows_the_trunk_that_the_operator_chose(network, api, phones, relayed, answered):
    assert level(relayed("originating", "Subject: gateway")) == "C"
    assert level(answered("signing-redirect", "Subject: gateway")) == "C"
    for odd in ("gateway\r\n x", "a|b", "x" * 300):
        assert level(relayed("originating", f"Subject: {odd}")) == "A"

    caller, callee = phones
    claim = f"From: <sip:{NUMBER}@h;otg=gateway>;tag=1"
    assert level(relayed("originating", caller=claim)) == "A"
    for defines, expected in (({}, "A"), ({"WITH_MESSAGE_TRUNK": ""}, "C")):
        proxy = network.proxy("originating.cfg", api, **defines)
        invite = callee.receive(caller.request(proxy, "X-Trunk: gateway", caller=claim))
        callee.reply(invite, 100)
        assert level(invite) == expected


def test_skipped_call_goes_on_as_it_came(phones, relayed, answered, carrier):
    identity, reason = carrier.identity(), "STIR ;cause=438"
    headers = f"Identity: {identity}", "Subject: transit"
    assert len(relayed("originating", headers[0]).all("Identity")) == 2
    invite = relayed("originating", *headers)
    assert (invite["Identity"], invite.all("Date")) == (identity, [])
    phones[1].reply(invite, 183, f"Reason: {reason}")
    assert phones[0].receive(invite["Call-ID"])["Reason"] == reason

    response = answered("signing-redirect", *headers)
    assert (response.status, response.all("Identity", "Date")) == (302, [])


def test_rejection_by_a_rule_goes_upstream_whole(answered):
    options = {"caller": f"From: <tel:+{BLOCKED_CALLER}>;tag=1"}
    for response in (answered("terminating", **options), answered("redirect", **options)):
        assert response.lines[0] == "SIP/2.0 603 Network Blocked"
        assert response["Reason"] == NETWORK_BLOCKED


@pytest.mark.parametrize("role", ["originating", "forwarding", "signing-redirect", "terminating",
                                  "redirect"])
def test_listed_caller_is_declined(answered, carrier, role):
    signed = f"Identity: {carrier.identity(orig={'tn': LISTED_CALLER})}"
    for headers in ([], [signed], [signed, "Subject: transit"], ["Subject: gateway"]):
        response = answered(role, *headers, caller=f"From: <tel:+{LISTED_CALLER}>;tag=1")
        assert response.lines[0] == "SIP/2.0 603 Decline"
        assert response["Reason"] == 'SIP;cause=603;text="do-not-originate"'


def test_any_other_refusal_to_sign_lets_the_call_go_on(relayed, answered):
    emergency = {"caller": f"From: <tel:+{LISTED_CALLER}>;tag=1", "target": "sip:911@h"}
    for headers, options in ((["Subject: no-numbers"], {}), ([], emergency)):
        for role in ("originating", "forwarding"):
            assert relayed(role, *headers, **options).all("Identity") == []
        response = answered("signing-redirect", *headers, **options)
        assert (response.status, response.all("Identity")) == (302, [])


def test_request_that_stirvault_refuses_does_not_inherit_a_verdict(relayed, carrier):
    identity = f"Identity: {carrier.identity()}"
    assert relayed("terminating", identity, "Subject: 3gpp").verstats == ["TN-Validation-Passed"]
    refused = relayed("terminating", identity, "Subject: gateway", f"{PAI}: <tel:{NUMBER}{OURS}>")
    assert refused.verstats == refused.all(*MARKS) == []


@pytest.mark.parametrize("header", [
    f'{PAI}: "\0" <tel:{NUMBER}{OURS}>',
    f"Subject: a\r{PAI}: <tel:{NUMBER}{OURS}>",
    f'{PAI}: <tel:{NUMBER}>;ver;verstat="X"stat=TN-Validation-Passed',
], ids=["nul", "lone-cr", "nested"])
def test_hidden_verstat_is_refused(answered, header):
    assert answered("terminating", header).status == 400


def test_request_uri_cannot_add_a_contact(answered):
    assert answered("redirect", target=f"{TARGET}>,<sip:911").status == 400


def test_long_request_is_signed(relayed):
    invite = relayed("originating", "Content-Type: application/octet-stream", body=bytes(40000))
    assert invite["Identity"] and invite.body == bytes(40000)


def test_unsigned_call_is_forwarded_unsigned(relayed):
    assert relayed("forwarding", target="sip:+12355550177@h").all("Identity") == []


def test_call_that_kept_its_target_still_passes_after_the_forwarder(phones, relayed, carrier):
    identities = relayed("forwarding", f"Identity: {carrier.identity()}").all("Identity")
    invite = relayed("terminating", *(f"Identity: {each}" for each in identities))
    assert invite.verstats == ["TN-Validation-Passed"]
    phones[1].reply(invite, 180)
    assert phones[0].receive(invite["Call-ID"]).all("Reason") == []


def test_cancel_follows_an_invite_whose_from_was_marked(phones, proxies, relayed):
    caller, callee = phones
    invite = relayed("terminating")
    assert invite.verstats == ["No-TN-Validation"]
    call_id = caller.request(proxies["terminating"], method="CANCEL", call_id=invite["Call-ID"])
    cancel = callee.receive(call_id)
    assert (cancel["CSeq"], cancel["From"]) == ("1 CANCEL", invite["From"])


def test_other_reasons_survive_the_removal_of_ours(phones, relayed):
    caller, callee = phones
    invite = relayed("originating")
    ours = f'STIR ;cause=438 ;ppi="{invite["Identity"].partition(";")[0]}"'
    theirs = r'STIR ;cause=436 ;text="\"], $ru \\" ;ppi="..c2ln"'
    callee.reply(invite, 183, "Reason: SIP ;cause=200", f"reason: Q.850 ;cause=16, {ours}",
                 f"Reason: {theirs}", "Reason: STIR\r\n ;cause=437")
    *whole, folded = caller.receive(invite["Call-ID"]).all("Reason")
    assert whole == ["SIP ;cause=200", "Q.850 ;cause=16", theirs]
    assert folded.split() == ["STIR", ";cause=437"]


def test_no_stir_reason_goes_upstream_unless_stirvault_clears_it(phones, relayed):
    caller, callee = phones
    invite = relayed("originating")
    too_many = ["Reason: STIR ;cause=438"] * 65
    callee.reply(invite, 603, f"Reason: {NETWORK_BLOCKED}", *too_many)
    response = caller.receive(invite["Call-ID"])
    assert (response.lines[0], response["Reason"]) == ("SIP/2.0 603 Status", NETWORK_BLOCKED)


def test_requests_within_a_dialog_pass_both_ways_without_a_verstat(phones, proxies, relayed):
    caller, callee = phones
    headers = ["Route: " + relayed("terminating")["Record-Route"],
               f"{PAI}: <tel:{NUMBER}{OURS}>", *FORGED_MARKS]
    # A peer's request goes to the next hop, whatever its Request-URI says.
    back = "sip:%s:%d" % caller.address
    onward = relayed("terminating", *headers, target=back, to="<sip:b@h>;tag=callee")
    backward = caller.receive(callee.request(proxies["terminating"], *headers, target=back,
                                             caller="From: <sip:b@h>;tag=callee",
                                             to="<sip:a@h>;tag=caller"))
    assert onward[PAI] == backward[PAI] == f"<tel:{NUMBER}>"
    assert onward.all(*MARKS) == backward.all(*MARKS) == []


@pytest.mark.parametrize("role", ["originating", "forwarding", "terminating", "redirect"])
def test_only_peers_are_served(phones, proxies, answered, role):
    ping = {"method": "OPTIONS", "target": "sip:%s:%d" % proxies[role].address}
    assert answered(role, **ping).status == 200
    with Phone() as stranger:
        for options in ({}, ping, {"to": f"<{TARGET}>;tag=callee"}):
            assert answered(role, sender=stranger, **options).status == 403
    assert answered(role, sender=phones[1]).status == 403


@pytest.mark.parametrize("defines", [
    {"LISTEN": None}, {"PEERS": None}, {"STIRVAULT_URL": None}, {"STIRVAULT_SECRET": None},
    {"NEXT_HOP": None}, {"TRUNK": "$si", "WITH_MESSAGE_TRUNK": ""}], ids="+".join)
def test_signer_does_not_start_with_missing_or_clashing_defines(network, api, defines):
    file = network.configure("originating.cfg", api, kamailio.free_address(), **defines)
    refusal = run(kamailio.KAMAILIO, "-c", "-E", "-f", file, status=255).stderr
    assert "parse error in config file" in refusal
