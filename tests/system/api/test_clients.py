"""Which client a request comes from: by address, by secret, and through a proxy."""

import hashlib

import pytest

from harness import atis
from harness.client import request_bytes
from harness.programs import stirvault

EAST, WEST, PROXY, STRANGER, TWICE = (f"127.0.0.{host}" for host in (2, 3, 4, 5, 6))


def sha256(secret):
    return hashlib.sha256(secret.encode()).hexdigest()


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"}


@pytest.fixture(scope="module")
def shared(shared_lab):
    """No client may sign, so that each refusal in the log names the one that was found."""
    shared_lab.config["api"]["trusted-proxies"] = [PROXY]
    shared_lab.config["clients"] = [
        {"name": "east", "addresses": [EAST, TWICE]},
        {"name": "west", "addresses": [WEST], "bearer-sha256": sha256("west-secret")},
        {"name": "roamer", "bearer-sha256": sha256("roamer-secret").upper()},
        {"name": "twin", "addresses": [f"{TWICE}/31"]},
    ]
    return shared_lab.serve()


def ask(server, source, headers=None, route=atis.SIGNING):
    with server.connect(source=source) as connection:
        return connection.post(route, atis.signing_request(), headers)


@pytest.mark.parametrize("source, headers, name", [
    (EAST, {}, "east"),
    ("127.0.0.7", {}, "twin"),
    (WEST, bearer("west-secret"), "west"),
    (STRANGER, bearer("roamer-secret"), "roamer"),
    (STRANGER, {"authorization": "bearer   roamer-secret "}, "roamer"),
    (PROXY, {"X-Forwarded-For": EAST}, "east"),
    (PROXY, {"X-Forwarded-For": f"{STRANGER}, {EAST}, {PROXY}"}, "east"),
    (PROXY, {"X-Forwarded-For": STRANGER, "x-forwarded-for": EAST}, "east"),
    (EAST, {"X-Forwarded-For": STRANGER}, "east"),
])
def test_client_is_known(shared, source, headers, name):
    response = ask(shared, source, headers)
    assert response.status == 403
    assert shared.why_refused(response)["client"] == name


@pytest.mark.parametrize("source, headers, why", [
    (STRANGER, {}, "no client"),
    (WEST, {}, "no client"),
    (STRANGER, bearer("west-secret"), "no client"),
    (WEST, bearer(sha256("west-secret")), "no client"),
    (EAST, bearer("wrong-secret"), "no client"),
    (EAST, bearer(""), "Authorization"),
    (EAST, {"Authorization": ""}, "Authorization"),
    (STRANGER, {"Authorization": "Basic roamer-secret"}, "Authorization"),
    (STRANGER, bearer("roamer-secret") | {"authorization": "Bearer other"}, "no client"),
    (TWICE, {}, "both 'east' and 'twin'"),
    (EAST, bearer("roamer-secret"), "both 'east' and 'roamer'"),
    (STRANGER, {"X-Forwarded-For": EAST}, "no client"),
    (PROXY, {"X-Forwarded-For": f"{EAST}, {STRANGER}"}, "no client"),
    (PROXY, {"X-Forwarded-For": EAST, "x-forwarded-for": STRANGER}, "no client"),
    (PROXY, {"X-Forwarded-For": EAST, "x-forwarded-for": ""}, "not an address"),
    (PROXY, {"Forwarded": f"for={EAST}", "X-Real-IP": EAST}, "no client"),
])
def test_stranger_gets_401_and_only_the_log_says_why(shared, source, headers, why):
    response = ask(shared, source, headers)
    assert (response.status, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert response.json == {"requestError": {"policyException": {
        "messageId": "POL4010", "text": "Error: Unknown client."}}}
    assert why in shared.why_refused(response)["detail"]
    assert "-secret" not in shared.stderr


def test_stranger_may_ask_for_health_but_not_verify(shared):
    assert shared.get("/healthz").status == 200
    assert ask(shared, STRANGER, route=atis.VERIFICATION).status == 401


def test_each_request_of_a_connection_is_judged_alone(shared):
    with shared.connect(source=STRANGER) as connection:
        statuses = [connection.post(atis.SIGNING, atis.signing_request(), headers).status
                    for headers in ({}, bearer("roamer-secret"), {})]
    assert statuses == [401, 403, 401]


def test_made_secret_works_until_a_reload_replaces_it(lab):
    old, new = (stirvault("client", "secret", "--json").json for _ in range(2))
    assert old["bearer_sha256"] == sha256(old["secret"])
    client = {"name": "sbc", "bearer-sha256": old["bearer_sha256"], "max-attest": "A"}
    lab.config["clients"] = [client]
    server = lab.serve()
    assert ask(server, EAST, bearer(old["secret"])).identity

    request = request_bytes("POST", atis.SIGNING, atis.signing_request(),
                            bearer(old["secret"]) | {"Expect": "100-continue"})
    head, gap, body = request.partition(b"\r\n\r\n")
    with server.connect() as begun:
        begun.send(head + gap)
        assert begun.receive().status == 100
        client["bearer-sha256"] = new["bearer_sha256"]
        lab.save()
        server.hang_up()
        begun.send(body)
        assert begun.receive().status == 401
    assert ask(server, EAST, bearer(new["secret"])).identity


@pytest.mark.parametrize("clients, complaint", [
    ([], "clients"),
    ([{"name": "a"}], "needs a condition"),
    ([{"name": "a", "addresses": []}], "addresses"),
    ([{"name": "a", "bearer-sha256": "pasted-secret"}], "64 hex digits"),
    ([{"name": "a", "certificate-name": "a.example"}], "needs api.client-ca"),
    ([{"name": "a", "addresses": [EAST], "numbers": None}], "numbers"),
    ([{"name": "a", "addresses": [EAST], "rate-burst": 5}], "needs rate-limit"),
])
def test_slip_in_the_configuration_is_refused(lab, clients, complaint):
    lab.config["clients"] = clients
    refusal = lab.refusal()
    assert complaint in refusal
    assert "pasted-secret" not in refusal


def test_check_warns_of_overlaps_and_of_secrets_in_clear(lab):
    lab.config["api"]["listen"] = "0.0.0.0:0"
    lab.config["clients"] = [
        {"name": "wide", "addresses": ["127.0.0.0/24"], "max-attest": "B"},
        {"name": "narrow", "addresses": [EAST]},
        {"name": "apart", "addresses": ["127.0.1.0/24"], "bearer-sha256": sha256("x")},
        {"name": "acme", "addresses": [EAST], "trunk": "acme", "max-attest": "A", "numbers": [],
         "unlisted-attest": "C"},
        {"name": "other", "addresses": [EAST], "trunk": "other"},
        {"name": "twin", "addresses": [EAST], "trunk": "ACME"},
    ]
    report = lab.run("check").stdout
    assert "may sign up to B" in report and "listed numbers, and up to C for others" in report
    assert report.count("can match") == 2
    assert "can match 'wide'" in report and "twin: a request can match 'acme'" in report
    assert report.count("in clear") == 1
