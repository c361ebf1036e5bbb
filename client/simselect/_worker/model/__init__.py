"""Keeps the results of two different models out of one study."""
