"""The API over TLS, and clients known by their certificates."""

import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID

from harness import pki
from harness.wait import now, wait_for, wait_past

NAME = "sbc.example.net"
BY_ADDRESS = "127.0.0.2"
WEB_CA = pki.Authority()
CLIENT_CA = pki.Authority()


def configure(lab):
    lab.certify_api(WEB_CA)
    (lab.directory / "clients-ca.pem").write_bytes(pki.pem(CLIENT_CA.root))
    lab.config["api"] |= {"tls-certificate": "api.pem", "tls-key": "api.key",
                          "client-ca": "clients-ca.pem"}
    lab.config["clients"] = [{"name": "sbc", "certificate-name": NAME, "max-attest": "A"},
                             {"name": "plain", "addresses": [BY_ADDRESS], "max-attest": "A"}]
    return lab


@pytest.fixture(scope="module")
def shared(shared_lab):
    return configure(shared_lab).serve()


def anonymous(version=ssl.TLSVersion.TLSv1_3):
    context = ssl.create_default_context(cadata=pki.pem(WEB_CA.root).decode())
    context.set_ciphers("ALL:@SECLEVEL=0")  # so that any refusal is the server's
    context.minimum_version = context.maximum_version = version
    return context


@pytest.fixture
def certified(tmp_path):
    """Makes a context with a client certificate. Other options are those of `Authority.issue`."""
    def make(issuer=CLIENT_CA, dns=(NAME,), key=None, also=(), version=ssl.TLSVersion.TLSv1_3,
             **options):
        key = key or pki.new_key()
        chain = issuer.chain(key.public_key(), tn_auth=None,
                             alternative_names=[x509.DNSName(each) for each in dns], **options)
        (tmp_path / "client.pem").write_bytes(pki.private_pem(key) + pki.pem(*chain, *also))
        context = anonymous(version)
        context.load_cert_chain(tmp_path / "client.pem")
        return context

    return make


def sign(server, tls, source=None):
    with server.connect(tls=tls, source=source) as connection:
        return connection.sign()


@pytest.mark.parametrize("options", [
    {},
    {"version": ssl.TLSVersion.TLSv1_2},
    {"dns": ["other.example.net", NAME.upper()]},
    {"dns": [], "name": NAME},
    {"issuer": pki.Authority(CLIENT_CA)},
    {"purposes": [ExtendedKeyUsageOID.CLIENT_AUTH]},
], ids=["tls1.3", "tls1.2", "second-name", "common-name", "intermediate", "for-clients"])
def test_good_certificate_is_a_client(shared, certified, options):
    assert sign(shared, certified(**options)).identity


BAD = {
    "expired": ({"not_after": now() - 60}, "expired"),
    "early": ({"not_before": now() + pki.DAY}, "not yet valid"),
    "untrusted": ({"issuer": pki.Authority()}, "issuer"),
    "own-root": ({"issuer": WEB_CA, "also": [WEB_CA.root]}, "self-signed"),
    "issued-by-leaf": ({"issuer": pki.Authority(CLIENT_CA, ca=False)}, "refused"),
    "for-servers": ({"purposes": [ExtendedKeyUsageOID.SERVER_AUTH]}, "purpose"),
    "weak": ({"key": rsa.generate_private_key(65537, 1024)}, "too weak"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_certificate_is_refused_even_from_a_known_address(shared, certified, case):
    options, why = BAD[case]
    for source in (None, BY_ADDRESS):
        response = sign(shared, certified(**options), source)
        assert response.status == 401
        assert why in shared.why_refused(response)["detail"]


@pytest.mark.parametrize("options", [
    {"dns": ["other.example.net"], "name": NAME},
    {"dns": ["*.example.net"]},
    {"dns": [f"a.{NAME}", f"{NAME}.example"]},
    {"dns": ["a.example.net"], "also": [CLIENT_CA.issue(pki.new_key().public_key(), name=NAME)]},
], ids=["common-name-beside-dns", "wildcard", "longer", "borrowed"])
def test_wrong_name_is_refused(shared, certified, options):
    response = sign(shared, certified(**options))
    assert response.status == 401
    assert "no client" in shared.why_refused(response)["detail"]


def test_absent_certificate_leaves_health_and_other_conditions(shared):
    with shared.connect(tls=anonymous()) as connection:
        assert connection.sign().status == 401
        assert connection.get("/healthz").status == 200
    assert sign(shared, anonymous(), BY_ADDRESS).identity


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("version", ["TLSv1", "TLSv1_1"])
def test_old_tls_is_refused(shared, version):
    with pytest.raises((ssl.SSLError, ConnectionError), match="EOF|ALERT|reset"):
        shared.connect(tls=anonymous(ssl.TLSVersion[version]))


def test_connection_does_not_outlast_its_certificate(shared, certified):
    def try_short_life():
        end = now() + 2
        with shared.connect(tls=certified(not_after=end)) as connection:
            if connection.sign().status != 200:  # a busy machine used up the certificate
                return None
            wait_past(end)
            return connection.sign()

    assert wait_for(try_short_life, "a certificate to be used in time").status == 401


def test_reload_changes_the_certificate_and_judges_open_connections_again(lab, certified):
    server = configure(lab).serve()
    with server.connect(tls=certified()) as old:
        renewed = lab.certify_api(WEB_CA)
        server.hang_up()
        assert old.sign().identity
        assert old.server_certificate() != renewed

        new_ca = pki.Authority()
        (lab.directory / "clients-ca.pem").write_bytes(pki.pem(new_ca.root))
        server.hang_up()
        assert old.sign().status == 401
    with server.connect(tls=certified(new_ca)) as new:
        assert new.sign().identity
        assert new.server_certificate() == renewed


def test_key_that_does_not_match_leaves_the_old_one_serving(lab, certified):
    server = configure(lab).serve()
    (lab.directory / "api.key").write_bytes(pki.private_pem(pki.new_key()))
    server.hang_up("reload-failed")
    assert sign(server, certified()).identity
    assert "tls-key" in lab.refusal()


def test_reload_cannot_turn_tls_off(lab):
    server = configure(lab).serve()
    for key in ("tls-certificate", "tls-key", "client-ca"):
        del lab.config["api"][key]
    del lab.config["clients"][0]
    lab.save()
    server.hang_up("reload-failed")
    assert sign(server, anonymous(), BY_ADDRESS).identity
