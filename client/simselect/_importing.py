"""Putting results from files into a study."""

from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

import simselect
from simselect._tables.long import Params, params_key
from simselect._tables.results import Results
from simselect._tables.runs import FileRun
from simselect._tables.source import FileError, counted, names, quoted
from simselect._tables.text import tidy
from simselect_protos.outcomes import Output


def study_for(
    name: str, results: Results, budget: int | None = None, **arguments: Any
) -> "simselect.Study":
    """A new study of these results' designs. With no budget, the results use it up."""
    if budget is not None and budget < len(results.runs):
        raise FileError(f"--budget counts the {len(results.runs):,} runs in the files. Raise it.")
    has_outputs = any(run.outputs for run in results.runs)
    return simselect.create_study(
        name,
        results.designs,
        budget=budget or max(len(results.runs), 2 * len(results.designs)),
        objective=results.objective if has_outputs or results.objective != "value" else None,
        common_seeds=results.pairing is not None,
        **arguments,
    )


def add_results(study: "simselect.Study", results: Results, say: Callable[[str], None]) -> int:
    """Import the results that the study does not have yet. Returns how many those were."""
    info = study.info()
    own_name = _matched_designs(study, results, say)
    stored = _stored_runs(study) if info.spent else set()
    imports = [
        simselect.ImportedResult(
            design=own_name[run.design],
            value=_output(run, info.objective),
            key=key,
            replication=results.pairing[index] if results.pairing else None,
            seed=run.seed if run.seed is not None and abs(run.seed) < 2**63 else None,
        )
        for index, (run, key) in enumerate(zip(results.runs, results.keys(), strict=True))
        if not _marks(own_name[run.design], run.run_id, run.seed, run.value) & stored
    ]
    return study.import_results(imports, paired=results.pairing is not None)


def _output(run: FileRun, objective: str | None) -> Output:
    if run.outputs and objective is not None and isinstance(run.value, float):
        return {**run.outputs, objective: run.value}
    return run.value


def _stored_runs(study: "simselect.Study") -> set[Hashable]:
    """Marks of the runs that a study has, so that its own export adds nothing to it."""
    stored: set[Hashable] = set()
    for record in study.history():
        stored |= _marks(record.design, record.id, record.seed, list(record.path) or record.value)
    return stored


def _marks(design: str, run_id: int | None, seed: int | None, value: object) -> set[Hashable]:
    if run_id is None:
        return set()
    return {(design, run_id, seed, repr(value))}


def _matched_designs(
    study: "simselect.Study", results: Results, say: Callable[[str], None]
) -> dict[str, str]:
    """The study's name for each design in the files. Designs that it lacks are added to it."""
    known = study.designs()
    if all(name in known for name in results.designs):
        return {name: name for name in results.designs}
    wanted = {param.casefold() for params in known.values() for param in params}
    by_name = {_plain(name): name for name in known}
    by_params = {params_key(params): name for name, params in known.items() if params}
    own_name, new = {}, {}
    for name, params in results.designs.items():
        shared = {param: value for param, value in params.items() if param.casefold() in wanted}
        match = name if name in known else by_name.get(_plain(name))
        if match is None and name in results.named_by_params:
            match = by_params.get(params_key(shared))
        if match is None:
            new[name] = _checked_params(name, params, known)
        own_name[name] = match or name
    for name, count in Counter(own_name.values()).items():
        if count > 1:
            same = names(each for each, own in own_name.items() if own == name)
            raise FileError(f"{same} all fit the study's design {quoted(name)}. Check --design.")
    if new:
        study.extend(designs=new)
        say(f"Added {counted(len(new), 'design')} to the study: {names(new)}.")
    return own_name


def _plain(name: str) -> str:
    return tidy(name).strip().casefold()


def _checked_params(name: str, params: Params, known: dict[str, Params]) -> Params:
    """A new design's parameters, if a simulator of the study's other designs could run it."""
    needed = set.intersection(*(set(each) for each in known.values()))
    if missing := sorted(needed - set(params)):
        raise FileError(
            f"The study has no design {quoted(name)}, and the file does not give its "
            f"{names(missing)}. Check --design: the study's designs are {names(known, 4)}."
        )
    return params
