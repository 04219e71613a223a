"""Waiting for a condition. The time-out only ends a test that has already failed."""

import time

TIMEOUT = 30


def wait_for(condition, what):
    """Polls `condition` and returns its first true value."""
    deadline = time.monotonic() + TIMEOUT
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.005)
    return value


def wait_past(second):
    """Returns once the whole of that second of Unix time has gone by."""
    wait_for(lambda: time.time() >= second + 1.05, f"the clock to pass {second}")


def now():
    return int(time.time())
