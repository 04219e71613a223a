"""Rich call data (RFC 9795), with its digests computed here, and the lines of RFC 9796."""

import base64
import hashlib
import json

from . import extensions

NAME, REASON = "Acme Bank", "Fraud alert"
ICON, IMAGE = "https://cdn.invalid/acme.png", b"\x89PNG\r\n\x1a\n\0acme"
NAME_LINE = '<data:>;purpose=jcard;verified="true"'


def canonical(value):
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False).encode()


def digest(content, algorithm="sha256"):
    """Of bytes as they are, or of any other value as canonical JSON."""
    data = content if isinstance(content, bytes) else canonical(content)
    return f"{algorithm}-{base64.b64encode(hashlib.new(algorithm, data).digest()).decode()}".rstrip(
        "=")


def card(*properties):
    return ["vcard", [["version", {}, "text", "4.0"], ["fn", {}, "text", NAME], *properties]]


def brand(nam=NAME, **changes):
    """The claims of the deployed form: a name, an icon and a reason."""
    return {"rcd": {"nam": nam, "icn": ICON}, "rcdi": {"/icn": digest(IMAGE)},
            "crn": REASON} | changes


def identity(carrier, **claims):
    """A PASSporT of the type rcd."""
    return extensions.identity(carrier, "rcd", extensions.claims(**claims))


def quoted(text):
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def link_line(url=ICON, purpose="icon", content=IMAGE):
    return f'<{url}>;purpose={purpose};verified="true";integrity="{digest(content)}"'


def reason_line(reason=REASON, verified=True):
    return f"<data:>;purpose=jcard;call-reason={quoted(reason)}" + ';verified="true"' * verified


BRAND_LINES = [NAME_LINE, link_line(), reason_line()]


def call_info(answer):
    """The values of Call-Info among the `headers` of a sipVerificationResponse."""
    return [line.removeprefix("Call-Info: ") for line in answer.get("headers", [])
            if line.startswith("Call-Info: ")]
