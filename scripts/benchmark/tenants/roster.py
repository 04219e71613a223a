"""The tenants in a lab's configuration: each has one key, certificate, x5u and client."""

from dataclasses import dataclass, replace

from cryptography.hazmat.primitives.asymmetric import ec

from .. import pki
from ..stirvault import Lab


@dataclass(frozen=True)
class Tenant:
    name: str
    """Of its credential, and of its client."""
    label: str
    """Of its key."""
    authorization: str

    @property
    def certificate(self) -> str:
        return f"{self.label}.pem"

    @property
    def x5u(self) -> str:
        return f"https://sti-cr.invalid/{self.certificate}"


class Roster:
    """Changes the lab's `config`, and leaves saving it to the caller."""

    def __init__(self, lab: Lab, issuer: pki.Chain,
                 keys: dict[str, ec.EllipticCurvePublicKey]) -> None:
        self._lab, self._issuer = lab, issuer
        lab.config |= {"credentials": [], "clients": []}
        # Those that should be able to sign, in the order of the file.
        self.tenants = [self._add(label, key) for label, key in keys.items()]

    def _add(self, name: str, key: ec.EllipticCurvePublicKey) -> Tenant:
        tenant = Tenant(name, name, self._lab.add_client(name, "atis"))
        self._lab.config["clients"][-1]["credential"] = name
        self._lab.config["credentials"].append(self._certify(tenant, key))
        return tenant

    def _certify(self, tenant: Tenant, key: ec.EllipticCurvePublicKey) -> dict[str, object]:
        """Writes the chain, and returns the entry under `credentials`."""
        (self._lab.directory / tenant.certificate).write_bytes(self._issuer.pem_for(key))
        return {"name": tenant.name, "tokens": [self._lab.token["name"]], "key": tenant.label,
                "certificate": tenant.certificate, "x5u": tenant.x5u}

    def _position(self, section: str, tenant: Tenant) -> int:
        return [entry["name"] for entry in self._lab.config[section]].index(tenant.name)

    def change_key(self, tenant: Tenant, label: str, key: ec.EllipticCurvePublicKey) -> Tenant:
        changed = replace(tenant, label=label)
        position = self._position("credentials", tenant)
        self._lab.config["credentials"][position] = self._certify(changed, key)
        self.tenants[self.tenants.index(tenant)] = changed
        return changed

    def remove_client(self, tenant: Tenant) -> None:
        del self._lab.config["clients"][self._position("clients", tenant)]
        self.tenants.remove(tenant)
