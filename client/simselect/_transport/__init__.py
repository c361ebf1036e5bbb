"""Reaching the service, embedded or remote."""
