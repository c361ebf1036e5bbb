"""How a command takes its arguments, describes itself and its misuse, and is completed."""

import contextlib
import glob
import os
import sys
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

import simselect
from simselect._transport.address import resolve
from simselect_protos.errors import Error

# Typer has no public name for the class of mistakes in arguments, only for one kind of them.
UsageError: Any = typer.BadParameter.__base__


class Command(TyperCommand):
    def invoke(self, ctx: Any) -> Any:
        if sys.platform == "win32":
            _expand_paths(self.params, ctx.params)
        return super().invoke(ctx)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        # Typer puts required arguments in braces, which here mean a run's values.
        pieces = [
            piece.replace("{", "").replace("}", "") for piece in super().collect_usage_pieces(ctx)
        ]
        return [f"-- {piece}" if piece.startswith("COMMAND") else piece for piece in pieces]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_flag_types(self.get_params(ctx))
        super().format_help(ctx, formatter)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_flag_types(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _expand_paths(parameters: list[Any], values: dict[str, Any]) -> None:
    """Expand `~` and wildcards in the names of files, which Windows' shells leave to programs."""
    for parameter in parameters:
        value = values.get(parameter.name)
        if parameter.type.name == "path" and isinstance(value, list | tuple):
            values[parameter.name] = [path for each in value for path in _matches(str(each))]
        elif parameter.type.name == "path" and value is not None:
            paths = _matches(str(value))
            values[parameter.name] = paths[0] if len(paths) == 1 else value
        elif isinstance(value, str) and value.startswith(("~/", "~\\")):
            values[parameter.name] = os.path.expanduser(value)


def _matches(pattern: str) -> list[str]:
    if os.path.exists(pattern):  # such as Excel's "~$results.xlsx", or "results[1].csv"
        return [pattern]
    if pattern.startswith(("~/", "~\\")):
        pattern = os.path.expanduser(pattern)
    return sorted(glob.glob(pattern, recursive=True)) or [pattern]


def _hide_flag_types(parameters: list[Any]) -> None:
    """`--json <bool>` would read as if the flag took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""


def explain_misuse(error: Any) -> str:
    command = error.ctx.command_path if error.ctx else "simselect"
    message = error.format_message().rstrip()
    ending = "" if message.endswith((".", "?", ")")) else "."
    if command == "simselect run" and hasattr(error, "option_name"):
        ending += " If it is your program's, put `--` before the program."
    return f"{message}{ending} See `{command} --help`."


def study_names(ctx: typer.Context, incomplete: str) -> list[str]:
    """Only from a file that exists: a Tab must neither create a database nor wait for a server."""
    with contextlib.suppress(Error):
        if os.path.isfile(storage := resolve(ctx.params.get("storage"))):
            return [name for name in simselect.list_studies(storage) if name.startswith(incomplete)]
    return []
