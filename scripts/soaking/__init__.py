"""A long run of mixed requests and faults.

Run by scripts/soak; see docs/reference/performance.md.
"""
