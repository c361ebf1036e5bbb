"""The answer from results that were simulated elsewhere."""

from typing import Any

import simselect
from simselect._files.importing import add_results, study_for
from simselect._files.tables.runs import Results
from simselect._files.tables.source import FileError, quoted


def analysis_of(results: Results, **question: Any) -> "simselect.Study":
    """A study in memory that holds these results. `question` is as for `create_study`."""
    if len(results.designs) < 2:
        mend = "Give --design with the columns that tell designs apart."
        if len(results.file_sizes) > 1:
            mend = f"If each file is a design, give --layout files. If not, g{mend[1:]}"
        raise FileError(f"There is only one design, {quoted(next(iter(results.designs)))}. {mend}")
    if len(results.runs) == len(results.designs):
        cause = " ".join([*results.warnings, "Each design has one run"])
        raise FileError(f"{cause}, which cannot show how results vary. Run more.")
    study = study_for("analysis", results, storage=":memory:", seed=1, **question)
    add_results(study, results, lambda _: None)
    return study


def result_of(study: "simselect.Study", results: Results) -> "simselect.Result":
    """The study's result, with a warning for whatever the reader left out."""
    result = study.result()
    result.warnings[:0] = results.warnings
    return result
