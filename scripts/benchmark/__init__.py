"""Measures stirvault against its targets.

Run by scripts/bench; see docs/reference/performance.md.
"""


class BenchmarkError(Exception):
    """Something happened that would make the figures meaningless."""
