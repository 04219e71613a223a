"""What serves while a reload is refused: never more than the newer file allows."""

import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import audit
from harness.passport import Passport
from harness.tenants import SECOND, damage, write_numbers


def refuse_settings(tenants):
    damage(tenants.lab.directory / "roots.pem")
    return tenants.lab.run("reload", status=1).stderr


@pytest.mark.parametrize("broken", ["settings", "numbers"])
def test_moved_client_no_longer_signs_with_its_old_credential(tenants, broken):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    tenants.serve(amber, birch)
    amber.client["credential"] = "birch"
    damage(amber.client_numbers_file if broken == "numbers"
           else tenants.lab.directory / "roots.pem")
    tenants.lab.run("reload", status=1)
    assert Passport.parse(amber.request().identity).verified(birch.public_key)


def test_first_clients_close_an_open_api_though_the_settings_are_refused(tenants):
    amber = tenants.add("amber")
    clients = tenants.lab.config.pop("clients")
    server = tenants.serve(amber)
    assert server.sign().status == 200
    tenants.lab.config["clients"] = clients
    assert "roots.pem" in refuse_settings(tenants)
    assert server.sign().status == 401
    amber.assert_signs()
    assert amber.sign(caller="12155550999").status == 403


def test_renaming_takes_nothing_away(tenants):
    amber = tenants.add("amber")
    tenants.serve(amber)
    amber.credential["name"] = amber.client["credential"] = "auburn"
    amber.client |= {"name": "auburn-sbc", "max-attest": "B"}
    refuse_settings(tenants)
    amber.assert_signs(attest="B")
    assert amber.sign().status == 403


def test_raised_rate_waits_for_the_settings(tenants):
    amber = tenants.add("amber")
    amber.client["rate-limit"] = 1
    tenants.serve()
    del amber.client["rate-limit"]
    refuse_settings(tenants)
    assert 429 in [amber.request().status for _ in range(50)]


@pytest.mark.parametrize("text", ["{}", "api: {listen: '127.0.0.1:0'}"])
def test_file_that_was_cut_short_changes_nothing(tenants, text):
    amber = tenants.add("amber")
    tenants.serve(amber)
    tenants.lab.config_file.write_text(text)
    assert "nothing to serve" in tenants.attempt("reload").stderr
    amber.assert_signs()


@pytest.mark.parametrize("name", ["roots.pem", "stirvault.yaml"])
def test_pipe_in_place_of_a_file_holds_nothing_up(tenants, name):
    amber = tenants.add("amber")
    server = tenants.serve(amber)
    file = tenants.lab.directory / name
    kept = shutil.move(file, file.with_name("kept"))
    os.mkfifo(file)
    server.hang_up("reload-failed")
    assert "not a regular file" in server.events("reload-failed")[-1]["detail"]
    os.replace(kept, file)
    write_numbers(amber.client_numbers_file, SECOND)
    tenants.lab.run("reload")
    assert amber.sign().status == 403


def test_long_list_is_kept_over_reloads_and_follows_its_file(tenants):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    many = [str(13000000000 + 2 * each) for each in range(100_000)]
    write_numbers(amber.client_numbers_file, *many)
    del amber.credential["numbers-file"]
    tenants.serve(birch)
    birch.client["max-attest"] = "B"
    tenants.lab.run("reload")
    amber.assert_signs(caller=many[-1])
    write_numbers(amber.client_numbers_file, *many[:-1], "13999999999")
    refuse_settings(tenants)
    amber.assert_signs(caller=many[0])
    assert [amber.sign(caller=each).status for each in (many[-1], "13999999999")] == [403, 403]


def test_credential_that_is_split_in_two_keeps_the_limits_of_each(tenants):
    amber = tenants.add("amber")
    tenants.serve(amber)
    east = amber.credential | {"name": "east", "max-attest": "C"}
    amber.credential["name"] = amber.client["credential"] = "west"
    tenants.lab.config["credentials"].insert(0, east)
    refuse_settings(tenants)
    amber.assert_signs()
    assert audit.records(audit.directory_of(tenants.lab), "sign")[-1]["credential"] == "west"


def test_caller_of_a_new_client_is_not_taken_for_an_old_one(tenants):
    amber, birch = tenants.add("amber"), tenants.add("birch")
    birch.client["addresses"] = ["127.0.0.0/24"]
    tenants.serve(birch)
    assert amber.request().status == 401, "it matches both"
    amber.client |= {"name": "auburn-sbc", "addresses": [amber.address, "127.0.1.1"]}
    refuse_settings(tenants)
    assert amber.request().status == 401
    assert tenants.server.get("/readyz").json["unloaded"] == ["client/auburn-sbc"]


def test_number_leaves_its_file_while_reloads_follow_without_a_pause(tenants):
    amber = tenants.add("amber")
    server = tenants.serve(amber)
    tenants.lab.config["clients"] += [
        {"name": f"idle-{n}", "addresses": [f"127.1.{n // 250}.{n % 250 + 1}"], "verify": True}
        for n in range(1000)]
    tenants.reload()
    calm = threading.Event()

    def storm():
        while not calm.wait(0.0005):
            server.signal(signal.SIGHUP)

    with ThreadPoolExecutor(1) as pool:
        storming = pool.submit(storm)
        try:
            write_numbers(amber.numbers_file, SECOND)
            amber.wait_for_answer(403)
        finally:
            calm.set()
        storming.result()
    amber.assert_signs(caller=SECOND)
