"""The request bodies of ATIS-1000082, and the answers that it and our design prescribe."""

from .wait import now

SIGNING = "/stir/v1/signing"
VERIFICATION = "/stir/v1/verification"

CALLER = "12155550100"
CALLEE = "12355550199"
ORIGID = "de305d54-75b4-431b-adb2-eb6b9e546014"

ABSENT = object()
"""As the value of a change, removes the member. None is JSON's null."""

EXCEPTIONS = {
    "SVC4000": (400, "Error: Missing request body."),
    "SVC4001": (400, "Error: Missing mandatory parameter '%1'."),
    "SVC4002": (406, "Error: Requested response body type '%1' is not supported."),
    "SVC4003": (404, "Error: Requested resource was not found."),
    "SVC4004": (415, "Error: Unsupported request body type, expected '%1'."),
    "SVC4005": (400, "Error: Invalid '%1' parameter value: %2."),
    "SVC4006": (400, "Error: Failed to parse received message body: %1."),
    "SVC4007": (411, "Error: Missing mandatory Content-Length header"),
    "POL4050": (405, "Error: Method not allowed"),
    "POL5000": (500, "Error: Internal Server Error. Please try again later."),
    # Ours, whose wording no standard fixes.
    "POL4030": (403, None),
    "SVC4130": (413, None),
    "POL5030": (503, None),
}

REASON_TEXTS = {403: "Stale Date", 436: "Bad Identity Info", 437: "Unsupported Credential",
                438: "Invalid Identity Header"}
REASON_CODES = {"E3": 403, "E4": 438, "E5": 438, "E6": 436, "E7": 436, "E8": 436, "E9": 436,
                "E10": 436, "E11": 437, "E12": 437, "E13": 438, "E14": 438, "E15": 403,
                "E16": 438, "E17": 437, "E18": 438, "E19": 438}


def changed(members, changes):
    return {name: value for name, value in (members | changes).items() if value is not ABSENT}


def claims(**changes):
    """The claims of an ordinary call made now, which are also a signingRequest's members."""
    return changed({"attest": "A", "dest": {"tn": [CALLEE]}, "iat": now(),
                    "orig": {"tn": CALLER}, "origid": ORIGID}, changes)


def signing_request(**changes):
    return {"signingRequest": claims(**changes)}


def verification_request(identity, **changes):
    """The request that matches `claims()`. Write `from_` for `from`."""
    members = {"from": {"tn": CALLER}, "to": {"tn": [CALLEE]}, "time": now(), "identity": identity}
    changes = {name.rstrip("_"): value for name, value in changes.items()}
    return {"verificationRequest": changed(members, changes)}


def assert_exception(response, message_id, *variables):
    """Requires that exception, with variables that begin as given, and returns it."""
    status, text = EXCEPTIONS[message_id]
    kind = "serviceException" if message_id.startswith("SVC") else "policyException"
    assert response.status == status, response
    exception = response.json["requestError"][kind]
    assert response.json == {"requestError": {kind: exception}}
    assert exception.keys() <= {"messageId", "text", "variables", "detail"}
    assert exception["messageId"] == message_id, response
    assert exception["text"] == (text or exception["text"])
    given = exception.get("variables", [])
    assert len(given) == exception["text"].count("%")
    assert given[:len(variables)] == list(variables)
    return exception


def assert_passed(response):
    assert response.status == 200, response
    assert response.json == {"verificationResponse": {"verstat": "TN-Validation-Passed"}}


def assert_failed(response, case, cause):
    """Requires the verdict of that row of section 8.2.4.2, and returns its description."""
    assert response.status == 200, response
    verdict = response.json["verificationResponse"]
    description = verdict.pop("reasondesc", None)
    assert verdict == {
        "verstat": "TN-Validation-Failed" if case in ("E17", "E18") else "No-TN-Validation",
        "reasoncode": REASON_CODES[case],
        "reasontext": REASON_TEXTS[REASON_CODES[case]],
        "cause": cause,
    }, description
    assert description
    return description
