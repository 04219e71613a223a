"""`audit ship` beside a server: retention, lag, and the unit's user."""

import json
import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import atis, audit
from harness.clickhouse import ClickHouse
from harness.metrics import Admin
from harness.programs import CHECKOUT, STIRVAULT, run
from harness.shipping import Node, compress
from harness.wait import TIMEOUT, now, wait_for


@pytest.fixture(scope="module")
def clickhouse(tmp_path_factory):
    with ClickHouse(tmp_path_factory.mktemp("ship") / "clickhouse") as clickhouse:
        yield clickhouse


def node_of(lab, clickhouse, **settings):
    node = Node(lab.directory, clickhouse)
    lab.config["audit"] = {"warehouse": node.warehouse} | settings
    node.config = lab.config
    return node


def test_retention_waits_for_the_shipper(lab, clickhouse):
    node = node_of(lab, clickhouse)
    lab.serve().stop()
    names = ["shipped", "missing", "damaged", "url", "database", "node", "history", "grown"]
    chains = {name: node.chain(2, f"custodian-{name}-1") for name in names}
    files = {name: chain.file for name, chain in chains.items()}
    node.ship()
    marks = {name: lab.directory / "state" / "shipped" / f"{file.stem}.json"
             for name, file in files.items()}
    marks["missing"].unlink()
    marks["damaged"].write_text(marks["damaged"].read_text()[:-9])
    for name in ("url", "database", "node"):
        marks[name].write_text(json.dumps(json.loads(marks[name].read_text()) | {name: "other"}))
    files["history"].unlink()
    audit.Chain(node.log, "custodian-history-1").add("other")
    audit.Chain(node.log, "custodian-history-1").sign()
    chains["grown"].sign()
    for name in names:
        node.chain(name=f"custodian-{name}-1").rotate()
    files["shipped"] = compress(files["shipped"])

    lab.config["audit"]["retention-days"] = 30
    for due in (["shipped"], names):
        server = lab.serve()
        wait_for(lambda: not any(files[name].exists() for name in due), "the files to go")
        server.stop()
        assert [name for name in names if not files[name].exists()] == due
        node.ship(status=int(due != names))  # the other history is reported


def test_the_server_reports_lag_and_check_tries_the_warehouse(lab, clickhouse):
    admin = Admin(lab)
    assert "ship" not in admin.text() + lab.run("status", "--json").stdout
    node = node_of(lab, clickhouse)
    lab.save()
    admin.server.hang_up()
    wait_for(lambda: 1 <= admin.value("audit_ship_lag_seconds") < 600, "lag with no shipper")
    said = lab.run("check").stdout
    assert "has no tables yet" in said and "not yet caught up" in said

    node.ship()
    progress = lab.directory / "state" / "shipped" / "progress.json"
    progress.write_text(json.dumps(json.loads(progress.read_text()) | {"until": now() - 5000}))
    wait_for(lambda: admin.value("audit_ship_lag_seconds") >= 5000, "lag with a dead shipper")
    assert "Shipping to the warehouse is 50" in lab.run("status").stdout
    node.ship()
    wait_for(lambda: admin.value("audit_ship_lag_seconds") < 600, "the lag to fall")
    progress.write_text(json.dumps(json.loads(progress.read_text()) | {"until": now() + 9000}))
    wait_for(lambda: 8000 < admin.value("audit_ship_lag_seconds") <= 9000, "a clock set back")
    assert "has the tables" in lab.run("check").stdout
    node.warehouse["user"] = "stranger"
    assert "stranger" in lab.run("check").stdout


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to be another user")
def test_the_units_user_reads_the_records_and_no_more(lab, clickhouse, carrier):
    user = pwd.getpwnam("nobody")

    def as_user(*command):
        return subprocess.run(command, user=user.pw_uid, group=user.pw_gid, extra_groups=[],
                              timeout=TIMEOUT).returncode

    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        top.chmod(0o755)
        node = node_of(lab, clickhouse, compress=True, **{"rotate-kb": 4, "sync-ms": 10})
        node.log, state, records = top / "state" / "audit", top / "state", top / "log" / "v.jsonl"
        records.parent.mkdir()
        node.warehouse["password-file"] = shutil.copy(node.warehouse["password-file"], top)
        lab.config |= {"state-dir": str(state), "verify": {"record-file": str(records)}}
        state.mkdir(0o700)
        node.log.mkdir(0o700)
        run("setfacl", "-m", "d:u:daemon:r", node.log)
        lab.serve().stop()
        assert {file.stat().st_mode & 0o777 for file in audit.files(node.log)} == {0o600}
        prepare = [CHECKOUT / "conf/packaging/prepare-shipping", "-u", "nobody", "-s", state, "-r"]
        assert "of its own" in run(*prepare, top / "v.jsonl", status=1).stderr
        run(*prepare, records)
        records.rename(records.with_name("v.jsonl.1"))
        server = lab.serve(umask=0o077)
        atis.assert_passed(server.verify(carrier.identity()))
        wait_for(lambda: server.sign().identity and len(list(node.log.glob("*.zst"))) > 1, "files")
        server.stop()

        program, config = shutil.copy(STIRVAULT, top), shutil.copy(lab.config_file, top)
        assert as_user(program, "audit", "ship", "-c", config) == 0
        assert node.shipped() == node.lines()
        assert node.shipped("verification_records") == audit.lines(records) != []
        for test, path in [("-w", node.log), ("-w", audit.files(node.log)[-1]), ("-w", records),
                           ("-w", state), ("-r", state), ("-x", state / "sealers")]:
            assert path.exists() and as_user("test", test, path) == 1, path
        (state / "shipped" / "planted").symlink_to("nowhere")
        lab.run("backup", top / "copy")
        assert not (top / "copy" / "shipped").exists()
