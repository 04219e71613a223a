"""`stirvault status`."""

from concurrent.futures import ThreadPoolExecutor
import hashlib
import os
import re
import socket

import pytest

from harness import sip
from harness.fault import Hsm
from harness.lab import X5U
from harness.load import sign
from harness.programs import stirvault
from harness.repository import reply
from harness.sti_pa import StiPa
from harness.wait import wait_for


def section(text, title):
    return text.partition(f"\n{title}\n")[2].partition("\n\n")[0].splitlines()


def test_shows_the_server_with_no_admin_listener(lab, carrier):
    lab.config["sip"] = {"require-identity": True}
    server = lab.serve()
    server.verify(server.sign().identity)
    server.verify(carrier.wrap(carrier.passport({"alg": "ES256", "ppt": "shaken"})))
    sip.verify(server, sip.request())
    status = lab.run("status", "--json").json
    assert status["ready"] and status["requests"]["ok"] == 4
    assert status["causes"] == {"missing-header-claim": 1, "no-identity": 1}
    assert status["tokens"][0]["signatures"] == 1 and status["credentials"][0]["x5u"] == X5U

    text = lab.run("status").stdout
    assert "is ready. Verification is ready." in text and "FAILED" not in text
    assert X5U in section(text, "Credentials")[1]
    assert re.search(r"downstream_rejections +0\n.*\n +records_lost +0\n", text)
    verifications = section(text, "Verifications")[:3]
    assert dict(line.split() for line in verifications) == {
        sip.PASSED: "1", sip.FAILED: "0", sip.UNVERIFIED: "2"}
    assert len({len(line) for line in verifications}) == 1, "the numbers are in one column"


def test_says_what_is_wrong_and_exits_1(lab, tmp_path, authority):
    hsm = Hsm.of(lab)
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        server = lab.serve()
        pa.publish(reply(status=500), pa.crl_url)
        server.hang_up()
    hsm.device.remove()
    wait_for(lambda: sign(server, lab.public_key).status == 500 and server.events("token-down"),
             "the token to be missed")
    lab.config_file.write_text("not: [a configuration\n")
    server.hang_up("reload-failed")
    text = stirvault("status", "-c", lab.config_file, status=1).stdout
    assert "is NOT ready. Verification is ready." in text and "reload FAILED" in text
    assert section(text, "Tokens")[1].split()[:3] == [hsm.name, "no", "0"]
    assert f"token '{hsm.name}'" in section(text, "Credentials")[1]
    crl = section(text, "Trust")[2]
    assert crl.startswith("crl ") and crl.endswith("HTTP 500")


def test_finds_the_server_of_that_file_alone(lab, tmp_path):
    assert "no server is running" in lab.run("status", status=1).stderr
    server = lab.serve()
    (tmp_path / "link").symlink_to(lab.directory)
    stirvault("status", "-c", tmp_path / "link" / "stirvault.yaml")
    stirvault("status", "-c", "stirvault.yaml", cwd=lab.directory)
    stirvault("status", "-c", lab.directory / "other.yaml", status=1)
    server.stop()
    assert "no server is running" in lab.run("status", status=1).stderr


def test_finds_a_server_that_was_started_through_a_link(lab):
    target = lab.save()
    lab.config_file = lab.directory / "current.yaml"
    lab.config_file.symlink_to(target)
    lab.serve()
    assert lab.run("status", "--json").json["ready"]


def test_second_server_of_one_file_serves_and_warns(lab, server):
    second = lab.serve()
    assert second.sign().status == 200 and second.events("status-unavailable")
    assert lab.run("status", "--json").json["requests"]["ok"] == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as a second user")
def test_does_not_believe_a_stranger(lab):
    config = lab.save()
    digest = hashlib.sha256(str(config.resolve()).encode()).hexdigest()
    with socket.socket(socket.AF_UNIX) as squatter:
        squatter.bind(f"\0stirvault/{digest}")
        os.seteuid(65534)
        try:
            squatter.listen()
        finally:
            os.seteuid(0)
        squatter.settimeout(30)

        def answer():
            with squatter.accept()[0] as connection:
                connection.recv(4096)
                connection.sendall(b'HTTP/1.0 200 OK\r\n\r\n{"ready":true}')

        with ThreadPoolExecutor() as pool:
            pool.submit(answer)
            assert "user 65534" in lab.run("status", status=1).stderr
