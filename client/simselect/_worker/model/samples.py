"""A few of a simulator's results, kept with its fingerprint so that an edit can be tested."""

from collections.abc import Iterable
from typing import NamedTuple

from simselect._values.run import Run, run_of
from simselect_protos import limits
from simselect_protos import simselect_pb2 as pb
from simselect_protos.outcomes import Output
from simselect_protos.values import write_named

_EARLIEST_KEPT = 20


class Sample(NamedTuple):
    run: Run
    # By name. A lone number, or the end of a path, has the empty name.
    outputs: dict[str, float]


def by_name(output: Output) -> dict[str, float]:
    if isinstance(output, dict):
        return output
    return {"": output[-1] if isinstance(output, list) else output}


class SampleKeeper:
    """Keeps the results that best show an edit which touches only some of the designs.

    The latest is likely a contender's. The designs with the highest and the lowest parameters lie
    on either side of a threshold. The earliest are for outputs that often agree by chance.
    """

    def __init__(self, samples: Iterable[Sample] = ()) -> None:
        self._earliest: list[Sample] = []
        self._ends: list[tuple[list[float], Sample]] = []
        self._latest: list[Sample] = []
        for sample in sorted(samples, key=lambda each: each.run.id):
            self.add(*sample)

    def add(self, run: Run, output: Output) -> None:
        sample = Sample(run, by_name(output))
        self._latest = [sample]
        if len(self._earliest) < _EARLIEST_KEPT:
            self._earliest.append(sample)
        place = [each for each in run.params.values() if isinstance(each, int | float)]
        highest, lowest = self._ends or [(place, sample)] * 2
        self._ends = [
            (place, sample) if place > highest[0] else highest,
            (place, sample) if place < lowest[0] else lowest,
        ]

    def samples(self) -> list[Sample]:
        """Return the samples, starting with those most likely to show an edit."""
        ordered = [*self._latest, *(sample for _, sample in self._ends), *self._earliest]
        return list({sample.run.id: sample for sample in ordered}.values())


def sample_of(record: pb.Record) -> Sample:
    output = dict(record.outputs) or list(record.path) or record.value
    return Sample(run_of(record.run, ""), by_name(output))


def records_of(samples: Iterable[Sample]) -> list[pb.Record]:
    """Convert to messages as many samples as the server has room for."""
    records, room = [], limits.SIMULATOR_BYTES * 3 // 4
    for run, outputs in samples:
        message = pb.Run(
            id=run.id,
            design=run.design,
            replication=run.replication,
            seed=run.seed,
            length=run.length,
        )
        write_named(message.params, run.params)
        record = pb.Record(run=message, outputs=outputs)
        if (room := room - record.ByteSize()) >= 0:
            records.append(record)
    return records
