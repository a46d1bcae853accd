"""Numerical experiments that the chapters, the scorecard, the tests and the benchmarks share."""
