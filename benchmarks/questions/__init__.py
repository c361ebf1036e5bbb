"""Benchmarks of the questions beyond the best of one output."""
