"""How a call is put to the ATIS, 3GPP and SIP routes, and how their answers are read."""

from email.utils import formatdate
from typing import Any

from benchmark.calls import Call, compact_json


class Atis:
    name = "atis"
    prefix = "/stir/v1"
    content_type = "application/json"
    identity_member = "identity"

    def signing(self, call: Call) -> tuple[str, str]:
        """The path and the body."""
        return f"{self.prefix}/signing", compact_json({"signingRequest": call.claims()})

    def verification(self, call: Call, identity: str) -> tuple[str, str]:
        request = call.signalled() | {self.identity_member: identity}
        return f"{self.prefix}/verification", compact_json({"verificationRequest": request})

    def identity(self, answer: Any) -> str:
        return str(answer["signingResponse"][self.identity_member])

    def verdict(self, answer: Any) -> str:
        """The verstat and the cause."""
        response = answer["verificationResponse"]
        return f"{response['verstat']} {response.get('cause')}"


class ThreeGpp(Atis):
    name = "3gpp"
    identity_member = "identityHeader"

    def verdict(self, answer: Any) -> str:
        response = answer["verificationResponse"]
        [result] = response["verifyResults"]
        return f"{response['verstatValue']} {result['verifyResult'].get('cause')}"


def invite(call: Call, *fields: str) -> str:
    caller, callee = (f"sip:+{each}@example.test;user=phone" for each in (call.orig, call.dest))
    return "\r\n".join([
        f"INVITE {callee} SIP/2.0", "Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK776;rport",
        f"From: <{caller}>;tag=1", f"To: <{callee}>", f"Call-ID: {call.origid}", "CSeq: 1 INVITE",
        f"Date: {formatdate(call.iat, usegmt=True)}", *fields, "Content-Length: 0", "", ""])


class Sip(Atis):
    name = "sip"
    prefix = "/stir/v1/sip"
    content_type = "message/sip"

    def signing(self, call: Call) -> tuple[str, str]:
        return f"{self.prefix}/signing?attest={call.attest}&origid={call.origid}", invite(call)

    def verification(self, call: Call, identity: str) -> tuple[str, str]:
        return f"{self.prefix}/verification", invite(call, f"Identity: {identity}")

    def identity(self, answer: Any) -> str:
        [field] = answer["sipSigningResponse"]["headers"]
        return str(field.removeprefix("Identity: "))

    def verdict(self, answer: Any) -> str:
        response = answer["sipVerificationResponse"]
        [result] = response["results"]
        return f"{response['verstat']} {result['cause']}"


DIALECTS = (Atis(), ThreeGpp(), Sip())
