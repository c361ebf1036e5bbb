"""Find the best of many simulated designs in the fewest runs.

Start with `create_study`, then `Study.optimize`, or `Study.ask` and `Study.tell`.
"""

from simselect._api.design_result import DesignResult, Interval
from simselect._api.designs import Grid, grid
from simselect._api.result import Result
from simselect._api.studies import create_study, delete_study, list_studies, load_study
from simselect._api.study import Study
from simselect._values.info import StudyInfo
from simselect._values.run import ImportedResult, Record, Run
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
