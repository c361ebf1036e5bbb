"""Which designs beat which on several objectives, and how surely.

A front is right if every design is matched by a member, to within the indifferences, and no member
is beaten by more than them on every objective. Each such statement about a pair is a *call*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr

from simselect_server.procedures.data.arrays import Bools, Floats, Ints
from simselect_server.procedures.inference.gaps import TINY, ratio
from simselect_server.procedures.inference.joint import Joint, standardised
from simselect_server.procedures.inference.student import z_squared_of

# The z^2 of a call that no noise could upset.
CERTAIN = 400.0
# Of the calls that a design cannot beat a member, only its closest and those below this are kept.
_NEGLIGIBLE = 25.0
# Points are swept in blocks of this many.
_BLOCK = 128
# Past this many pairs, a design is compared with its nearest members only.
_MOST_PAIRS = 250_000
_NEAREST_MEMBERS = 4


def dominators(points: Floats) -> Ints:
    """Return for each row one on the front that dominates it, or itself if none does."""
    found = np.arange(len(points))
    # In this order a point can be dominated only by earlier ones.
    left = np.lexsort(points.T[::-1])
    while left.size:
        leaders = left[:_BLOCK]
        leaders = leaders[~_dominates(points[leaders], points[leaders]).any(axis=0)]
        dominates = _dominates(points[leaders], points[left])
        beaten = np.asarray(dominates.any(axis=0))
        found[left[beaten]] = leaders[dominates[:, beaten].argmax(axis=0)]
        left = left[_BLOCK:][~beaten[_BLOCK:]]
    return found


def _dominates(first: Floats, second: Floats) -> Bools:
    as_good = np.ones((len(first), len(second)), dtype=bool)
    better = ~as_good
    for one, other in zip(first.T, np.ascontiguousarray(second.T), strict=True):
        as_good &= one[:, None] <= other
        better |= one[:, None] < other
    return as_good & better


@dataclass(frozen=True)
class Calls:
    """Statements about a design and a member of the front, both by position. An entry a call."""

    design: Ints
    member: Ints
    # That the member matches the design; or else that the design does not beat the member.
    is_match: Bools
    # How sure the call is: twice the log likelihood ratio, which is t^2 for many runs.
    z_squared: Floats
    # The part of the call's variance that further runs of the design, not the member, would remove.
    design_share: Floats

    @classmethod
    def joined(cls, parts: Sequence["Calls"]) -> "Calls":
        columns = ([getattr(part, each.name) for part in parts] for each in fields(cls))
        return cls(*map(np.concatenate, columns))

    @property
    def risk(self) -> Floats:
        """The probability, at face value, that each call is wrong."""
        risk: Floats = ndtr(-np.sqrt(self.z_squared))
        return risk


def calls_on(
    objectives: Sequence[Joint], indifferences: Floats, members: Ints, dominator: Ints
) -> Calls:
    """Return each design's surest match, and its calls against the members that it might beat."""
    if not members.size:
        return Calls(members, members, np.zeros(0, dtype=bool), np.zeros(0), np.zeros(0))
    points = np.column_stack([each.mean for each in objectives])
    is_member = np.zeros(len(points), dtype=bool)
    is_member[members] = True
    return Calls.joined(
        [
            calls
            for designs, near in _blocks(points, members, dominator)
            for calls in _compare(objectives, indifferences, designs, near, is_member[designs])
        ]
    )


def _blocks(points: Floats, members: Ints, dominator: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Yield groups of designs, each with the members that it is to be compared with."""
    if len(points) * members.size <= _MOST_PAIRS or members.size <= 4 * _NEAREST_MEMBERS:
        size = max(_MOST_PAIRS // members.size, 1)
        for start in range(0, len(points), size):
            yield np.arange(start, min(start + size, len(points))), members
        return
    from scipy.spatial import KDTree

    scaled = standardised(points)
    nearest = members[KDTree(scaled[members]).query(scaled, _NEAREST_MEMBERS)[1]]
    # A tree lists its points with neighbours together, so a block needs few members.
    neighbours_together = KDTree(scaled).indices
    for start in range(0, len(points), _BLOCK):
        designs = neighbours_together[start : start + _BLOCK]
        beaten_by = dominator[designs][dominator[designs] != designs]
        yield designs, np.union1d(nearest[designs], beaten_by)


def _compare(
    objectives: Sequence[Joint],
    indifferences: Floats,
    designs: Ints,
    members: Ints,
    on_front: Bools,
) -> tuple[Calls, Calls]:
    leads, ties = np.array(
        [
            _lead(objective, indifference, designs, members)
            for objective, indifference in zip(objectives, indifferences, strict=True)
        ]
    ).swapaxes(0, 1)
    # A member matches a design only if it does so on every objective, where a tie is enough.
    matches = np.maximum(leads, ties)
    match = matches.min(axis=0)
    rows = np.flatnonzero(~on_front)
    columns = match[rows].argmax(axis=1)
    weakest = matches[:, rows, columns].argmin(axis=0)
    pairs = designs[rows], members[columns]
    matched = Calls(
        *pairs, np.ones(rows.size, bool), match[rows, columns], _share(objectives, weakest, *pairs)
    )
    # To beat a member, a design must overturn each of its leads. Equal designs beat no one.
    safe = np.maximum(leads.sum(axis=0), ties.min(axis=0))
    is_other = designs[:, None] != members
    safe[~is_other] = np.inf
    close = (safe < _NEGLIGIBLE) | (safe == safe.min(axis=1, keepdims=True)) & (safe < CERTAIN)
    rows, columns = close.nonzero()
    strongest = leads[:, rows, columns].argmax(axis=0)
    pairs = designs[rows], members[columns]
    unbeaten = Calls(
        *pairs,
        np.zeros(rows.size, bool),
        safe[rows, columns],
        _share(objectives, strongest, *pairs),
    )
    return matched, unbeaten


def _lead(joint: Joint, indifference: float, designs: Ints, members: Ints) -> tuple[Floats, Floats]:
    """Return the z^2 by which each member is ahead of each design, and by which they are tied.

    The member is given the indifference as a head start. Each z^2 is 0 where it is not so.
    """
    gap = np.maximum(joint.mean[designs, None] + indifference - joint.mean[members], 0)
    variance = joint.gap_variance(designs, members)
    degrees = np.minimum(joint.degrees[designs, None], joint.degrees[members])
    lead = z_squared_of(ratio(gap, np.sqrt(variance)), degrees)
    lead = np.where((variance == 0) & (gap > 0), CERTAIN, np.minimum(lead, CERTAIN))
    tie = np.zeros(lead.shape)
    if not indifference:
        rows, columns = (joint.tied_to[designs, None] == joint.tied_to[members]).nonzero()
        risk = np.maximum(joint.tie_risk[designs[rows]], joint.tie_risk[members[columns]])
        tie[rows, columns] = np.minimum(-2 * np.log(2 * risk + TINY), CERTAIN)
    return lead, tie


def _share(objectives: Sequence[Joint], deciding: Ints, designs: Ints, members: Ints) -> Floats:
    """Return the design's part in the variance of each pair's gap on its `deciding` objective."""
    runs, noise = objectives[0].runs, np.array([each.noise for each in objectives])
    correlation = np.array([each.correlation for each in objectives])[deciding]
    own, theirs = (noise[deciding, each] / runs[each] for each in (designs, members))
    # Under common seeds, a run is of little use while the other design lacks its replication.
    own *= 1 - correlation * (runs[designs] > runs[members])
    theirs *= 1 - correlation * (runs[members] > runs[designs])
    share: Floats = (own + TINY) / (own + theirs + 2 * TINY)
    return share
