"""How many runs to ask for at once, and how long to wait when there are none."""

import time

# A batch should take about this long. It bounds the work that a crash makes a worker repeat.
BATCH_SECONDS = 0.1
_LARGEST_BATCH = 2000
_LONGEST_PAUSE = 2.0


class Pace:
    def __init__(self, batch_seconds: float = BATCH_SECONDS) -> None:
        self.batch = 1
        self._batch_seconds = batch_seconds
        self._waiting_since: float | None = None

    def observe(self, runs: int, seconds: float) -> None:
        fits = int(runs * self._batch_seconds / max(seconds, 1e-9))
        # Growing by steps, since the first runs may be quicker than the rest.
        self.batch = max(1, min(fits, 2 * self.batch, _LARGEST_BATCH))

    def got_work(self) -> None:
        self._waiting_since = None

    def pause(self) -> float:
        """Seconds to sleep: a small share of the wait so far."""
        now = time.monotonic()
        self._waiting_since = self._waiting_since or now
        return min(max(0.005, (now - self._waiting_since) / 5), _LONGEST_PAUSE)
