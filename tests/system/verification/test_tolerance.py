"""What carriers really send gets the verdict of the clean form, cold and cached."""

import json

import pytest
from cryptography.hazmat.primitives import hashes

from harness import atis, pki
from harness.atis import ABSENT, CALLEE, CALLER, assert_failed, assert_passed
from harness.carrier import Carrier
from harness.passport import Passport, canonical
from harness.repository import raw, reply
from harness.wait import now


def assert_passes(server, identity, **request):
    for _ in ("cold", "cached"):
        assert_passed(server.verify(identity, **request))


def assert_fails(server, identity, case, cause, **request):
    for _ in ("cold", "cached"):
        assert_failed(server.verify(identity, **request), case, cause)


@pytest.mark.parametrize("parameters", [
    ';info=<{}>;alg=ES256;ppt="shaken"',
    ";ppt=shaken;alg=ES256;info=<{}>",
    ";INFO=<{}>;Alg=ES256;PPT=shaken",
    " ; info = <{}> ;\talg = ES256 ; ppt = shaken ",
    "\r\n ;info=<{}>\r\n\t;alg=ES256;\r\n ppt=shaken",
    ';flag;info=<{}>;note="a;ppt=div";alg=ES256;ppt=shaken;',
])
def test_identity_parameters(shared, carrier, parameters):
    token = carrier.passport()
    assert_passes(shared, f"{token}{parameters.format(carrier.x5u)}")
    carrier.key = pki.new_key()
    assert_fails(shared, f"{carrier.passport()}{parameters.format(carrier.x5u)}", "E18",
                 "bad-signature")


SPELLINGS = {
    "unsorted": lambda value: json.dumps(dict(reversed(value.items())), separators=",:").encode(),
    "spaced": lambda value: json.dumps(value, indent=2).encode() + b"\n",
    "escaped-slashes": lambda value: canonical(value).replace(b"/", rb"\/"),
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_signature_covers_the_json_as_received(shared, carrier, spell):
    header, claims = carrier.header(), atis.claims()
    assert_passes(shared, carrier.wrap(carrier.passport(spell(header), spell(claims))))
    respelled = Passport(spell(header), spell(claims), carrier.passport(header, claims).signature)
    assert_fails(shared, carrier.wrap(respelled), "E18", "bad-signature")


@pytest.mark.parametrize("claims", [
    {"orig": {"tn": f"+{CALLER}"}, "dest": {"tn": [f"+{CALLEE}"]}},
    {"dest": {"tn": CALLEE}},
    {"origid": "not a UUID"},
])
def test_claims_as_in_published_examples(shared, carrier, claims):
    assert_passes(shared, carrier.identity(**claims))


def test_iat_as_text_is_still_judged(shared, carrier):
    assert_passes(shared, carrier.identity(iat=str(now())))
    assert_fails(shared, carrier.identity(iat=str(now() - 600)), "E15", "stale")


def test_number_of_16_digits(shared, carrier):
    ported = {"tn": ["3310200612345678"]}
    assert_passes(shared, carrier.identity(dest=ported), to=ported)
    assert_fails(shared, carrier.identity(dest=ported), "E16", "dest-mismatch",
                 to={"tn": ["3310200612345679"]})


def test_digits_after_a_semicolon_never_join_a_number(shared, carrier):
    assert_passes(shared, carrier.identity(), from_={"tn": f"+{CALLER};tgrp=12;trunk-context=34"},
                  to={"tn": [f"{CALLEE};npdi;rn=5"]})
    assert_fails(shared, carrier.identity(), "E16", "orig-mismatch",
                 from_={"tn": f"{CALLER[:-2]};{CALLER[-2:]}"})


def test_unknown_crit_is_refused(shared, carrier):
    token = carrier.passport(carrier.header(crit=["extra"], extra=1))
    assert_fails(shared, carrier.wrap(token), "E4", "unsupported-crit")


def chunked_twice(body):
    return raw(b"HTTP/1.1 200 OK\r\n" + b"Transfer-Encoding: chunked\r\n" * 2
               + b"\r\n%x\r\n%s\r\n0\r\n\r\n" % (len(body), body))


BODIES = {
    "html-type": lambda chain: reply(pki.pem(*chain), headers={"Content-Type": "text/html"}),
    "crlf": lambda chain: pki.pem(*chain).replace(b"\n", b"\r\n"),
    "cr": lambda chain: pki.pem(*chain).replace(b"\n", b"\r"),
    "bom": lambda chain: b"\xef\xbb\xbf" + pki.pem(*chain),
    "text-around": lambda chain: b"".join(b"0 s:CN=x\n%sthe end\n" % pki.pem(c) for c in chain),
    "joined-without-line-ends": lambda chain: b"".join(pki.pem(each).strip() for each in chain),
    "der": lambda chain: pki.der(*chain),
    "repeated": lambda chain: pki.pem(*chain, *chain),
    "chunked-twice": lambda chain: chunked_twice(pki.pem(*chain)),
}


@pytest.mark.parametrize("body", BODIES.values(), ids=BODIES)
def test_x5u_body(shared, carrier, repository, body):
    stranger = Carrier(pki.Authority(pki.Authority()), repository)
    for each in (carrier, stranger):
        each.publish(body(each.chain))
    assert_passes(shared, carrier.identity())
    assert_fails(shared, stranger.identity(), "E17", "untrusted")


def test_leaf_alone_with_intermediates_configured(lab, authority, carrier, repository):
    unlisted = pki.Authority(pki.Authority())
    (lab.directory / "pool.pem").write_bytes(
        pki.pem(authority.certificate, unlisted.certificate, unlisted.root))
    lab.config["trust"]["intermediates"] = "pool.pem"
    server, stranger = lab.serve(), Carrier(unlisted, repository)
    for each in (carrier, stranger):
        each.publish(pki.der(each.chain[0]))
    assert_passes(server, carrier.identity())
    assert_fails(server, stranger.identity(), "E17", "untrusted")


def test_sha1_on_a_path_is_not_tolerated(shared, authority, repository):
    for weak in (Carrier(authority, repository, digest=hashes.SHA1),
                 Carrier(pki.Authority(authority, digest=hashes.SHA1), repository)):
        assert_fails(shared, weak.identity(), "E17", "untrusted")
    assert_passes(shared, Carrier(authority, repository, digest=hashes.SHA384).identity())


def test_ignore_time_judges_iat_by_our_clock(lab, carrier):
    lab.config["verify"] = {"ignore-time": True}
    server = lab.serve()
    for time in (now() + 7200, ABSENT):
        assert_passes(server, carrier.identity(), time=time)
    assert_fails(server, carrier.identity(iat=now() - 7200), "E15", "stale", time=now() - 7200)


def test_country_code_is_added_only_to_national_numbers_of_the_signalling(lab, carrier):
    lab.config["numbers"] = {"country-code": "1"}
    server, national = lab.serve(), {"tn": CALLER[1:]}
    assert_passes(server, carrier.identity(), from_=national, to={"tn": [CALLEE[1:]]})
    assert_passes(server, carrier.identity())
    assert_fails(server, carrier.identity(), "E16", "orig-mismatch", from_={"tn": f"+{CALLER[1:]}"})
    assert_fails(server, carrier.identity(orig=national), "E16", "orig-mismatch")


def test_trunk_prefix_is_dropped(lab, carrier):
    lab.config["numbers"] = {"country-code": "33", "trunk-prefix": "0", "national-lengths": [9]}
    assert_passes(lab.serve(), carrier.identity(orig={"tn": "33612345678"}),
                  from_={"tn": "0612345678"})


def test_claims_are_reported_only_for_a_pass(lab, carrier):
    lab.config["verify"] = {"report-claims": True}
    server = lab.serve()
    for _ in ("cold", "cached"):
        assert server.verify(carrier.identity(attest="B")).json["verificationResponse"] == {
            "verstat": "TN-Validation-Passed", "attest": "B", "origid": atis.ORIGID, "spc": pki.SPC}
    carrier.key = pki.new_key()
    assert_fails(server, carrier.identity(), "E18", "bad-signature")
