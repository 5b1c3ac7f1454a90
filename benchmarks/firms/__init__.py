"""Synthetic firms that the benchmarks and the tests use, and the demo does not."""
