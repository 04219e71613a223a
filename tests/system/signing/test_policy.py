"""What a known client may do."""

import time

import pytest

from harness import atis
from harness.atis import assert_exception, assert_passed
from harness.lab import X5U
from harness.passport import Passport
from harness.wait import wait_for

TENANT_X5U = "https://sti-cr.invalid/tenant.pem"
SIGNER = {"max-attest": "A", "credential": "first"}
CLIENTS = {
    "any": SIGNER,
    "verifier": {},
    "signer": SIGNER | {"verify": False},
    "partial": SIGNER | {"max-attest": "B"},
    "ranged": SIGNER | {"numbers": ["12155550100-12155550199"], "numbers-file": "numbers.csv"},
    "none": SIGNER | {"numbers": []},
    "typeless": SIGNER | {"types": []},
    "tenant": SIGNER | {"credential": "tenant"},
}
ADDRESSES = {name: f"127.0.0.{host}" for host, name in enumerate(CLIENTS, 2)}


@pytest.fixture(scope="module")
def shared(shared_lab):
    lab = shared_lab
    lab.credential["name"] = "first"
    lab.config["credentials"].append(lab.credential | {
        "name": "tenant", "x5u": TENANT_X5U, "max-attest": "B", "numbers": [atis.CALLER]})
    (lab.directory / "numbers.csv").write_text("\ufeffSite;Number\r\n7;+1 215 555 0300\r\n")
    lab.config["clients"] = [{"name": name, "addresses": [ADDRESSES[name]]} | policy
                             for name, policy in CLIENTS.items()]
    return lab.serve()


def sign(server, client, headers=None, **changes):
    with server.connect(source=ADDRESSES[client]) as connection:
        return connection.post(atis.SIGNING, atis.signing_request(**changes), headers)


def only_client(lab, policy):
    client = {"name": "sbc", "addresses": ["127.0.0.1"], "max-attest": "A"}
    lab.config["clients"] = [client | policy]


@pytest.mark.parametrize("client, attest, caller, x5u", [
    ("any", "A", "4420", X5U),
    ("signer", "A", atis.CALLER, X5U),
    ("partial", "B", atis.CALLER, X5U),
    ("partial", "C", atis.CALLER, X5U),
    ("ranged", "A", "12155550100", X5U),
    ("ranged", "A", "12155550199", X5U),
    ("ranged", "A", "12155550300", X5U),
    ("tenant", "B", atis.CALLER, TENANT_X5U),
])
def test_allowed_call_is_signed_as_asked(shared, client, attest, caller, x5u):
    response = sign(shared, client, attest=attest, orig={"tn": f"+{caller}"})
    passport = Passport.parse(response.identity)
    assert (passport.payload["attest"], passport.payload["orig"]) == (attest, {"tn": caller})
    assert passport.header["x5u"] == x5u


@pytest.mark.parametrize("client, attest, caller, words", [
    ("verifier", "C", atis.CALLER, ["max-attest"]),
    ("partial", "A", atis.CALLER, ["client 'partial'", "max-attest of B"]),
    *[("ranged", "C", caller, ["client 'ranged'", "numbers"]) for caller in (
        "12155550099", "12155550200", "1215555015", "121555501500", "012155550150", "7")],
    ("none", "C", atis.CALLER, ["numbers"]),
    ("typeless", "C", atis.CALLER, ["types"]),
    ("tenant", "A", atis.CALLER, ["credential 'tenant'", "max-attest of B"]),
    ("tenant", "B", "12155550101", ["credential 'tenant'", "numbers"]),
])
def test_refusal_names_the_rule(shared, client, attest, caller, words):
    response = sign(shared, client, attest=attest, orig={"tn": caller})
    rule, = assert_exception(response, "POL4030")["variables"]
    assert all(word in rule for word in words), rule


def test_client_cannot_choose_another_credential(shared):
    assert sign(shared, "tenant", {"X-Credential": "tenant"}, attest="B").identity
    assert_exception(sign(shared, "tenant", {"X-Credential": "first"}, attest="B"), "POL4030")


def test_verifying_is_allowed_unless_turned_off(shared):
    identity = sign(shared, "any").identity
    with shared.connect(source=ADDRESSES["verifier"]) as connection:
        assert_passed(connection.verify(identity))
    with shared.connect(source=ADDRESSES["signer"]) as connection:
        assert_exception(connection.verify(identity), "POL4030", "verify is false for this client")


def test_signer_must_name_one_of_several_credentials(lab):
    lab.config["credentials"].append(lab.credential | {"name": "tenant", "x5u": TENANT_X5U})
    only_client(lab, {})
    assert "credential" in lab.refusal()


def test_rate_is_limited_across_connections_and_recovers(lab):
    only_client(lab, {"rate-limit": 1, "rate-burst": 3})
    server = lab.serve()
    start = time.monotonic()
    responses = [server.sign() for _ in range(3)]
    assert all(each.identity for each in responses)
    while responses[-1].status == 200:
        assert len(responses) <= 3 + time.monotonic() - start
        responses.append(server.sign())
    refusal = responses[-1]
    assert (refusal.status, refusal.headers["Retry-After"]) == (429, "1")
    exception = refusal.json["requestError"]["policyException"]
    assert exception["messageId"] == "POL4290" and "rate-limit" in exception["text"]
    assert server.get("/healthz").status == 200
    wait_for(lambda: server.sign().status == 200, "the rate to allow another")


def test_file_may_hold_a_million_numbers(lab):
    numbers = range(12150000000, 12152000000, 2)
    (lab.directory / "numbers.csv").write_text("\n".join(map(str, reversed(numbers))))
    only_client(lab, {"numbers-file": "numbers.csv"})
    server = lab.serve()
    for number in (numbers[0], numbers[654321], numbers[-1]):
        assert server.sign(orig={"tn": str(number)}).identity
        assert server.sign(orig={"tn": str(number + 1)}).status == 403


def test_reload_reads_the_file_again_unless_it_is_damaged(lab):
    file = lab.directory / "numbers.csv"
    file.write_text("12155550999\n")
    only_client(lab, {"numbers-file": file.name})
    server = lab.serve()
    assert server.sign().status == 403

    file.write_text(f"{atis.CALLER}\n")
    server.hang_up()
    assert server.sign().identity

    file.write_text("12155550999\n1.21556E+10\n")
    server.hang_up("reload-failed")
    assert "numbers.csv: line 2" in server.wait_for_event("reload-failed")["detail"]
    assert server.sign().identity
    assert server.sign(orig={"tn": "12155550999"}).status == 403
