"""A file of verification records that a release began."""

import json

from harness import pki
from harness.carrier import Carrier


def holds(new, old):
    """Whether `new` says all that `old` does. It may have more members."""
    if isinstance(old, dict):
        return all(name in new and holds(new[name], value) for name, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def test_the_same_calls_are_appended_in_the_same_form(lab, carrier, repository):
    lab.config["verify"] = {"record-file": "calls.jsonl"}
    file = lab.directory / "calls.jsonl"
    calls = [each.identity() for each in (carrier, Carrier(pki.Authority(), repository))]

    def verify_calls():
        server = lab.serve()
        for identity in calls:
            server.verify(identity)
        server.stop()
        return file.read_text()

    before = verify_calls()
    lab.upgrade()
    after = verify_calls()
    assert after.startswith(before)
    records = [json.loads(line) | {"time": None, "request_id": None} for line in after.splitlines()]
    old, new = records[:2], records[2:]
    assert [each["verstat"] for each in old] == ["TN-Validation-Passed", "TN-Validation-Failed"]
    assert holds(new, old), (old, new)
