"""Benchmarks of `auto`. `python -m benchmarks.auto --help` lists them."""
