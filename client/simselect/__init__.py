"""Find the best of many simulated designs in the fewest runs.

Start with `create_study`, then `Study.optimize`, or `Study.ask` and `Study.tell`.
"""

from simselect._designs import Grid, grid
from simselect._info import StudyInfo
from simselect._result import DesignResult, Interval, Result
from simselect._run import ImportedResult, Record, Run
from simselect._studies import create_study, delete_study, list_studies, load_study
from simselect._study import Study
from simselect_protos.errors import (
    AlreadyExistsError,
    AuthenticationError,
    ConflictError,
    Error,
    InvalidArgumentError,
    LimitError,
    NotFoundError,
    SimulatorError,
    StorageError,
    UnavailableError,
)

__all__ = [
    "AlreadyExistsError",
    "AuthenticationError",
    "ConflictError",
    "DesignResult",
    "Error",
    "Grid",
    "ImportedResult",
    "Interval",
    "InvalidArgumentError",
    "LimitError",
    "NotFoundError",
    "Record",
    "Result",
    "Run",
    "SimulatorError",
    "StorageError",
    "Study",
    "StudyInfo",
    "UnavailableError",
    "create_study",
    "delete_study",
    "grid",
    "list_studies",
    "load_study",
]
