"""The zeros that a power cut leaves at the end of a file."""

import pytest

from harness import audit
from harness.load import assert_signs
from harness.programs import stirvault

CHAIN = "custodian-lab-1"
PART = b'{"version":1,"chain":"cus'


def append(file, data):
    with open(file, "ab") as stream:
        stream.write(data)


@pytest.mark.parametrize("tail", [bytes(660_000), PART + bytes(660_000), bytes(128 * 1024 + 1)],
                         ids=["zeros", "part and zeros", "just over a record"])
def test_zeros_at_the_end_are_noted_once_and_cut_off_by_the_next_writer(lab, server, tail):
    assert_signs(server, lab.public_key)
    server.stop()
    file = audit.files(audit.directory_of(lab), CHAIN)[-1]
    append(file, tail)
    assert len(lab.run("audit", "verify", "--json").json["notes"]) == 1
    assert lab.run("audit", "find", "--json").json["chain"] == CHAIN

    server = lab.serve()
    assert_signs(server, lab.public_key)
    server.stop()
    assert b"\0" not in file.read_bytes() and len(audit.records(file.parent, "sign", CHAIN)) == 2
    assert audit.assert_whole(lab)["notes"] == []


@pytest.mark.parametrize("follows", ["a file", "a record", "other bytes"])
def test_zeros_anywhere_else_are_damage(tmp_path, follows):
    chain = audit.Chain(tmp_path, CHAIN)
    chain.sign()
    append(chain.file, bytes(660_000) + (PART if follows == "other bytes" else b""))
    if follows == "a file":
        chain.rotate()
    if follows != "other bytes":
        chain.sign()
    assert ".jsonl:2: " in stirvault("audit", "find", "--dir", tmp_path, status=1).stderr
