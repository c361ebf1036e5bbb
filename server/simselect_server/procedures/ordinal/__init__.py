"""Ordinal optimization: a good design from a random sample of a huge space."""
