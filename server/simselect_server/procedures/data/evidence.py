"""All that is known of a study's runs, as arrays with one slot for each design."""

from collections.abc import Iterable

import numpy as np

from simselect_server.procedures.data.arrays import Bools, Floats, Ints, ranges

# Up to this many results a design, sums are redone in replication order when a result comes out
# of order, so that they match a reopened study's to the last bit. Past it the cost would grow.
_RESUM_LIMIT = 4096

_NO_RUNS: Ints = np.zeros(0, dtype=np.int64)

# Every array that has an entry a slot, with the entry of a design that has not been run.
_BLANKS: dict[str, int | float | bool] = {
    "count": 0,
    "pending": 0,
    "issued": 0,
    "latest": 0,
    "active": True,
    "mean": 0.0,
    "variance": 0.0,
    "_origin": 0.0,
    "_sum": 0.0,
    "_squares": 0.0,
    "_start": 0,
    "_room": 0,
}


class Evidence:
    """Results, to be minimised, and runs still out. Procedures read it and never write to it.

    A design's slot is its number, except under a procedure that samples designs: there the
    evidence starts empty, and `admit` gives each design a slot.
    """

    count: Ints  # results
    pending: Ints  # runs out
    issued: Ints  # the highest replication planned; the next run takes the one after
    latest: Ints  # the highest replication that has a result
    active: Bools  # False once a design is set aside: it gets no runs and cannot be selected
    mean: Floats  # 0 with no result
    variance: Floats  # 0 with fewer than two results
    # Sums of deviations from each design's first value: stable, and exactly 0 for a constant.
    _origin: Floats
    _sum: Floats
    _squares: Floats
    # Each design's values lie in replication order in its own stretch of one pool.
    _start: Ints
    _room: Ints

    def __init__(self, designs: int, *, sampled: bool = False) -> None:
        self.sampled = sampled
        for name, blank in _BLANKS.items():
            setattr(self, name, np.full(0 if sampled else designs, blank))
        self.numbers: list[int] = []  # each slot's design, if sampled
        self._slots: dict[int, int] = {}
        self._pool = np.full(1, np.nan)  # entry 0 stays NaN, for `table` to point at
        self._pool_used = 1
        # In the budget's unit: runs, or observations when runs have lengths.
        self.spent = 0
        self.spent_on_runs_out = 0
        self.out_slots = self.out_replications = self.out_lengths = _NO_RUNS
        # Slot -> replication -> the whole path, when runs have lengths.
        self.paths: dict[int, dict[int, Floats]] = {}
        # Why no theorem covers this study, each a clause such as "a failed run was replaced".
        self.caveats: list[str] = []

    @property
    def size(self) -> int:
        return self.count.size

    @property
    def committed(self) -> int:
        """The part of the budget that is spent or promised to runs out."""
        return self.spent + self.spent_on_runs_out

    def values(self, slot: int) -> Floats:
        """Replications 1 to `latest[slot]`, NaN where a run is out or failed. A view."""
        start = self._start[slot]
        return self._pool[start : start + self.latest[slot]]

    def table(self, slots: Ints, first: int, last: int) -> Floats:
        """Replications `first` to `last`, a row for each slot, NaN where there is no result."""
        offsets = np.arange(first - 1, last)
        held = offsets < self.latest[slots, None]
        return self._pool[(self._start[slots, None] + offsets) * held]

    def flat(self, slots: Ints) -> tuple[Ints, Ints, Floats]:
        """`values` of each slot end to end, as (position in `slots`, replication, value)."""
        lengths, starts = self.latest[slots], self._start[slots]
        owners = np.arange(slots.size).repeat(lengths)
        places = ranges(starts, lengths)
        return owners, places - starts[owners] + 1, self._pool[places]

    def settled(self) -> Ints:
        """For each slot, the replication up to which no run is out.

        Quick runs are not a random sample, so a guarantee reads no further than this.
        """
        settled = self.latest.copy()
        np.minimum.at(settled, self.out_slots, self.out_replications - 1)
        return settled

    def admit(self, numbers: Iterable[int]) -> Ints:
        """The slots of these designs. The one call by which a procedure may add to the evidence.

        A new slot is blank and is forgotten at a restart unless it gets a run, and slots may then
        come in another order. So memory holds design numbers, never slots.
        """
        if not self.sampled:
            return np.fromiter(numbers, dtype=np.int64)
        slots = [self._slots.setdefault(int(number), len(self._slots)) for number in numbers]
        if new := len(self._slots) - self.size:
            self.numbers = list(self._slots)
            for name, blank in _BLANKS.items():
                setattr(self, name, np.append(getattr(self, name), np.full(new, blank)))
        return np.array(slots, dtype=np.int64)

    def number(self, slot: int) -> int:
        return self.numbers[slot] if self.sampled else int(slot)

    def by_number(self, chosen: Bools) -> Ints:
        """The chosen slots, in an order that a restart does not change."""
        slots = np.flatnonzero(chosen)
        return slots[np.array(self.numbers)[slots].argsort()] if self.sampled else slots

    def issue(self, slots: Ints, counts: Ints, *, repeats: bool = False) -> Ints:
        """Reserve replication numbers for a stage, and return each entry's first."""
        if not repeats:
            firsts: Ints = self.issued[slots] + 1
            self.issued[slots] += counts
            return firsts
        firsts = np.empty_like(slots)
        for entry, slot in enumerate(slots):
            firsts[entry] = self.issued[slot] + 1
            self.issued[slot] += counts[entry]
        return firsts

    def set_out(self, slots: Ints, replications: Ints, lengths: Ints | None = None) -> None:
        """Say which runs are out now."""
        self.pending[self.out_slots] = 0
        np.add.at(self.pending, slots, 1)
        self.out_slots, self.out_replications = slots, replications
        self.out_lengths = np.ones_like(slots) if lengths is None else lengths
        self.spent_on_runs_out = int(self.out_lengths.sum())

    def record_path(self, slot: int, replication: int, path: Floats) -> None:
        """Add a run that has a length. `count` counts it; `mean` is of the paths' last values."""
        self.paths.setdefault(slot, {})[replication] = path
        self.issued[slot] = max(self.issued[slot], replication)
        # Last values are kept in order of arrival: each length has its own range of replications,
        # and under a large budget the gaps between the ranges would take gigabytes.
        self.record(np.array([slot]), self.count[[slot]] + 1, path[-1:])
        self.spent += path.size - 1

    def record(self, slots: Ints, replications: Ints, values: Floats) -> None:
        """Add results, in any order."""
        order = replications.argsort(kind="stable")
        slots, replications, values = slots[order], replications[order], values[order]
        out_of_order = slots[replications < self.latest[slots]]
        np.maximum.at(self.latest, slots, replications)
        if (replications > self._room[slots]).any():
            self._make_room(np.unique(slots))
        self._pool[self._start[slots] + replications - 1] = values
        self.spent += slots.size
        self._accumulate(slots, values)
        if out_of_order.size:
            self._resum(np.unique(out_of_order[self.count[out_of_order] <= _RESUM_LIMIT]))

    def _accumulate(self, slots: Ints, values: Floats) -> None:
        if not self.count[slots].all():
            present, first = np.unique(slots, return_index=True)
            new = self.count[present] == 0
            self._origin[present[new]] = values[first[new]]
        origin = self._origin[slots]
        deviations = values - origin
        np.add.at(self.count, slots, 1)
        np.add.at(self._sum, slots, deviations)
        np.add.at(self._squares, slots, deviations * deviations)
        count, total = self.count[slots], self._sum[slots]
        # Exact for whole numbers and for constants, so that equal means compare equal.
        self.mean[slots] = np.where(total == 0, origin, (origin * count + total) / count)
        spread = np.maximum(self._squares[slots] - total * total / count, 0)
        self.variance[slots] = spread / np.maximum(count - 1, 1)

    def _resum(self, slots: Ints) -> None:
        owners, _, values = self.flat(slots)
        known = ~np.isnan(values)
        self.count[slots] = 0
        self._sum[slots] = self._squares[slots] = 0
        self._accumulate(slots[owners[known]], values[known])

    def _make_room(self, slots: Ints) -> None:
        slots = slots[self.latest[slots] > self._room[slots]]
        # Few designs get generous room at once, since moving is slow beside their stages.
        room = np.maximum(2 * self.latest[slots], 256 if self.size <= 256 else 4)
        starts = self._pool_used + room.cumsum() - room
        self._pool_used += int(room.sum())
        if self._pool_used > self._pool.size:
            extra = self._pool_used * 3 // 2 - self._pool.size
            self._pool = np.append(self._pool, np.full(extra, np.nan))
        old_room = self._room[slots]
        self._pool[ranges(starts, old_room)] = self._pool[ranges(self._start[slots], old_room)]
        self._start[slots], self._room[slots] = starts, room
