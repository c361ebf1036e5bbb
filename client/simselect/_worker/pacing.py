"""How many runs to ask for at once, and how long to wait when there are none."""

import math
import time

# A batch should take about this long. It bounds the work that a crash makes a worker repeat.
BATCH_SECONDS = 0.1
# Runs that turn out slower than expected are given back after this long.
LONGEST_BATCH_SECONDS = 5 * BATCH_SECONDS
_LARGEST_BATCH = 2000
_LONGEST_PAUSE = 2.0


class BatchSizer:
    def __init__(self, batch_seconds: float = BATCH_SECONDS) -> None:
        self.size = 1
        self._batch_seconds = batch_seconds

    def observe(self, runs: int, seconds: float) -> None:
        fits = int(runs * self._batch_seconds / max(seconds, 1e-9))
        # It grows by steps, since the first runs may be quicker than the rest.
        self.size = max(1, min(fits, 2 * self.size, _LARGEST_BATCH))


class IdleWait:
    def __init__(self) -> None:
        self._since: float | None = None

    def reset(self) -> None:
        self._since = None

    def seconds(self, deadline: float = math.inf) -> float:
        """How long to sleep: a small share of the wait so far, and not past the deadline."""
        now = time.monotonic()
        self._since = self._since or now
        return max(0.005, min((now - self._since) / 5, _LONGEST_PAUSE, deadline - now))
