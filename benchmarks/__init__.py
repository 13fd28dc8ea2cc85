"""Comparisons with peers (pytest-benchmark) and the suites of the dashboard (asv)."""
