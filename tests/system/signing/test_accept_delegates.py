"""`accept-delegates`: a customer's own PASSporT proves a number that is not on its list."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import audit, extensions, redirect, sip
from harness.atis import CALLEE, CALLER
from harness.carrier import delegate
from harness.client import Connection
from harness.passport import Passport
from harness.repository import Gate
from harness.wait import wait_for

TRUSTING, PLAIN, STRICT, GATEWAY = (f"127.0.0.{index}" for index in range(1, 5))


@pytest.fixture(scope="module")
def api(shared_lab):
    usual = {"max-attest": "A", "numbers": [CALLEE], "accept-delegates": True}
    shared_lab.config["clients"] = [
        {"name": f"client-{address}", "addresses": [address]} | usual | more for address, more in [
            (TRUSTING, {"unlisted-attest": "B", "signed-calls": "skip", "verify": False}),
            (PLAIN, {"unlisted-attest": "B", "accept-delegates": False}),
            (STRICT, {}), (GATEWAY, {"max-attest": "C"})]]
    redirect.listen(shared_lab)
    return shared_lab.serve()


def rcd_identity(signer, **changes):
    return extensions.identity(signer, "rcd", extensions.claims(rcd={"nam": "Acme"}, **changes))


def ask(api, values, source=TRUSTING, attest="auto"):
    with Connection(api.address, source) as connection:
        return sip.post(connection, sip.SIGNING, sip.request(identities=values), attest=attest)


def outcome(response):
    if response.status != 200:
        return response.status
    line = response.json["sipSigningResponse"]["headers"][-1]
    return (Passport.parse(line.partition(" ")[2]).payload["attest"],
            response.headers.get("X-Attestation-Rule"))


def test_valid_passport_counts_as_a_listed_number(shared_lab, api, authority, repository):
    enterprise = delegate(authority, repository)
    proof = sip.base_identity(enterprise)
    for values in [proof], [rcd_identity(enterprise)], [extensions.forged(proof), proof]:
        assert outcome(ask(api, values)) == ("A", "accept-delegates")
    record = audit.records(audit.directory_of(shared_lab), "sign")[-1]
    assert (record["attest_rule"], record["delegate"]) == ("accept-delegates", enterprise.x5u)
    assert "rcd" not in record["claims"]
    assert [outcome(ask(api, [proof], source)) for source in (PLAIN, STRICT, GATEWAY)] == [
        ("B", "unlisted-attest"), ("A", "accept-delegates"), ("C", "max-attest")]
    assert outcome(ask(api, [proof], attest="B")) == ("B", "accept-delegates")


def test_anything_less_leaves_the_caller_unlisted(api, authority, repository, carrier):
    enterprise = delegate(authority, repository)
    for values in [
            [], [extensions.forged(sip.base_identity(enterprise))], [sip.base_identity(carrier)],
            [sip.base_identity(delegate(authority, repository, "12155550101"))],
            [sip.base_identity(enterprise, dest={"tn": ["12155550101"]})],
            [sip.base_identity(enterprise, iat=1)], [rcd_identity(enterprise, iss="Enterprise")]]:
        assert outcome(ask(api, values)) == ("B", "unlisted-attest"), values
        assert outcome(ask(api, values, STRICT)) == 403
    assert api.wait_for_event("verification-failed", cause="no-authority")


def test_listener_waits_for_the_chain_and_then_the_signature(api, authority, repository):
    enterprise = delegate(authority, repository)
    gate = repository.scripts[enterprise.x5u] = Gate(repository.scripts[enterprise.x5u])
    with redirect.Switch(redirect.addresses(api)[0], "tcp") as switch:
        slow = redirect.invite(identities=[sip.base_identity(enterprise)])
        switch.send(slow)
        assert switch.ask(redirect.invite())["X-Attestation"] == "B"
        gate.open()
        assert switch.final(slow)["X-Attestation"] == "A"


def test_brand_reworded_while_a_call_waits_costs_it_only_the_brand(shared_lab, api, authority,
                                                                   repository):
    def reword(nam):
        shared_lab.credential["brands"] = [{"name": "acme", "numbers": [CALLER], "nam": nam}]
        shared_lab.run("reload")

    def hold_up():
        enterprise = delegate(authority, repository)
        gates[enterprise.x5u] = Gate(repository.scripts[enterprise.x5u])
        repository.scripts.update(gates)
        return [sip.base_identity(enterprise)]

    reword("Before")
    gates, origid = {}, "11111111-2222-4333-8444-555555555555"
    with ThreadPoolExecutor() as pool, redirect.Switch(redirect.addresses(api)[0], "tcp") as switch:
        plain = pool.submit(sip.sign, api, sip.request(identities=hold_up()), attest="auto",
                            origid=origid)
        invite = redirect.invite(identities=hold_up())
        switch.send(invite)
        wait_for(lambda: all(map(repository.downloads, gates)), "both calls to wait")
        reword("After")
        for gate in gates.values():
            gate.open()
        signed = [Passport.parse(each["Identity"]).verified(shared_lab.public_key).payload
                  for each in (plain.result(), switch.final(invite))]
    assert [(each["attest"], "rcd" in each) for each in signed] == [("A", False)] * 2
    assert signed[0]["origid"] == origid
    del shared_lab.credential["brands"]
    shared_lab.run("reload")


def test_repository_that_hangs_costs_the_level_and_not_the_signature(lab, authority, repository):
    lab.config["clients"] = [{"name": "pbx", "addresses": [TRUSTING], "max-attest": "A",
                              "numbers": [], "unlisted-attest": "B", "accept-delegates": True}]
    lab.config["api"]["deadline-ms"] = 6000
    enterprise = delegate(authority, repository)
    gate = repository.scripts[enterprise.x5u] = Gate(repository.scripts[enterprise.x5u])
    assert outcome(ask(lab.serve(), [sip.base_identity(enterprise)])) == ("B", "unlisted-attest")
    gate.open()
