"""div and rph PASSporTs, and one call put to the 3GPP route, the SIP route and `inspect`."""

import json
import tempfile
from dataclasses import dataclass, replace

from . import atis, sip
from .atis import ABSENT, CALLEE, CALLER
from .passport import Passport


def claims(**changes):
    """The claims that every type has."""
    return atis.claims(**{"attest": ABSENT, "origid": ABSENT} | changes)


def div_claims(old, new, **changes):
    return claims(**{"div": {"tn": old}, "dest": {"tn": [new]}} | changes)


def rph_claims(*priorities, **changes):
    return claims(**{"rph": {"auth": list(priorities)}} | changes)


def identity(carrier, ppt, payload):
    token = carrier.passport(carrier.header(ppt=ppt), payload)
    return f'{token};info=<{carrier.x5u}>;alg=ES256;ppt="{ppt}"'


def div(carrier, old, new, **changes):
    return identity(carrier, "div", div_claims(old, new, **changes))


def rph(carrier, *priorities, **changes):
    return identity(carrier, "rph", rph_claims(*priorities, **changes))


def forged(value):
    """The same Identity value with a signature that nobody made."""
    token = replace(Passport.parse(value), signature=b"\1" * 64)
    return f"{token};{value.partition(';')[2]}"


def signing(api, ppt, members):
    return api.post(atis.SIGNING, {"signingRequest": atis.changed(members, {"ppt": ppt})})


def signed(response):
    """The Identity value of a successful signing in the 3GPP dialect."""
    assert response.status == 200, response
    return response.json["signingResponse"]["identityHeader"]


def verification(api, **changes):
    """The response to a 3GPP request about a call from CALLER to CALLEE."""
    request = atis.verification_request(ABSENT, **{"to": {"tn": CALLEE}} | changes)
    return api.post(atis.VERIFICATION, request)


def assert_error(response, status, *words):
    assert response.status == status and list(response.json) == ["error"], response
    assert all(word in response.json["error"] for word in words), response


@dataclass
class Call:
    """`to` and `target`, the Request-URI, are numbers or URIs. `lines` are other header fields."""

    identities: list
    target: str = CALLEE
    to: str = CALLEE
    lines: tuple = ()

    def as_sip(self):
        target, to = (each if ":" in each else sip.uri(each) for each in (self.target, self.to))
        return sip.request(*self.lines, identities=self.identities, target=target, To=f"<{to}>")

    def ask_3gpp(self, api):
        dest, to = ({"uri" if ":" in each else "tn": each} for each in (self.target, self.to))
        response = verification(api, from_={"tn": CALLER}, to=to, dest=dest,
                                identityHeader=(self.identities or [None])[0],
                                identityHeaders=self.identities[1:], protectedHeaders=self.lines)
        assert response.status == 200, response
        return response.json["verificationResponse"]

    def inspect(self, lab, status):
        with tempfile.NamedTemporaryFile(dir=lab.directory) as file:
            file.write(self.as_sip())
            file.flush()
            return json.loads(lab.run("inspect", "--json", file.name, status=status).stdout)

    def judge(self, api):
        """What both routes must agree on. `api` speaks the 3GPP dialect."""
        answer, other = self.ask_3gpp(api), sip.verify(api, self.as_sip())
        results = [each["verifyResult"] for each in answer["verifyResults"]]
        verdict = Verdict(answer["verstatValue"], answer.get("verstatPriority"),
                          [each.get("cause") for each in results],
                          [each["verstatValue"] for each in answer.get("divResult", [])], results)
        assert [each["status"] == "pass" for each in results] == [not c for c in verdict.causes]
        assert sip.outcome(other) == verdict.outcome
        assert other.get("verstatPriority") == verdict.priority
        return verdict


@dataclass
class Verdict:
    verstat: str
    priority: str
    causes: list
    links: list
    results: list

    @property
    def outcome(self):
        return self.verstat, *self.causes
