"""Filling a run into a command's arguments."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from simselect._files.tables.cells import spelled
from simselect._files.tables.words import PARAM_PREFIX
from simselect_protos.errors import InvalidArgumentError
from simselect_protos.names import nearest

BUILT_IN = ("seed", "design", "replication", "length")

_PLACEHOLDER = re.compile(r"\{\{([^{}]+)\}\}|\{([^{}]+)\}")
# Other text in braces, such as JSON or an awk program, is no misspelled name.
_NAME = re.compile(r"[^\W\d][\w.-]*")


class Template:
    """A command whose arguments hold `{name}` for a run's values and `{{name}}` for `{name}`."""

    def __init__(self, arguments: Sequence[str], params: Collection[str], has_length: bool) -> None:
        self.arguments = list(arguments)
        self._params = params
        self._known = {*BUILT_IN, *params, *(PARAM_PREFIX + name for name in params)}
        self.used: set[str] = set()
        for argument in arguments:
            for match in _PLACEHOLDER.finditer(argument):
                if self._is_placeholder(match):
                    self.used.add(self._checked(match[2], has_length))

    def fill(self, run: Mapping[str, Any]) -> list[str]:
        def replacement(match: re.Match[str]) -> str:
            if self._is_placeholder(match):
                return spelled(_value(run, match[2]))
            is_escape = match[1] and (match[1] in self._known or _NAME.fullmatch(match[1]))
            return "{" + match[1] + "}" if is_escape else match[0]

        return [_PLACEHOLDER.sub(replacement, argument) for argument in self.arguments]

    def shadowed(self) -> list[str]:
        """Parameters that the command seems to want but gets a built-in value for."""
        clashes = (name for name in BUILT_IN if name in self._params and name in self.used)
        return [name for name in clashes if PARAM_PREFIX + name not in self.used]

    def _is_placeholder(self, match: re.Match[str]) -> bool:
        if match[2] is None or match[2] in self._known:
            return match[2] is not None
        is_shell_variable = match.string[: match.start()].endswith("$")
        return not is_shell_variable and bool(_NAME.fullmatch(match[2]))

    def _checked(self, name: str, has_length: bool) -> str:
        if name == "length" and not has_length:
            mend = (
                "For the parameter, write {params.length}."
                if name in self._params
                else "Remove it."
            )
            raise InvalidArgumentError(
                f"Only runs of the procedure 'sdba' have a {{length}}. {mend}"
            )
        if name not in self._known:
            choices = list(dict.fromkeys([*self._params, *BUILT_IN]))
            meant = nearest(name, choices)
            hint = f" Did you mean {{{meant}}}?" if meant else ""
            raise InvalidArgumentError(
                f"The command has {{{name}}}, which is no parameter of the study.{hint} Use one of "
                f"{', '.join(choices[:20])}, or write {{{{{name}}}}} to pass the braces on."
            )
        return name


def wanted_params(arguments: Sequence[str]) -> set[str]:
    """Whatever the arguments have in braces that may be a parameter."""
    found = {match[2] for each in arguments for match in _PLACEHOLDER.finditer(each) if match[2]}
    return {name.removeprefix(PARAM_PREFIX) for name in found - set(BUILT_IN)}


def _value(run: Mapping[str, Any], name: str) -> Any:
    if name in BUILT_IN:
        return run[name]
    for spelling in (name, name.removeprefix(PARAM_PREFIX)):
        if spelling in run["params"]:
            return run["params"][spelling]
    raise InvalidArgumentError(f"Design {run['design']!r} has no parameter for {{{name}}}.")
