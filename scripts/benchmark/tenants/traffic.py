"""Steady requests from random tenants, which keep their pace however slow the answers are."""

import itertools
import random
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from .node import Answer, Node
from .roster import Tenant

# So that requests are under way when something is done to the server.
LEAD_SECONDS = 0.3
MOST_IN_FLIGHT = 512

Sent = list[tuple[float, Future[Answer]]]
"""When each request was due, and its answer."""


@dataclass
class Tally:
    made: int = 0
    failed: int = 0
    longest_ms: float = 0


def _pace(node: Node, tenants: list[Tenant], rate: int, stop: threading.Event) -> Sent:
    """Returns once all that was sent has been answered."""
    sent: Sent = []
    with ThreadPoolExecutor(MOST_IN_FLIGHT) as threads:
        for due in itertools.count(time.monotonic(), 1 / rate):
            if stop.wait(due - time.monotonic()):
                break
            sent.append((due, threads.submit(node.ask, random.choice(tenants))))
    return sent


def _judge(node: Node, sent: Sent, tally: Tally) -> None:
    failures: Counter[int] = Counter()
    for due, future in sent:
        answer = future.result()
        if answer.is_signed:
            node.check(answer, answer.tenant)
        else:
            failures[answer.status] += 1
        tally.longest_ms = max(tally.longest_ms, 1000 * (answer.received_at - due))
    tally.made, tally.failed = len(sent), failures.total()
    for status, count in failures.items():
        print(f"  {count:,} requests got {status or 'no answer'}", file=sys.stderr)


@contextmanager
def flowing(node: Node, tenants: list[Tenant], rate: int) -> Iterator[Tally]:
    """The tally is filled in on leaving the block, where every signature is checked too."""
    tally, stop = Tally(), threading.Event()
    with ThreadPoolExecutor(1) as thread:
        pacer = thread.submit(_pace, node, tenants, rate, stop)
        try:
            time.sleep(LEAD_SECONDS)
            yield tally
        finally:
            stop.set()
    _judge(node, pacer.result(), tally)
