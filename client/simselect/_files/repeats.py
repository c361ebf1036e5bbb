"""Which of a file's runs a study already holds.

A seed settles it. Without one, an equal result may be chance: two days of zeros and ones have
nearly all their results in common. So a file is judged as a whole, by how unlikely the match is.
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

# Each design's results, in the order in which they were read.
Series = Mapping[str, Sequence[Hashable]]

# A match counts if chance would give it less often than e to the minus this.
_TELLING_NATS = 12
# A match of this much is usual between the end of one series and the start of another.
_NATS_BY_CHANCE = 2
_TELLING_DIGITS = 8


def repeated(new: Series, stored: Series, may_restart: bool) -> dict[str, list[bool]]:
    """Flag each new result that repeats a stored one.

    `may_restart` is false if the file's own numbering shows that it does not start at run 1.
    """
    shared = [design for design in new if stored.get(design)]
    pairs = [(new[design], stored[design]) for design in shared]
    if may_restart and all(a == b for pair in pairs for a, b in zip(*pair, strict=False)):
        flags = [_first(len(old), results) for results, old in pairs]
    else:
        flags = _continued(pairs) or _in_any_order(pairs)
    found = dict(zip(shared, flags, strict=True))
    return {design: found.get(design) or _first(0, new[design]) for design in new}


_Pairs = Sequence[tuple[Sequence[Hashable], Sequence[Hashable]]]


def _continued(pairs: _Pairs) -> list[list[bool]] | None:
    """The repeats if every design starts with its last stored results, as a growing file does."""
    flags, nats = [], 0.0
    for results, old in pairs:
        length = _overlap(old, results)
        if not length:
            return None
        counts = Counter([*old, *results[length:]])
        total = counts.total()
        nats += sum(math.log(total / counts[each]) for each in results[:length]) - _NATS_BY_CHANCE
        flags.append(_first(length, results))
    return flags if nats > _TELLING_NATS else None


def _overlap(old: Sequence[Hashable], new: Sequence[Hashable]) -> int:
    """The longest start of `new` that ends `old`, by the Knuth-Morris-Pratt prefix function."""
    joined = [*new, None, *old[-len(new) :]]
    lengths = [0] * len(joined)
    for at in range(1, len(joined)):
        length = lengths[at - 1]
        while length and joined[at] != joined[length]:
            length = lengths[length - 1]
        lengths[at] = length + (joined[at] == joined[length])
    return lengths[-1]


def _in_any_order(pairs: _Pairs) -> list[list[bool]]:
    """The results that are stored too, if chance would have given far fewer such."""
    flags, by_chance, are_long = [], 0.0, True
    for results, old in pairs:
        left = Counter(old)
        # Good and Turing: a fresh result is an old one about as often as old ones recur.
        by_chance += len(results) * sum(count for count in left.values() if count > 1) / len(old)
        own = []
        for each in results:
            own.append(left[each] > 0)
            left[each] -= 1
            are_long = are_long and (not own[-1] or len(repr(each)) > _TELLING_DIGITS)
        flags.append(own)
    is_same = all(Counter(results) == Counter(old) for results, old in pairs)
    is_resorted = is_same and len({each for results, _ in pairs for each in results}) > 2
    if is_resorted or sum(map(sum, flags)) > 2 * by_chance + (0 if are_long else 3):
        return flags
    return [_first(0, results) for results, _ in pairs]


def _first(count: int, results: Sequence[Hashable]) -> list[bool]:
    return [at < count for at in range(len(results))]
