"""Measures stirvault beside secsipidx. Run by scripts/bench; see docs/performance.md."""


class BenchmarkError(Exception):
    """Something happened that would make the figures meaningless."""
