"""Procedures that run until a theorem guarantees the selection."""
