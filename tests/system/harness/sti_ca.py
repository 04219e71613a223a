"""A stand-in STI-CA on loopback: ACME (RFC 8555) with tkauth-01 (RFC 9447 and RFC 9448)."""

import base64
import hashlib
import hmac
import json
import secrets
import threading
import traceback
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from http.server import BaseHTTPRequestHandler

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import ec, utils

from . import audit, passport, pki
from .passport import Passport, canonical, decode, encode
from .repository import Repository, reply
from .sti_pa import CRL_ISSUER
from .wait import now

PROFILES = ("rfc9448", "martini", "peeringhub")
URN = "urn:ietf:params:acme:error:"


@dataclass
class Answer:
    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)


def problem(kind, detail="", status=400, headers=None, **members):
    return Answer({"type": URN + kind, "detail": detail, **members}, status, headers or {})


@dataclass(eq=False)
class Order:
    """An order, with its one authorization and its one challenge."""

    account: str
    request: dict
    status: str = "pending"
    authorization: str = "pending"
    error: dict = None
    chain: list = None
    x5u: str = None


def _public_key(jwk):
    assert (jwk["kty"], jwk["crv"]) == ("EC", "P-256")
    x, y = decode(jwk["x"]), decode(jwk["y"])
    assert len(x) == len(y) == 32
    return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), b"\4" + x + y)


class _Handler(BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    def do_GET(self):
        answer = self.server.answer(self)
        body = answer.body if isinstance(answer.body, bytes) else json.dumps(answer.body).encode()
        reply(b"" if self.command == "HEAD" else body, answer.status, answer.headers)(self)

    do_HEAD = do_POST = do_GET

    def log_message(self, *_):
        pass


class StiCa(Repository):
    """A context that fails on exit if any request broke the protocol, or its profile.

    A step is the first part of a path. `instead[step]` lists answers to give to the next sound
    requests, and `after[step]` functions to call once each, between acting and answering.
    """

    def __init__(self, directory, authority, pa, profile="rfc9448"):
        super().__init__(directory)
        self.RequestHandlerClass = _Handler
        self.directory_url = f"{self.origin}/directory"
        self.authority, self.profile = authority, profile
        self._pa, self.token_key = pa, pa.grant(pki.SPC)
        self.binding = ("kid-1", secrets.token_bytes(32)) if profile == "martini" else None
        self.terms = None
        self.options = {}  # for Authority.issue
        self.host = None  # a function that publishes a chain, and returns its x5u
        self.reuses_authorizations = False
        self.instead, self.after = defaultdict(list), defaultdict(list)
        self.steps, self.accounts, self.orders, self.revoked = [], {}, [], {}
        self.applications, self._nonces, self._subjects, self._faults = [], set(), [], []
        self._lock = threading.Lock()

    def __exit__(self, *failure):
        super().__exit__(*failure)
        assert not self._faults, "\n".join(self._faults)

    @property
    def issued(self):
        return [order.chain for order in self.orders if order.chain]

    def answer(self, handler):
        body = handler.rfile.read(int(handler.headers.get("Content-Length", 0)))
        step, _, name = handler.path[1:].partition("/")
        with self._lock:
            self.steps.append(step)
            try:
                answer = self._route(handler, body, step, name)
            except Exception:
                self._faults.append(traceback.format_exc())
                answer = problem("malformed", self._faults[-1])
            if handler.command == "POST" or (step == "nonce" and answer.status < 300):
                answer.headers["Replay-Nonce"] = nonce = secrets.token_urlsafe(16)
                self._nonces.add(nonce)
        if self.after[step]:
            self.after[step].pop(0)()
        return answer

    def _route(self, handler, body, step, name):
        assert handler.headers["User-Agent"], "RFC 8555 section 6.1"
        assert (handler.command == "POST") == (step not in ("directory", "nonce"))
        arguments = []
        if handler.command == "POST":
            assert handler.headers["Content-Type"] == "application/jose+json"
            signer, payload = self._open(json.loads(body), handler.path, step)
            if not signer:
                return problem("accountDoesNotExist")
            arguments = [signer, payload]
        if name:
            assert self.orders[int(name)].account == signer
            arguments = [self.orders[int(name)], payload]
        if self.instead[step]:
            return self.instead[step].pop(0)
        return getattr(self, "_" + step.replace("-", "_"))(*arguments)

    def _open(self, jws, path, step):
        """The signer, which is a JWK or an account's URL, and the payload."""
        assert jws.keys() == {"protected", "payload", "signature"}
        header = json.loads(decode(jws["protected"]))
        member = "jwk" if step == "new-account" else "kid"
        assert header.keys() == {"alg", "nonce", "url", member}
        assert (header["alg"], header["url"]) == ("ES256", self.origin + path)
        self._nonces.remove(header["nonce"])
        jwk = header.get("jwk") or self.accounts.get(header["kid"])
        if not jwk:
            return None, None
        dot = "." if jws["payload"] or self.profile != "peeringhub" else ""
        signature = utils.encode_dss_signature(*passport.split_signature(decode(jws["signature"])))
        _public_key(jwk).verify(signature, (jws["protected"] + dot + jws["payload"]).encode(),
                                passport.ES256)
        return header[member], json.loads(decode(jws["payload"])) if jws["payload"] else None

    def _directory(self):
        meta = {"externalAccountRequired": bool(self.binding)}
        paths = {"newNonce": "nonce", "newAccount": "new-account", "newOrder": "new-order",
                 "revokeCert": "revoke"}
        return Answer({name: f"{self.origin}/{path}" for name, path in paths.items()}
                      | {"meta": meta | ({"termsOfService": self.terms} if self.terms else {})})

    def _nonce(self):
        return Answer()

    def _is_bound(self, jwk, binding):
        assert json.loads(decode(binding["protected"])) == {
            "alg": "HS256", "kid": self.binding[0], "url": f"{self.origin}/new-account"}
        assert json.loads(decode(binding["payload"])) == jwk
        signed = f"{binding['protected']}.{binding['payload']}".encode()
        return decode(binding["signature"]) == hmac.digest(self.binding[1], signed, "sha256")

    def _new_account(self, jwk, payload):
        bare = self.profile == "peeringhub"
        assert (payload is None, "kid" in jwk) == (bare, bare)
        assert not self.terms or payload["termsOfServiceAgreed"] is True
        if self.binding and not self._is_bound(jwk, payload["externalAccountBinding"]):
            return problem("unauthorized", "the binding does not verify", 401)
        self.applications.append(payload)
        url = f"{self.origin}/account/{audit.fingerprint(_public_key(jwk))}"
        status = 200 if url in self.accounts else 201
        self.accounts[url] = jwk
        return Answer(b"" if bare else {"status": "valid"}, status, {"Location": url})

    def _url(self, step, order):
        return f"{self.origin}/{step}/{self.orders.index(order)}"

    @property
    def _identifier(self):
        standard = self.profile == "rfc9448"
        value = encode(pki.ONE_SPC) if standard else base64.b64encode(pki.ONE_SPC).decode()
        return {"type": "TNAuthList", "value": value}

    def _new_order(self, account, payload):
        assert payload["identifiers"] == [self._identifier]
        assert payload.keys() <= {"identifiers", "notBefore", "notAfter"}
        self.orders.append(order := Order(account, payload))
        if self.reuses_authorizations:
            order.status, order.authorization = "ready", "valid"
        return Answer(self._describe(order), 201, {"Location": self._url("order", order)})

    def _describe(self, order):
        body = {"status": order.status, "identifiers": [self._identifier],
                "authorizations": [self._url("authorization", order)],
                "finalize": self._url("finalize", order)}
        if order.status == "valid":
            body["certificate"] = self._url("certificate", order)
            if order.x5u and self.profile != "martini":
                body["x5u"] = order.x5u
        return body

    def _order(self, order, payload):
        assert payload is None
        return Answer(self._describe(order))

    def _authorization(self, order, payload):
        assert payload is None
        other = {"type": "http-01", "status": "pending", "url": f"{self.origin}/not-this-one"}
        ours = {"type": "tkauth-01", "tkauth-type": "atc", "status": order.authorization,
                "url": self._url("challenge", order), "token": "unused", "error": order.error}
        return Answer({"status": order.authorization, "identifier": self._identifier,
                       "challenges": [other, ours]})

    def _fingerprint(self, jwk):
        if self.profile == "rfc9448":
            required = {name: jwk[name] for name in ("crv", "kty", "x", "y")}
            digest = hashlib.sha256(canonical(required)).digest()
        else:
            digest = bytes.fromhex(audit.fingerprint(_public_key(jwk)))
        return "SHA256 " + digest.hex(":").upper()

    def _challenge(self, order, payload):
        assert order.authorization == "pending"
        [(member, text)] = payload.items()
        assert member == ("tkauth" if self.profile == "rfc9448" else "atc")
        try:
            claims = Passport.parse(text).verified(self.token_key).payload
        except InvalidSignature:
            order.status = order.authorization = "invalid"
            order.error = problem("unauthorized", "the token is not from our STI-PA").body
        else:
            assert claims["exp"] > now()
            assert claims["atc"] == {
                "tktype": "TNAuthList", "tkvalue": base64.b64encode(pki.ONE_SPC).decode(),
                "ca": False,
                "fingerprint": self._fingerprint(self.accounts[order.account])}
            order.status, order.authorization = "ready", "valid"
        return Answer({"type": "tkauth-01", "status": "processing"})

    def _check_subject(self, subject):
        parts = {each.rfc4514_attribute_name: each.value for each in subject}
        if self.profile == "martini":
            assert not parts
            return
        assert parts.keys() == {"C", "O", "CN"} and parts["C"] == "US"
        if self.profile == "peeringhub":
            assert parts["CN"].startswith(f"SHAKEN {pki.SPC} ") and subject not in self._subjects
        else:
            assert parts["CN"] == f"SHAKEN {pki.SPC}"
        self._subjects.append(subject)

    def _check_extensions(self, request):
        extensions = {each.oid: each.value for each in request.extensions}
        assert extensions.pop(pki.TN_AUTH_LIST).value == pki.ONE_SPC
        if self.profile != "peeringhub":
            [point] = extensions.pop(x509.CRLDistributionPoints.oid)
            assert [each.value for each in point.full_name] == [self._pa.crl_url]
            [issuer] = point.crl_issuer
            assert ", ".join(each.rfc4514_string() for each in issuer.value) == CRL_ISSUER
        assert not extensions

    def _finalize(self, order, payload):
        assert order.status == "ready"
        request = x509.load_der_x509_csr(decode(payload["csr"]))
        key = request.public_key()
        assert request.is_signature_valid and request.signature_hash_algorithm.name == "sha256"
        assert key.curve.name == "secp256r1"
        assert not pki.same_key(key, _public_key(self.accounts[order.account]))
        self._check_subject(request.subject)
        self._check_extensions(request)
        options = {"public_key": key} | self.options
        if "notAfter" in order.request:
            options["not_after"] = datetime.fromisoformat(order.request["notAfter"]).timestamp()
        order.chain = self.authority.chain(**options)
        order.x5u = self.host and self.host(pki.pem(*order.chain))
        order.status = "valid"
        return Answer(self._describe(order))

    def _certificate(self, order, payload):
        assert payload is None and order.status == "valid"
        headers = {"Content-Type": "application/pem-certificate-chain"}
        if order.x5u and self.profile == "martini":
            headers["X-Shaken-Certificate-Location"] = order.x5u
        return Answer(pki.pem(*order.chain), headers=headers)

    def _revoke(self, account, payload):
        leaf = x509.load_der_x509_certificate(decode(payload["certificate"]))
        [order] = [each for each in self.orders if each.chain and each.chain[0] == leaf]
        assert order.account == account
        if leaf in self.revoked:
            return problem("alreadyRevoked")
        self.revoked[leaf] = payload["reason"]
        return Answer()
