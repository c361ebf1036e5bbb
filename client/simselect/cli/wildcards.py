"""`~` and wildcards in the names of files, which Windows' shells leave to the program."""

import functools
import glob
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any


def with_paths_expanded(command: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a command to expand the paths of its own files, but never a simulator's arguments."""

    @functools.wraps(command)
    def expanding(**arguments: Any) -> Any:
        return command(**{name: _expanded(value) for name, value in arguments.items()})

    return expanding


def _expanded(value: Any) -> Any:
    if isinstance(value, list) and all(isinstance(each, Path) for each in value):
        return [path for each in value for path in _matches(each)]
    if isinstance(value, Path):
        return paths[0] if len(paths := _matches(value)) == 1 else value
    return _from_home(value) if isinstance(value, str) else value


def _matches(path: Path) -> list[Path]:
    if os.path.exists(path):  # such as "results[1].csv"
        return [path]
    pattern = _from_home(str(path))
    return list(map(Path, sorted(glob.glob(pattern, recursive=True)) or [pattern]))


def _from_home(text: str) -> str:
    return os.path.expanduser(text) if text.startswith(("~/", "~\\")) else text
