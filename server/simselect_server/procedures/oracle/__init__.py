"""Yardsticks that are told the true means."""
