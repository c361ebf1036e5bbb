"""A simulator's fingerprint: while it stays the same, so does the model.

The converse does not hold, so a new fingerprint never raises an alarm by itself: it only has some
stored runs repeated. In doubt, this module therefore includes too much rather than too little.
"""

import contextlib
import dis
import functools
import importlib.util
import marshal
import os
import pickle
import random
import sys
import sysconfig
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

from simselect._values.run import Run
from simselect._worker.batch import Simulator
from simselect._worker.model.inputs import Inputs, patterns_from

# A simulator that reaches more objects than this gets a new fingerprint each time.
_MOST_OBJECTS = 1_000_000
# Containers this long are data: they are hashed at once, and not searched for file names.
_LONG = 1000
# Code that uses these can reach any name of a module.
_REFLECTION = {"getattr", "globals", "vars", "eval", "exec", "__dict__"}
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_STANDARD_LIBRARY = os.path.join(sysconfig.get_path("stdlib"), "")
_SIMSELECT = os.path.join(PurePath(__file__).parents[2], "")


@dataclass(frozen=True)
class Fingerprint:
    # A digest of the code and of every value that it can reach.
    code: str
    inputs: Inputs


@dataclass(frozen=True)
class Program:
    """A simulator that only starts a command, and is known by that command."""

    command: list[str]
    simulate: Simulator

    def __call__(self, run: Run) -> Any:
        return self.simulate(run)


def fingerprint_of(simulator: object) -> Fingerprint:
    walk = _Walk()
    walk.run(simulator.command if isinstance(simulator, Program) else simulator)
    inputs = Inputs(walk.texts, is_command=isinstance(simulator, Program))
    # An environment variable counts if the code, or a script that it names, spells its name.
    walk.run([(name, os.environ[name]) for name in sorted(inputs.words & os.environ.keys())])
    return Fingerprint(walk.digest.hexdigest(), inputs)


class _Walk:
    """Hashes all that an object reaches: the user's own code in full, and libraries by name.

    Comments, line numbers, file names and the rest of the script are left out.
    """

    def __init__(self) -> None:
        self.digest = blake2b(digest_size=16)
        self.texts: set[str] = set()
        self._pending: deque[Any] = deque()
        # By id. The objects are kept, so that no id is used twice.
        self._seen: dict[int, tuple[int, Any]] = {}
        self._names: set[str] = set()
        # The user's modules, each with the attributes that were not yet visited.
        self._modules: list[dict[str, Any]] = []

    def run(self, root: object) -> None:
        self._pending.append(root)
        for _ in range(_MOST_OBJECTS):
            if not self._pending and not self._add_used_attributes():
                return
            each = self._pending.popleft()
            try:
                self._pending.extend(self._visit(each))
            except Exception:  # any object can have hooks that raise
                self._note(type(each).__name__)
        self.digest.update(os.urandom(16))

    def _note(self, *facts: object) -> None:
        self.digest.update(ascii(facts).encode())

    def _visit(self, value: Any) -> Iterable[Any]:
        """Hash the value itself, and return its parts."""
        kind = type(value)
        if kind is str or isinstance(value, PurePath):
            self.texts.add(str(value))
            self._note(str(value))
        elif value is None or kind in (bool, int, float, complex):
            self._note(value)
        elif kind in (bytes, bytearray, pickle.PickleBuffer):
            self.digest.update(pickle.PickleBuffer(value).raw())
        elif id(value) in self._seen:
            self._note("again", self._seen[id(value)][0])
        else:
            if kind is not tuple:  # whether two equal tuples are one object is the compiler's whim
                self._seen[id(value)] = len(self._seen), value
            parts = list(self._parts(value))
            self._note(kind.__name__, len(parts))
            return parts
        return ()

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple, dict, set, frozenset):
            return _container_parts(value)
        if isinstance(value, CodeType):
            return self._code_parts(value)
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, ModuleType):
            return self._module_parts(value)
        if isinstance(value, type):
            return self._class_parts(value)
        return _instance_parts(value)

    def _code_parts(self, code: CodeType) -> Iterator[Any]:
        self._names.update(code.co_names)
        self._note(code.co_code, code.co_names, code.co_varnames[: code.co_argcount])
        loaded, pieces = set(), []
        for step in dis.get_instructions(code):
            if step.opcode in dis.hasconst:
                loaded.add(step.arg)
                pieces += [step.argval] if isinstance(step.argval, str) else []
            elif step.opname == "IMPORT_NAME":
                yield from self._imported(step.argval)
        self.texts.update(patterns_from(pieces))
        # A docstring is the one constant that is never loaded.
        yield from (each for place, each in enumerate(code.co_consts) if place in loaded)
        if "argv" in code.co_names:
            yield sys.argv[1:]

    def _imported(self, name: str) -> Iterator[Any]:
        """Add the files of a module that a function imports, as it may not be loaded yet."""
        with contextlib.suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(name.partition(".")[0])
            places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
            for place in places:
                if place and os.path.exists(place) and _is_own_file(place):
                    self.texts.add(os.path.join(place, "*.py") if os.path.isdir(place) else place)
                    yield sys.modules.get(name)

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        code = function.__code__
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # not yet filled
                yield cell.cell_contents
        if not _is_own_file(code.co_filename):
            # A wrapper takes on the `__module__` of what it wraps, but not its globals.
            self._note(code.co_qualname, _library_stamp(function.__globals__.get("__name__")))
            yield vars(function).get("__wrapped__")
            return
        yield from (code, function.__defaults__, function.__kwdefaults__, vars(function))
        used = dict.fromkeys(_global_names(code))
        if "globals" in used or "eval" in used:
            used = dict.fromkeys(_public(function.__globals__))
        yield {name: function.__globals__[name] for name in used if name in function.__globals__}

    def _module_parts(self, module: ModuleType) -> Iterator[Any]:
        file = vars(module).get("__file__")
        if not _is_own_module(module):
            yield module.__name__, _library_stamp(module.__name__)
        elif file and not file.endswith(".py"):  # compiled
            self.texts.add(file)
        else:
            self._modules.append(_public(vars(module)))

    def _add_used_attributes(self) -> bool:
        """Queue the modules' attributes that the code so far names, and say if there are any."""
        takes_all = not _REFLECTION.isdisjoint(self._names)
        for attributes in self._modules:
            for name in [each for each in attributes if takes_all or each in self._names]:
                self._pending.append((name, attributes.pop(name)))
        return bool(self._pending)

    def _class_parts(self, kind: type) -> Iterator[Any]:
        self._note(kind.__qualname__)
        module = sys.modules.get(kind.__module__)
        if module is not None and not _is_own_module(module):
            self._note(_library_stamp(kind.__module__))
            return
        yield kind.__bases__
        yield {
            name: member
            for name, member in vars(kind).items()
            if not name.startswith(("__", "_abc_")) or isinstance(member, FunctionType)
        }


def _container_parts(container: Any) -> Iterable[Any]:
    if len(container) > _LONG:
        with contextlib.suppress(ValueError):  # it holds more than plain data
            return [marshal.dumps(container, 2)]
    if isinstance(container, dict):
        return [each for pair in list(container.items()) for each in pair]
    return (
        sorted(container, key=repr) if isinstance(container, set | frozenset) else list(container)
    )


def _instance_parts(value: Any) -> Iterator[Any]:
    kind = type(value)
    yield kind
    attributes = getattr(value, "__dict__", {})
    is_own = kind.__module__ in sys.modules and _is_own_module(sys.modules[kind.__module__])
    if isinstance(value, property):
        yield value.fget
    elif isinstance(value, staticmethod | classmethod):
        yield value.__func__
    elif isinstance(value, functools.cached_property):
        yield value.func
    elif hasattr(kind, "__func__") and hasattr(kind, "__self__"):  # a bound method
        yield value.__func__, value.__self__
    elif "__wrapped__" in attributes and not is_own:  # a cached or compiled function
        yield attributes["__wrapped__"]
    elif is_own or not _is_stream(value):
        try:
            reduced = value.__reduce_ex__(5)
        except Exception:
            # A lock or a connection, unless it is the user's. A loaded library has a file name.
            yield {name: each for name, each in attributes.items() if is_own or type(each) is str}
        else:
            yield [list(each) if isinstance(each, Iterator) else each for each in reduced]


def _is_stream(value: Any) -> bool:
    """Whether it is a random generator, a file or an iterator, whose position is not the model."""
    return isinstance(value, random.Random | Iterator) or type(value).__module__.startswith(
        "numpy.random"
    )


def _global_names(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield step.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _public(namespace: dict[str, Any]) -> dict[str, Any]:
    return {name: each for name, each in list(namespace.items()) if not name.startswith("__")}


def _is_own_file(path: str) -> bool:
    is_library = path.startswith(("<frozen", _STANDARD_LIBRARY, _SIMSELECT))
    return not is_library and _LIBRARY_FOLDERS.isdisjoint(PurePath(path).parts)


def _is_own_module(module: ModuleType) -> bool:
    place = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
    if module.__name__ == "__main__" or place is None:
        return module.__name__.partition(".")[0] not in sys.stdlib_module_names
    return _is_own_file(place)


def _library_stamp(module: str | None) -> int:
    """Return a package's install time, since a model may be reinstalled with no new version."""
    package = (module or "").partition(".")[0]
    if package in sys.stdlib_module_names or package.startswith("simselect"):
        return 0
    try:
        return int(os.stat(vars(sys.modules[package])["__file__"]).st_mtime)
    except (KeyError, OSError, TypeError):
        return 0
