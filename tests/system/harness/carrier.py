"""Another carrier, which signs its calls in Python."""

from . import atis, passport, pki


class Carrier:
    """A key, and its chain at an x5u of its own. Options are those of `Authority.issue`."""

    def __init__(self, authority, repository, **options):
        self.key = pki.new_key()
        self.chain = authority.chain(self.key.public_key(), **options)
        self._repository = repository
        self.x5u = repository.publish(pki.pem(*self.chain))

    def publish(self, content):
        """Replaces what is at the x5u with that body or script."""
        self._repository.publish(content, self.x5u)

    @property
    def downloads(self):
        return self._repository.downloads(self.x5u)

    def header(self, **changes):
        usual = {"alg": "ES256", "ppt": "shaken", "typ": "passport", "x5u": self.x5u}
        return atis.changed(usual, changes)

    def passport(self, header=None, payload=None):
        return passport.Passport.signed(self.key, self.header() if header is None else header,
                                        atis.claims() if payload is None else payload)

    def wrap(self, token):
        """The Identity value that carries `token`."""
        return passport.identity(token, self.x5u)

    def identity(self, **changes):
        """The Identity value of a call with those changes to the usual claims."""
        return self.wrap(self.passport(payload=atis.claims(**changes)))


def delegate(authority, repository, *entries, parent=None, **options):
    """An enterprise with a delegate certificate for those entries of `pki.scope`, or for CALLER.

    Its issuer is `parent`, or else a new carrier's CA beneath `authority` that has pki.SPC.
    """
    usual = {"name": "Enterprise", "tn_auth": pki.scope(*entries or [atis.CALLER])}
    return Carrier(parent or authority.delegator(), repository, **usual | options)
