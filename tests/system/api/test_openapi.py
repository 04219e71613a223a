"""docs/reference/openapi.yaml describes what the server really answers, and little else."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import yaml
from jsonschema import Draft202012Validator, RefResolver, ValidationError

from harness import atis, extensions, fault, rich, sip
from harness.atis import ABSENT, CALLEE
from harness.client import Api
from harness.load import wait_for_readiness
from harness.metrics import Admin
from harness.programs import CHECKOUT
from harness.sti_pa import StiPa

SPEC = yaml.load((CHECKOUT / "docs/reference/openapi.yaml").read_text(), yaml.CSafeLoader)
SOURCES = {"atis": "127.0.0.1", "3gpp": "127.0.0.2", "stranger": "127.0.0.3",
           "limited": "127.0.0.4"}
POSTS = [path for path, item in SPEC["paths"].items() if "post" in item]
OTHER = "16175550123"


def resolve(node):
    return RefResolver("", SPEC).resolve(node["$ref"])[1] if "$ref" in node else node


def validate(value, schema):
    Draft202012Validator(schema, resolver=RefResolver("", SPEC)).validate(value)


def operation(path):
    item = SPEC["paths"][re.sub(r"(?<=^/readyz/signing/).+", "{name}", path.partition("?")[0])]
    return item.get("post") or item["get"]


def conform(path, response):
    described = resolve(operation(path)["responses"][str(response.status)])
    for name, header in described.get("headers", {}).items():
        if header.get("required") or name in response.headers:
            validate(response.headers[name], header["schema"])
    kind = response.headers.get_content_type()
    validate(response.json if kind == "application/json" else response.body.decode(),
             described["content"][kind]["schema"])
    return response


class Checked(Api):
    """A client that holds each response to the description, and each request that succeeded."""

    def __init__(self, server, name="atis"):
        self._server, self._source = server, SOURCES[name]

    def request(self, method, path, body=None, headers=None):
        with self._server.connect(source=self._source) as connection:
            response = conform(path, connection.request(method, path, body, headers))
        if response.status == 200 and isinstance(body, dict):
            content = resolve(operation(path)["requestBody"])["content"]
            validate(body, content["application/json"]["schema"])
        return response


@pytest.fixture(scope="module")
def shared(shared_lab):
    signer = {"max-attest": "A", "types": ["shaken", "base", "div", "rph"]}
    rules = {"atis": signer, "3gpp": signer | {"dialect": "3gpp"}, "limited": {"rate-limit": 1}}
    shared_lab.config["clients"] = [{"name": f"sbc-{name}", "addresses": [SOURCES[name]]} | each
                                    for name, each in rules.items()]
    shared_lab.config["verify"] = {"report-claims": True}
    shared_lab.config["sip"] = {"require-identity": True}
    return shared_lab.serve()


def walk(node):
    if isinstance(node, dict):
        yield node
    if isinstance(node, (dict, list)):
        for each in node.values() if isinstance(node, dict) else node:
            yield from walk(each)


def test_description_is_sound_and_has_every_route_and_cause():
    for node in walk(SPEC):
        resolve(node)
    for schema in SPEC["components"]["schemas"].values():
        Draft202012Validator.check_schema(schema)
    routes = re.findall(r'\{"(/.*?)", ROUTE_', (CHECKOUT / "src/front/http/routes.c").read_text())
    assert {path.removesuffix("{name}") for path in SPEC["paths"]} == {
        *routes, "/metrics", "/status"}
    causes = re.findall(r'\] = \{"([\w-]+)"', (CHECKOUT / "src/stir/verdict.c").read_text())
    assert set(SPEC["components"]["schemas"]["Cause"]["enum"]) == set(causes)


def test_atis(shared):
    api = Checked(shared)
    identity = api.sign().identity
    assert api.verify(identity).json["verificationResponse"]["attest"] == "A"
    atis.assert_failed(api.verify(extensions.forged(identity)), "E18", "bad-signature")
    atis.assert_failed(api.verify("x"), "E4", "malformed")
    assert api.post("/v1/signing", atis.signing_request()).status == 200
    assert api.post("/v1/verification", atis.verification_request(identity)).status == 200


def diverted_call(carrier):
    """Values that pass, fail and are ignored."""
    return [carrier.identity(), extensions.div(carrier, CALLEE, OTHER),
            extensions.rph(carrier, "ets.0"), extensions.forged(carrier.identity()),
            extensions.identity(carrier, "unknown", atis.claims())]


def test_3gpp(shared, carrier):
    api = Checked(shared, "3gpp")
    for ppt, claims in {"shaken": atis.claims(requestId="1"),
                        "div": extensions.div_claims(CALLEE, OTHER),
                        "rph": extensions.rph_claims("ets.0")}.items():
        assert extensions.signing(api, ppt, claims).status == 200
    answer = extensions.verification(
        api, identityHeaders=diverted_call(carrier), dest={"tn": OTHER}, requestId="2",
        protectedHeaders=["Resource-Priority: ets.0"]).json["verificationResponse"]
    assert {"divResult", "verstatPriority", "requestId"} <= answer.keys()
    assert {each["verifyResult"]["status"] for each in answer["verifyResults"]} == {
        "pass", "fail", "none"}
    assert extensions.verification(api).status == 200
    assert extensions.verification(api, identityHeader=carrier.identity(crn=7)).status == 200


def test_sip(shared, carrier):
    api = Checked(shared)
    ours = sip.sign(api, sip.request(), attest="A")["Identity"]
    sip.sign(api, sip.request(), encoded=True, ppt="none", form="compact")
    assert sip.verify(api, sip.request(identities=[ours]), encoded=True)["verstat"] == sip.PASSED
    assert sip.verify(api, sip.request())["code"] == 428
    answer = sip.verify(api, sip.request("Resource-Priority: ets.0", target=sip.uri(OTHER),
                                         identities=diverted_call(carrier)))
    assert {each["status"] for each in answer["results"]} == {"pass", "fail", "ignored"}
    branded = [carrier.identity(**rich.brand()), carrier.identity(crn=7)]
    assert sip.verify(api, sip.request(identities=branded))["displayName"]
    assert api.post(sip.REASONS, {"identities": [ours], "reasons": ["Q.850;cause=16"]}).json["keep"]


@pytest.mark.parametrize("dialect", ["atis", "3gpp"])
def test_bad_requests(shared, dialect):
    api = Checked(shared, dialect)
    for path in POSTS:
        assert [each.status for each in (
            api.post(path, b""), api.post(path, b"{"), api.post(path, {}), api.get(path),
            api.post(path, {}, {"Accept": "text/html"}),
            api.post(path, b"", {"Content-Length": ABSENT}),
            api.post(path, b"", {"Content-Length": 70_000}),
            api.post(path, {}, {"Content-Type": "text/plain"}),
        )] == [400, 400, 400, 405, 406, 411, 413, 415]
    assert api.sign(attest="D").status == 400


def test_refusals(shared):
    assert Checked(shared, "stranger").sign().status == 401
    limited = Checked(shared, "limited")
    assert limited.sign().status == 403
    assert any(limited.verify("x").status == 429 for _ in range(100))


def test_health_failures_and_the_admin_listener(lab, tmp_path, authority):
    hsm = fault.Hsm.of(lab)
    hsm.settings["sessions"] = lab.config["api"]["queue"] = 1
    with StiPa(tmp_path) as pa:
        pa.govern(lab, authority.root)
        admin = Admin(lab)
    api, signing = Checked(admin.server), f"/readyz/signing/{lab.credential['name']}"

    def look():
        for path in ("/metrics", "/status"):
            assert conform(path, admin.request("GET", path)).status == 200
            assert conform(path, admin.request("POST", path)).status == 405
        return [api.get(path).status for path in (
            "/healthz", "/readyz", "/readyz/verification", signing, "/readyz/signing/nobody")]

    wait_for_readiness(api, 200)
    assert look() == [200, 200, 200, 200, 404]
    hsm.device.C_Sign.hangs = 1
    with ThreadPoolExecutor(2) as threads:
        threads.submit(api.sign)
        admin.wait_until("token_sessions_busy", 1)
        threads.submit(api.sign)
        admin.wait_until("signing_queue_length", 1)
        assert api.sign().status == 503
        hsm.device.C_Sign.hangs = 0
        hsm.device.cause("end_hangs")
    hsm.device.remove()
    assert api.sign().status == 500 and api.verify("x").status == 200
    wait_for_readiness(api, 503)
    assert look() == [200, 503, 200, 503, 404]


def test_description_refuses_altered_responses(shared):
    """Every member is needed, has a type, and has no room for a neighbour."""
    responses = [(atis.SIGNING, shared.sign()), (atis.VERIFICATION, shared.verify("x")),
                 (atis.SIGNING, shared.get(atis.SIGNING)), ("/readyz", shared.get("/readyz")),
                 (sip.VERIFICATION, sip.post(shared, sip.VERIFICATION, sip.request()))]
    for path, response in responses:
        conform(path, response)
        for index, original in enumerate(walk(response.json)):
            changes = [{name: value} for name in original for value in (ABSENT, 0.5)]
            for change in (*changes, {"stray": "member"}):
                body = response.json
                node = list(walk(body))[index]
                node.clear()
                node.update(atis.changed(original, change))
                with pytest.raises(ValidationError):
                    conform(path, replace(response, body=json.dumps(body).encode()))
    with pytest.raises(ValidationError):
        conform(atis.SIGNING, replace(shared.sign(attest="D"), status=403))
