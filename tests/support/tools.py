"""Outside tools that some tests need."""

import os

import pytest


def need(found, what):
    """Skip the test if `found` is false. Where nothing may be skipped, fail it."""
    if not found:
        stop = pytest.fail if os.environ.get("SIMSELECT_TEST_EVERYTHING") else pytest.skip
        stop(f"This test needs {what}")
    return found
