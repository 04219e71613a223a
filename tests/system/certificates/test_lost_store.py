"""A store that is missing, in whole or in part, costs no key and no version."""

import json
import shutil

import pytest

from harness import audit, pki
from harness.load import assert_signs
from harness.managed import Managed, labels
from harness.wait import now, wait_for


@pytest.fixture
def managed(lab, authority):
    return Managed(lab, authority)


def delete(lab, label, *options, status=0):
    return lab.run("key", "delete", "--label", label, "--yes", *options, status=status)


def version_files(managed):
    return {file.name: file.read_bytes() for file in managed.store.glob("version-*.json")}


def unmount(lab):
    """Leaves an empty mount point."""
    state = lab.directory / "state"
    state.rename(lab.directory / "volume")
    state.mkdir()
    return state


@pytest.mark.parametrize("how", ["lost", "empty", "blank", "old"])
def test_active_that_is_behind_stops_everything_until_it_is_rebuilt(lab, managed, how):
    active = managed.store / "active.json"
    managed.install_new("first")
    old = active.read_text()
    key = managed.install_new("second")[0].public_key()
    third = managed.authority.chain(managed.new_key("third"))
    managed.new_key("spare")
    before, whole = version_files(managed), json.loads(active.read_text())
    active.unlink()
    if how != "lost":
        active.write_text({"empty": "", "blank": '{"version": 1}', "old": old}[how])

    status = 2 if how == "empty" else 1
    for refused in (delete(lab, "first", status=1),
                    delete(lab, "pkcs11:object=second", "--accept-loss", status=1),
                    managed.install(third, "--accept-loss", status=status),
                    managed.renew("--force", status=status),
                    managed.cert("rollback", status=status), managed.cert("list", status=1)):
        assert "cert mend" in refused.stderr
    assert "cert mend" in lab.run("check", status=1 if how in ("blank", "old") else 2).stdout
    delete(lab, "spare")
    assert labels(lab.token, "privkey") == ["first", "second", "third"]

    said = managed.cert("mend").stdout
    assert "rollback" in said and "deletion" in said
    assert json.loads(active.read_text()) == whole and version_files(managed) == before
    assert len(list(managed.store.glob("active.json.before-rebuild-*"))) == (how != "lost")
    assert [each["number"] for each in managed.recorded("store-rebuilt")] == [2]
    assert_signs(lab.serve(), key)
    managed.install(third)
    assert managed.current["version"] == 3


@pytest.mark.parametrize("how", ["missing", "empty", "served"])
def test_unmounted_state_dir_costs_no_key_and_starts_no_new_store(lab, managed, how):
    chain = managed.install_new("first")
    state = unmount(lab)
    if how == "missing":
        state.rmdir()
    elif how == "served":
        lab.serve().stop()
    assert "--accept-loss" in delete(lab, "first", status=1).stderr
    for each in (chain, managed.authority.chain(managed.new_key("second"))):
        assert "Mount or restore" in managed.install(each, status=1).stderr
    assert "seems lost" in managed.renew(status=1).stderr
    said = lab.run("check", status=1).stdout
    assert "Mount or restore" in said and "run 'stirvault cert renew'" not in said
    assert "no version files" in managed.cert("mend", status=1).stderr
    assert not managed.store.exists()

    managed.install(each, "--accept-loss")
    assert len(managed.recorded("store-loss-accepted")) == 1
    delete(lab, "first", status=1)
    delete(lab, "second", "--accept-loss", status=1)
    delete(lab, "first", "--accept-loss")
    [record] = managed.recorded("key-loss-accepted")[-1:]
    assert record["key"] == audit.fingerprint(chain[0].public_key())


def test_key_whose_chain_was_published_elsewhere_is_kept_too(lab, managed, repository):
    chain = managed.authority.chain(managed.new_key("first"))
    managed.install(chain, "--x5u", repository.publish(pki.pem(*chain)))
    unmount(lab)
    assert "has no version" in delete(lab, "first", status=1).stderr
    managed.new_key("mistyped")
    delete(lab, "mistyped")


def test_key_stays_in_doubt_after_a_store_was_taken_to_be_new(lab, managed, repository):
    chains = [managed.authority.chain(managed.new_key(label)) for label in "abcd"]
    urls = [repository.publish(pki.pem(*chain)) for chain in chains]
    managed.install(chains[0], "--x5u", urls[0])
    unmount(lab)
    assert "If no earlier store used" in delete(lab, "a", status=1).stderr
    for chain, url in zip(chains[1:], urls[1:]):
        managed.install(chain, "--x5u", url)
    assert "taken to be new" in delete(lab, "a", status=1).stderr
    delete(lab, "b")
    delete(lab, "a", "--accept-loss")


def test_lost_store_of_a_neighbour_holds_only_the_keys_that_it_took(lab, managed):
    chains = [managed.install_new(label) for label in "abcd"]
    lab.config["credentials"].append(json.loads(json.dumps(lab.credential)) | {"name": "other"})
    managed.install(managed.authority.chain(chains[1][0].public_key()), "--credential", "other")
    shutil.rmtree(managed.store.with_name("other"))
    delete(lab, "a")
    assert "'other' may use" in delete(lab, "b", status=1).stderr


def restore(managed, backup):
    shutil.rmtree(managed.store)
    shutil.copytree(backup / "credentials" / "lab", managed.store)


@pytest.mark.parametrize("version", [1, 2])
def test_restored_store_gets_back_the_revocations_of_the_log(lab, managed, tmp_path, version):
    managed.install_new("first")
    chain = managed.install_new("second")
    lab.run("backup", tmp_path / "backup")
    managed.cert("revoke", "--locally", "--yes", "--version", version)
    restore(managed, tmp_path / "backup")
    server = lab.serve()
    assert "cert mend" in lab.run("check", status=1).stdout
    for refused in (managed.renew(status=1), managed.cert("rollback", status=1),
                    managed.install(chain, status=1), managed.cert("list", status=1)):
        assert "cert mend" in refused.stderr

    assert "revoked again" in managed.cert("mend").stdout
    assert (server.sign().status == 200) == (version == 1)
    assert [row["version"] for row in managed.listed() if row["revoked"]] == [version]
    assert "left as it is" in managed.cert("mend").stdout
    managed.install_new("third")
    lab.run("check")


def test_revoked_certificate_that_a_restored_store_never_had_is_refused(
        lab, managed, repository, tmp_path):
    managed.install_new("first")
    lab.run("backup", tmp_path / "backup")
    chain = managed.install_new("second")
    managed.cert("revoke", "--locally", "--yes")
    restore(managed, tmp_path / "backup")
    assert "seems lost" in lab.run("check", status=1).stdout
    assert "seems lost" in managed.cert("mend", status=1).stderr
    elsewhere = repository.publish(pki.pem(*chain))
    assert "revoked" in managed.install(chain, "--x5u", elsewhere, "--accept-loss", status=1).stderr


def test_keys_that_renewal_made_show_that_there_was_a_store(lab, managed):
    managed.use_acme().renew()
    unmount(lab)
    shutil.rmtree(managed.site.root)
    assert "which a renewal made" in managed.renew(status=1).stderr
    assert len(managed.ca.orders) == 1


def test_log_shows_that_there_was_a_store_and_its_numbers_are_not_used_again(lab, managed):
    chain = managed.install_new("first")
    shutil.rmtree(managed.store)
    shutil.rmtree(managed.site.root)
    assert "audit log has a version 1" in delete(lab, "first", status=1).stderr
    assert "audit log has a version 1" in managed.install(chain, status=1).stderr
    managed.install(chain, "--accept-loss")
    assert managed.current["version"] == 2


def test_compressed_log_is_evidence_too(lab, managed):
    managed.install_new("first")
    lab.config["audit"] = {"compress": True, "rotate-kb": 4}
    log = audit.directory_of(lab)
    holder = audit.files(log, "command-1")[-1]
    while audit.files(log, "command-1")[-1] == holder:
        lab.run("key", "report", "--label", "first")
    server = lab.serve()
    wait_for(lambda: not holder.exists(), "the file to be compressed")
    server.stop()
    shutil.rmtree(managed.store)
    assert "audit log has a version 1" in delete(lab, "first", status=1).stderr


def test_state_dir_from_an_old_backup_does_not_cost_the_newer_key(lab, managed):
    managed.install_new("first")
    state = lab.directory / "state"
    shutil.copytree(state, lab.directory / "backup")
    managed.install_new("second")
    shutil.rmtree(state)
    (lab.directory / "backup").rename(state)
    assert "no store knows" in delete(lab, "second", status=1).stderr


def test_new_credential_beside_another_and_a_chain_given_up_raise_no_doubt(lab, managed):
    managed.install_new("first")
    managed.install(managed.authority.chain(managed.new_key("given-up"), not_before=now()),
                    "--wait", 0, status=1)
    managed.install_new("second")
    lab.config["credentials"].append(json.loads(json.dumps(lab.credential)) | {"name": "other"})
    managed.install_new("theirs", "--credential", "other")
    (managed.store.with_name("other") / "active.json").write_text("{")
    delete(lab, "given-up")
    assert "'other'" in delete(lab, "theirs", status=1).stderr


@pytest.mark.parametrize("revoked, current", [([3], 2), ([2], 3), ([1, 2, 3], None)])
def test_rebuild_makes_no_revoked_version_current(lab, managed, revoked, current):
    for label in "abc":
        managed.install_new(label)
    before = version_files(managed)
    (managed.store / "active.json").unlink()
    assert "--version" in managed.cert("revoke", "--locally", "--yes", status=1).stderr
    for number in revoked:
        managed.cert("revoke", "--locally", "--yes", "--version", number)
    name = f"version-{revoked[-1]:06}.json"
    (managed.store / name).write_bytes(before[name])  # so only the log has this revocation
    managed.cert("mend")
    assert [row["version"] for row in managed.listed() if row["revoked"]] == revoked
    assert [row["version"] for row in managed.listed("current")] == ([current] if current else [])
    server = lab.serve()
    assert (server.sign().status == 200) == bool(current)
    server.stop()
    managed.install_new("d")
    assert managed.current["version"] == 4


def test_rebuild_leaves_alone_what_is_whole_or_cannot_be_understood(managed):
    managed.install_new("first")
    managed.install_new("second")
    managed.cert("rollback")
    assert "left as it is" in managed.cert("mend").stdout and managed.current["version"] == 1
    (managed.store / "active.json").write_text('{"version": 2}')
    assert "later release" in managed.cert("mend", status=1).stderr
    (managed.store / "active.json").unlink()
    (managed.store / "version-000002.json").write_text("")
    assert "version-000002.json" in managed.cert("mend", status=1).stderr
    (managed.store / "version-000002.json").unlink()
    assert "--accept-loss" in managed.cert("mend", status=1).stderr
    managed.cert("mend", "--accept-loss")
    managed.install_new("third")
    assert managed.current["version"] == 3


def test_switch_that_was_cut_short_is_finished_and_never_written_over(lab, managed):
    chain = managed.install_new("first")
    before = version_files(managed)
    (managed.store / "active.json").write_text('{"version": 1}')
    (managed.store / "pending.json").write_bytes(before["version-000001.json"])
    other = managed.authority.chain(managed.new_key("other"))
    assert "cut short" in managed.install(other, status=1).stderr
    assert "cut short" in managed.renew("--afresh", status=1).stderr
    delete(lab, "first", status=1)
    managed.install(chain)
    assert managed.states == ["current"] and version_files(managed) == before


def test_installing_a_fixed_certificate_twice_keeps_the_one_before(lab, authority):
    lab.certify(lab.public_key)
    old = (lab.directory / "chain.pem").read_bytes()
    issued = lab.directory / "issued.pem"
    issued.write_bytes(pki.pem(*authority.chain(lab.public_key)))
    for _ in range(2):
        lab.run("cert", "install", issued)
    assert (lab.directory / "chain.pem.previous").read_bytes() == old
