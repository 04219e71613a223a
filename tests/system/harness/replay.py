"""New calls that present a PASSporT, and what a node makes of them."""

import secrets

from . import sip


def fresh(carrier, **changes):
    """A SHAKEN Identity value that no other test has, however fast they run."""
    return carrier.identity(origid=secrets.token_hex(8), **changes)


def present(api, *identities, call=None, **changes):
    """The sipVerificationResponse for a new call, or for the one with that Call-ID."""
    return sip.verify(api, sip.request(identities=identities, Call_ID=call or secrets.token_hex(8),
                                       **changes))


def causes(api, *identities, **options):
    return [each["cause"] for each in present(api, *identities, **options)["results"]]


def passes(api, identity, **options):
    """False if it is taken for a replay. No other failure is allowed."""
    (cause,) = causes(api, identity, **options)
    assert cause in (None, "replayed")
    return cause is None
