import pytest

from benchmarks.processes import PRELOADED, ForkedServer, children

PRELOADED += ["pytest", "tests.faults.cases"]


@pytest.fixture
def spawn():
    """Starts a function in a child process. Children that are left are killed."""
    with children() as start:
        yield start


@pytest.fixture
def server(spawn, embedded, tmp_path):
    """A server of the test's own, which starts in a tenth of the usual time."""
    return ForkedServer(spawn, embedded, tmp_path)
