"""SIP requests, and the routes that take them."""

import base64
from email.utils import formatdate
from urllib.parse import urlencode

from . import atis
from .atis import CALLEE, CALLER

SIGNING = "/stir/v1/sip/signing"
VERIFICATION = "/stir/v1/sip/verification"
REASONS = "/stir/v1/sip/reasons"

PASSED, FAILED, UNVERIFIED = "TN-Validation-Passed", "TN-Validation-Failed", "No-TN-Validation"


def uri(number):
    return f"sip:+{number}@example.test;user=phone"


def date(second):
    return formatdate(second, usegmt=True)


def request(*lines, identities=(), target=uri(CALLEE), method="INVITE", body=b"", **changes):
    """The bytes of a request from CALLER to CALLEE, with no Date.

    `changes` are header fields, as in `From=...` or `Content_Type=...`; ABSENT removes one. After
    them come `lines`, as they are, and an Identity field for each of `identities`.
    """
    fields = atis.changed({
        "Via": "SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK776", "Max-Forwards": 70,
        "From": f"<{uri(CALLER)}>;tag=1928", "To": f"<{uri(CALLEE)}>", "Call-ID": "a84b4c76e667",
        "CSeq": f"1 {method}", "Content-Type": "application/sdp" if body else atis.ABSENT,
        "Content-Length": len(body),
    }, {name.replace("_", "-"): value for name, value in changes.items()})
    head = [f"{method} {target} SIP/2.0", *(f"{name}: {value}" for name, value in fields.items()),
            *lines, *(f"Identity: {each}" for each in identities)]
    return "\r\n".join([*head, "", ""]).encode() + body


def sdp(*fingerprints):
    """An offer with a stream for each "ALGORITHM HEX:HEX:..."."""
    lines = ["v=0", "o=- 1 1 IN IP4 192.0.2.1", "s=-", "c=IN IP4 192.0.2.1", "t=0 0"]
    for each in fingerprints:
        lines += ["m=audio 49170 UDP/TLS/RTP/SAVP 0", f"a=fingerprint:{each}"]
    return "\r\n".join([*lines, ""]).encode()


def post(api, path, message, *, encoded=False, headers=None, **query):
    """The response to a message sent as message/sip or, if `encoded`, in messageBase64."""
    path += f"?{urlencode(query)}" if query else ""
    if encoded:
        return api.post(path, {"messageBase64": base64.b64encode(message).decode()}, headers)
    return api.post(path, message, {"Content-Type": "message/sip"} | (headers or {}))


def sign(api, message, **options):
    """The header fields to add, by name. Options are those of `post`, the query included."""
    response = post(api, SIGNING, message, **options)
    assert response.status == 200, response
    lines = response.json["sipSigningResponse"]["headers"]
    fields = dict(line.split(": ", 1) for line in lines)
    assert len(fields) == len(lines)
    return fields


def verify(api, message, **options):
    """The sipVerificationResponse."""
    response = post(api, VERIFICATION, message, **options)
    assert response.status == 200, response
    return response.json["sipVerificationResponse"]


def outcome(answer):
    """The verstat, and then each Identity value's cause, which is None for a pass."""
    return answer["verstat"], *(each["cause"] for each in answer["results"])


def base_passport(carrier, **changes):
    """That carrier's base PASSporT, with those changes to the usual claims."""
    claims = atis.claims(**{"attest": atis.ABSENT, "origid": atis.ABSENT} | changes)
    return carrier.passport(carrier.header(ppt=atis.ABSENT), claims)


def base_identity(carrier, compact=False, **changes):
    token = str(base_passport(carrier, **changes))
    token = ".." + token.rpartition(".")[2] if compact else token
    return f"{token};info=<{carrier.x5u}>;alg=ES256"


def range_entry(start, count):
    """A TNAuthList's entry for that many numbers, to go with those of `pki`."""
    fields = bytes([0x16, len(start)]) + start.encode() + bytes([0x02, 1, count])
    return bytes([0xA1, len(fields) + 2, 0x30, len(fields)]) + fields
