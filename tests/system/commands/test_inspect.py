"""`stirvault inspect`."""

import pytest

from harness import atis, pki
from harness.atis import CALLEE, CALLER
from harness.carrier import Carrier
from harness.pki import DAY
from harness.programs import run, stirvault, STIRVAULT
from harness.sti_pa import StiPa
from harness.wait import now


@pytest.fixture
def inspect(shared_lab):
    return lambda *arguments, status=0: shared_lab.run("inspect", *arguments, status=status)


def results(report):
    return {each["step"]: each["result"] for each in report["steps"]}


@pytest.mark.parametrize("name", ["", "Identity: ", "identity:", "y: "])
def test_clean_call_is_shown_whole(inspect, carrier, name):
    claims = atis.claims()
    report = inspect("--json", "--from", CALLER, "--to", CALLEE,
                     name + carrier.identity(**claims)).json
    assert (report["verstat"], report["cause"]) == ("TN-Validation-Passed", None)
    assert (report["header"], report["claims"]) == (carrier.header(), claims)
    assert report["spc"] == pki.SPC
    assert len(report["chain"]) == 2 and f"SHAKEN {pki.SPC}" in report["chain"][0]["subject"]
    assert set(results(report).values()) == {"pass"}
    assert report["tolerated"] == []


def test_failed_step_is_named_and_ends_the_run(inspect, carrier):
    report = inspect("--json", "--from", CALLEE, "--to", CALLEE, carrier.identity(), status=1).json
    assert report["cause"] == "orig-mismatch"
    assert results(report).items() >= {"claims": "pass", "numbers": "fail",
                                       "signature": "not-reached"}.items()
    assert carrier.downloads == 0


def test_what_was_tolerated_is_listed(inspect, carrier):
    token = carrier.passport(payload=atis.claims(iat=str(now()), dest={"tn": CALLEE}))
    report = inspect("--json", f'{token};info=<{carrier.x5u}>;ppt="shaken"').json
    assert results(report)["numbers"] == "skipped"
    assert len(report["tolerated"]) == 4
    for text, word in zip(report["tolerated"], ("'alg'", "quoted", "'iat'", "'dest.tn'")):
        assert word in text


def test_past_call_is_judged_at_its_own_time(inspect, authority, repository):
    then = now() - 5 * DAY
    identity = Carrier(authority, repository, not_after=then + DAY).identity(iat=then)
    assert inspect("--json", identity, status=1).json["cause"] == "stale"
    assert inspect("--json", "--at", then, identity).json["cause"] is None


def test_plain_report_keeps_control_characters_off_the_terminal(inspect, carrier):
    text = inspect(carrier.identity(origid="one\x1b[2Jtwo")).stdout
    assert "\x1b" not in text
    assert all(word in text for word in (CALLER, pki.SPC, "Tolerated", "TN-Validation-Passed"))


def test_files_stand_in_for_configuration_and_download(tmp_path, authority, carrier):
    (tmp_path / "roots.pem").write_bytes(pki.pem(authority.root))
    (tmp_path / "chain.pem").write_bytes(pki.pem(*carrier.chain))
    folded = carrier.identity().replace(";", "\r\n ;")
    (tmp_path / "call.txt").write_bytes(f"\ufeffIdentity: {folded}\r\n".encode())
    command = ["inspect", "--roots", "roots.pem", "--chain", "chain.pem"]
    stirvault(*command, "call.txt", cwd=tmp_path)
    run("sh", "-c", '"$@" < call.txt', "sh", STIRVAULT, *command, cwd=tmp_path)
    assert carrier.downloads == 0


def test_revocation_is_applied(lab, tmp_path, authority, carrier):
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        pa.publish_crl(carrier.chain[0])
        report = lab.run("inspect", "--json", carrier.identity(), status=1).json
    assert (report["cause"], results(report)["certificate"]) == ("revoked", "fail")
