"""Signing, once or without pause, with every signature verified and every answer timed."""

import contextlib
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

from . import atis
from .passport import Passport
from .wait import wait_for

SLACK = 1.0
"""Seconds that a busy machine may add to a bound which the server promises."""


def sign(api, public_key, credential=None):
    """The response, which if it is a success holds this call's claims under that key."""
    claims = atis.claims(origid=str(uuid.uuid4()))
    response = api.post(atis.SIGNING, {"signingRequest": claims},
                        {"X-Credential": credential or atis.ABSENT})
    if response.status == 200:
        assert Passport.parse(response.identity).verified(public_key).payload == claims
    return response


def assert_signs(api, public_key, credential=None):
    response = sign(api, public_key, credential)
    assert response.status == 200, response


def wait_until_signing(api, public_key, credential=None):
    wait_for(lambda: sign(api, public_key, credential).status == 200, "signing to resume")


def wait_for_readiness(server, status, path="/readyz"):
    wait_for(lambda: server.get(path).status == status, f"{path} to give {status}")


@contextlib.contextmanager
def within(seconds):
    began = time.monotonic()
    yield
    assert time.monotonic() - began <= seconds + SLACK


class Load:
    """A context in which clients keep signing. Unless `may_fail`, every request must succeed."""

    def __init__(self, server, public_key, credential=None, *, clients=6, may_fail=False):
        self.failures = []
        self._answers = [0] * clients
        self._may_fail = may_fail
        self._ending = threading.Event()
        self._threads = ThreadPoolExecutor(clients)
        self._clients = [self._threads.submit(self._run, index, server, public_key, credential)
                         for index in range(clients)]

    def _run(self, index, server, public_key, credential):
        with server.connect() as connection:
            while not self._ending.is_set():
                response = sign(connection, public_key, credential)
                if response.status != 200:
                    self.failures.append(response)
                self._answers[index] += 1

    def advance(self, answers=5):
        """Waits until every client has had that many more, so none is left in an old request."""
        goals = [count + answers for count in self._answers]

        def reached():
            for client in self._clients:
                if client.done():
                    client.result()
            return all(count >= goal for count, goal in zip(self._answers, goals))

        wait_for(reached, "the clients to be answered")

    def __enter__(self):
        try:
            self.advance()
        except BaseException:
            self._ending.set()
            raise
        return self

    def __exit__(self, failure, *_):
        try:
            if not failure:
                self.advance()
        finally:
            self._ending.set()
            self._threads.shutdown()
        for client in self._clients:
            client.result()
        assert self._may_fail or not self.failures, self.failures[:3]
