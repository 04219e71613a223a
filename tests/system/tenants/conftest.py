"""The fixture that the tests of tenants share."""

import pytest

from harness.tenants import Tenants


@pytest.fixture
def tenants(lab, authority):
    return Tenants(lab, authority)
