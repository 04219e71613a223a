"""Three programs, of which only the custodian meets the module and the PIN."""

import os
import re
import shutil
from pathlib import Path

import pytest

from harness import process
from harness.atis import assert_passed
from harness.lab import X5U
from harness.programs import BUILD, run
from harness.token import Token

NOGROUP = 65534


def command_name(pid):
    return Path(Path(f"/proc/{pid}/cmdline").read_text().split("\0")[0]).name


def test_front_and_custodian_are_programs_of_their_own(server):
    assert command_name(server.child("front")) == "stirvault-front"
    assert command_name(server.child("custodian", token="lab")) == "stirvault-custodian"


@pytest.mark.parametrize("program", ["front", "supervisor"])
def test_neither_maps_the_module_nor_holds_the_pin(lab, tmp_path, program):
    lab.token = Token.create(tmp_path / "hsm", "hsm")  # its PIN is too long to appear by chance
    lab.config["tokens"] = [lab.token.config("lab")]
    lab.token.generate_key("key")
    lab.use_key("key")
    server = lab.serve()
    assert_passed(server.verify(server.sign().identity))
    pid = server.child("front") if program == "front" else server.process.pid

    files = " ".join(process.mapped_files(pid))
    assert "libc.so" in files and process.memory_holds(pid, X5U), "the search itself is broken"
    assert "softhsm" not in files
    assert not process.memory_holds(pid, lab.token.pin)


def test_front_links_no_pkcs11_code():
    dynamic_section = run("readelf", "--dynamic", BUILD / "stirvault-front").stdout
    libraries = re.findall(r"NEEDED.*\[(.*)\]", dynamic_section)
    assert any("microhttpd" in each for each in libraries)
    assert not [each for each in libraries if "p11" in each or "softhsm" in each]


def test_custodian_is_not_dumpable(lab):
    server = lab.serve(group=NOGROUP if os.getuid() == 0 else None)
    assert process.is_dumpable(server.process.pid), "the check itself is broken"
    assert not process.is_dumpable(server.child("custodian"))


def test_programs_find_each_other_wherever_they_are_put(lab, tmp_path):
    for name in ("stirvault", "stirvault-front", "stirvault-supervisor", "stirvault-custodian"):
        shutil.copy(BUILD / name, tmp_path)
    server = lab.serve(program=tmp_path / "stirvault")
    assert str(tmp_path / "stirvault-front") in process.mapped_files(server.child("front"))
    assert server.sign().status == 200


def test_environment_is_passed_on_to_the_module(lab):
    del lab.config["tokens"][0]["environment"]
    assert lab.serve(env=lab.token.environment).sign().status == 200
