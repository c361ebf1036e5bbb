"""Putting results from files into a study."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import simselect
from simselect._files.tables.long import Params, params_key
from simselect._files.tables.results import Results
from simselect._files.tables.runs import FileRun
from simselect._files.tables.source import FileError, names, quoted
from simselect._files.tables.text import tidy
from simselect_protos.errors import ConflictError
from simselect_protos.figures import plural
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


def add_results(
    study: "simselect.Study", results: Results, say: Callable[[str], None], may_grow: bool = False
) -> int:
    """Import the results that the study does not have yet. Returns how many those were.

    With `may_grow`, a study whose budget is used up by imports alone gets what these need.
    """
    info = study.info()
    own_name, new_designs = _matched_designs(study, results)
    records = list(study.history()) if info.spent else []
    imports = _imports(results, own_name, records, info.objective)
    budget = info.budget
    is_full = (budget or 0) <= max(info.spent, 2 * info.design_count)
    grows = may_grow and is_full and bool(records) and all(each.imported for each in records)
    if grows and budget is not None:
        needed = info.spent + _least_new(results, own_name, records)
        budget = max(budget, needed, 2 * (info.design_count + len(new_designs)))
    if new_designs or budget != info.budget:
        study.extend(budget=budget, designs=new_designs or None)
    if new_designs:
        say(f"Added {plural(len(new_designs), 'design')} to the study: {names(new_designs)}.")
    try:
        return study.import_results(imports, paired=results.pairing is not None)
    except ConflictError:
        if not grows:
            raise
        # Some new results equal old ones, which only the study can tell apart.
        study.extend(budget=info.spent + len(imports))
        return study.import_results(imports, paired=results.pairing is not None)


def _imports(
    results: Results,
    own_name: dict[str, str],
    records: list["simselect.Record"],
    objective: str | None,
) -> list["simselect.ImportedResult"]:
    """The runs, less those that the study itself ran or exported: it has no key for them."""
    exported = {(each.id, each.design, each.seed, _result(each)) for each in records}
    simulated = {(each.design, each.seed, _result(each)) for each in records if not each.imported}
    imports = []
    for index, (run, key) in enumerate(zip(results.runs, results.keys(), strict=True)):
        mark = own_name[run.design], run.seed, repr(run.value)
        if mark not in simulated and (run.run_id, *mark) not in exported:
            imports.append(
                simselect.ImportedResult(
                    design=own_name[run.design],
                    value=_output(run, objective),
                    key=key,
                    replication=results.pairing[index] if results.pairing else None,
                    seed=run.seed if run.seed is not None and abs(run.seed) < 2**63 else None,
                )
            )
    return imports


def _least_new(
    results: Results, own_name: dict[str, str], records: list["simselect.Record"]
) -> int:
    given = Counter((own_name[run.design], repr(run.value)) for run in results.runs)
    return (given - Counter((each.design, _result(each)) for each in records)).total()


def _result(record: "simselect.Record") -> str:
    return repr(list(record.path) if record.path else record.value)


def _output(run: FileRun, objective: str | None) -> Output:
    if run.outputs and objective is not None and isinstance(run.value, float):
        return {**run.outputs, objective: run.value}
    return run.value


def _matched_designs(
    study: "simselect.Study", results: Results
) -> tuple[dict[str, str], dict[str, Params]]:
    """The study's name for each design in the files, and the designs that it lacks."""
    known = study.designs()
    if all(name in known for name in results.designs):
        return {name: name for name in results.designs}, {}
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
    return own_name, new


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
