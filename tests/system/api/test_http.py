"""The HTTP contract of ATIS-1000082 sections 5 and 7.

The client itself holds every response in the suite to X-RequestID and Content-Type.
"""

import json
import uuid

import pytest

from harness import atis
from harness.atis import ABSENT, SIGNING, VERIFICATION, assert_exception, assert_passed
from harness.client import request_bytes
from harness.passport import Passport

BODY_LIMIT = 64 * 1024


@pytest.fixture(params=[SIGNING, VERIFICATION], ids=["signing", "verification"])
def route(request):
    return request.param


@pytest.fixture
def body(route, shared):
    """A good request for the route."""
    if route == SIGNING:
        return json.dumps(atis.signing_request()).encode()
    return json.dumps(atis.verification_request(shared.sign().identity)).encode()


def assert_served(response):
    assert response.status == 200, response
    assert "signingResponse" in response.json or b"TN-Validation-Passed" in response.body, response


def with_member(body, member):
    return b"{" + member + b"," + body[1:]


@pytest.mark.parametrize("request_id", [
    "AA97B177-9383-4934-8543-0F91A7A02836", "7", 'not "validated" \\ %s {at all}',
])
def test_request_id_is_echoed(shared, route, body, request_id):
    response = shared.post(route, body, {"X-RequestID": request_id})
    assert_served(response)
    assert response.headers.get_all("X-RequestID") == [request_id]


@pytest.mark.parametrize("method, path, content, status", [
    ("GET", "/healthz", None, 200),
    ("GET", "/readyz", None, 200),
    ("POST", SIGNING, b"{", 400),
    ("GET", "/nowhere", None, 404),
    ("GET", SIGNING, None, 405),
])
def test_request_id_is_echoed_whatever_the_answer(shared, method, path, content, status):
    response = shared.request(method, path, content, {"x-requestid": "call-7"})
    assert (response.status, response.request_id) == (status, "call-7")


def test_generated_request_ids_are_distinct_uuids(server):
    batches = server.in_parallel(
        4, lambda connection, _: [connection.get("/healthz").request_id for _ in range(25)])
    assert len({uuid.UUID(each) for batch in batches for each in batch}) == 100


@pytest.mark.parametrize("name, value", [
    ("Content-Type", "application/json; charset=utf-8"),
    ("Content-Type", 'application/json;charset="UTF-8"'),
    ("Content-Type", "Application/JSON"),
    ("Accept", "application/json"),
    ("Accept", "*/*"),
    ("Accept", "application/*"),
    ("Accept", "text/html, application/json;q=0.9"),
    ("X-InstanceID", "de305d54-75b4-431b-adb2-eb6b9e546014"),
])
def test_header_is_accepted(shared, route, body, name, value):
    assert_served(shared.post(route, body, {name: value}))


def test_svc4000_missing_body(shared, route):
    assert_exception(shared.post(route, b""), "SVC4000")


@pytest.mark.parametrize("accept", ["text/html", "application/xml", "application/jsonp"])
def test_svc4002_unacceptable_response_type(shared, route, body, accept):
    assert_exception(shared.post(route, body, {"Accept": accept}), "SVC4002", accept)


def test_svc4002_is_json_even_when_the_header_is_not_utf8(shared, route, body):
    assert_exception(shared.post(route, body, {"Accept": 'text/"\xff'}), "SVC4002")


@pytest.mark.parametrize("path", [
    "/", "/stir/v1", "/stir/v2/signing", "/stir/v1/signing/x", "/stir/v1/signings",
    "/x/stir/v1/signing", "/stir/v1/signing%00", "/readyz/signing/nobody",
])
def test_svc4003_unknown_resource(shared, path):
    assert_exception(shared.get(path), "SVC4003")


@pytest.mark.parametrize("content_type", [
    "text/plain", "application/x-www-form-urlencoded", "application/jsonp",
    pytest.param(ABSENT, id="absent"),
])
def test_svc4004_unsupported_body_type(shared, route, body, content_type):
    response = shared.post(route, body, {"Content-Type": content_type})
    assert_exception(response, "SVC4004", "application/json")


@pytest.mark.parametrize("damage", [
    pytest.param(lambda good: good[:-1], id="truncated"),
    pytest.param(lambda good: good + b"{}", id="trailing-value"),
    pytest.param(lambda good: good + b"\0", id="trailing-nul"),
    pytest.param(lambda good: good.replace(b'"', b"'"), id="single-quotes"),
    pytest.param(lambda good: with_member(good, b'"x":"\xff"'), id="not-utf8"),
    pytest.param(lambda good: with_member(good, good[1:-1]), id="duplicate-request"),
    pytest.param(lambda good: good.replace(b'{"tn"', b'{"tn":"1","tn"'), id="duplicate-inside"),
    pytest.param(lambda good: good.replace(b'{"tn"', b'{"t\\u006e":"1","tn"'),
                 id="duplicate-escaped"),
    pytest.param(lambda good: b"[" * 60000, id="bottomless"),
])
def test_svc4006_invalid_json(shared, route, body, damage):
    assert_exception(shared.post(route, damage(body)), "SVC4006", "invalid JSON body")


def test_json_may_nest_32_deep(shared, route, body):
    def nested(depth):
        return with_member(body, b'"x":' + b"[" * (depth - 1) + b"]" * (depth - 1))

    assert_served(shared.post(route, nested(32)))
    assert "32" in assert_exception(shared.post(route, nested(33)), "SVC4006")["detail"]


def test_svc4007_no_content_length(shared, route):
    assert_exception(shared.post(route, b"", {"Content-Length": ABSENT}), "SVC4007")


def test_svc4007_chunked_body(shared, route, body):
    response = shared.post(route, b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body),
                           {"Content-Length": ABSENT, "Transfer-Encoding": "chunked"})
    assert_exception(response, "SVC4007")


def test_body_may_fill_the_limit(shared, route, body):
    assert_served(shared.post(route, body.ljust(BODY_LIMIT)))


@pytest.mark.parametrize("length", [BODY_LIMIT + 1, 2**32 + 2])
def test_svc4130_comes_without_waiting_for_the_body(shared, route, length):
    exception = assert_exception(shared.post(route, b"", {"Content-Length": length}), "SVC4130")
    assert "64 KiB" in str(exception) or str(BODY_LIMIT) in str(exception)


@pytest.mark.parametrize("method", ["GET", "PUT", "DELETE", "PATCH", "OPTIONS"])
def test_pol4050_method_not_allowed(shared, route, method):
    response = shared.request(method, route)
    assert_exception(response, "POL4050")
    assert response.headers["Allow"] == "POST"


@pytest.mark.parametrize("name", [
    "Forwarded", "X-Forwarded-For", "x-forwarded-proto", "X-Forwarded-Host", "X-Real-IP", "Via",
])
def test_pol4030_open_api_refuses_proxied_requests(shared, route, body, name):
    assert_exception(shared.post(route, body, {name: "127.0.0.1"}), "POL4030")


@pytest.mark.parametrize("path", [
    "/healthz", "/readyz", "/readyz/verification", "/readyz/signing/lab",
])
def test_health_routes_are_open_to_all(shared, path):
    assert shared.get(path).status == 200
    assert shared.get(path, {"X-Forwarded-For": "127.0.0.1"}).status == 200


def test_base_path_moves_the_api(lab):
    lab.config["api"]["base-path"] = "/carrier/east"
    server = lab.serve()
    identity = server.post("/carrier/east" + SIGNING, atis.signing_request()).identity
    assert_passed(server.post("/carrier/east" + VERIFICATION, atis.verification_request(identity)))
    for other in ("", "/carrier", "/carrier/eastern"):
        assert_exception(server.post(other + SIGNING, atis.signing_request()), "SVC4003")


def test_connection_is_kept_alive_through_successes_and_failures(server, carrier):
    with server.connect() as connection:
        for _ in range(2):
            assert_passed(connection.verify(connection.sign().identity))
            assert_passed(connection.verify(carrier.identity()))
            assert_exception(connection.sign(attest="D"), "SVC4005")
            assert_exception(connection.post(SIGNING, b"{"), "SVC4006")
            assert_exception(connection.post("/nowhere", b"{}"), "SVC4003")
            assert connection.get("/healthz").status == 200


def test_pipelined_requests_are_answered_in_order(server):
    with server.connect() as connection:
        connection.send(b"".join(request_bytes("POST", SIGNING, atis.signing_request(attest=each))
                                 for each in "ABC"))
        for attest in "ABC":
            assert Passport.parse(connection.receive().identity).payload["attest"] == attest


def test_request_may_arrive_a_byte_at_a_time(server):
    with server.connect() as connection:
        for byte in request_bytes("POST", SIGNING, atis.signing_request()):
            connection.send(bytes([byte]))
        assert_served(connection.receive())


def test_http_1_0_is_served(server):
    with server.connect() as connection:
        connection.send(request_bytes("POST", SIGNING, atis.signing_request(), version="HTTP/1.0"))
        assert_served(connection.receive())


def test_clients_that_hang_up_do_no_harm(server, carrier):
    for request in (request_bytes("POST", SIGNING, atis.signing_request()),
                    request_bytes("POST", VERIFICATION,
                                  atis.verification_request(carrier.identity()))):
        for sent in [10, len(request) - 10, len(request)] * 5:
            with server.connect() as connection:
                connection.send(request[:sent])
    assert_served(server.sign())
    assert_served(server.verify(carrier.identity()))
    assert len(server.events("child-started", child="front")) == 1


@pytest.mark.parametrize("cut", [10, -10], ids=["in-the-headers", "in-the-body"])
def test_connection_abandoned_in_mid_request_is_closed(server, cut):
    with server.connect() as connection:
        connection.send_last(request_bytes("POST", SIGNING, atis.signing_request())[:cut])
        assert b"signingResponse" not in connection.read_until_closed()
