"""The files that a simulator names: its programs, the scripts that they load, and its data."""

import contextlib
import glob
import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from hashlib import blake2b
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

_MOST_FILES = 500
_MOST_TEXTS = 5000
_MOST_FOLDERS = 10
_MOST_PATTERNS = 100
_MOST_MATCHES = 200
# A larger file is known by its size and date alone.
_LARGEST_READ = 64 * 2**20
# A larger file is data, and is not searched for the names of others.
_LARGEST_SCRIPT = 2**18
_LONGEST_TEXT = 10_000
_DATA_SUFFIXES = {".csv", ".tsv", ".log", ".jsonl", ".out"}
# Such a path would have Windows look for a machine of that name, and is often part of a URL.
_ON_A_NETWORK = ("//", "\\\\")
_PATH = re.compile(r"(?:[A-Za-z]:(?=[/\\]))?[\w./\\~+-]+")
# The part of a file's name that the run fills in, as in `demand_{day}.csv` or `demand_%d.csv`.
_BLANK = re.compile(r"\{[^{}]*\}|%\d*[sd]")
_PATTERN = re.compile(r"(?:[A-Za-z]:)?[\w./\\+-]+\*[\w*+-]*\.\w+")
_ENDING = re.compile(r"(?:[_-][\w-]*)?\.\w{1,7}")
_WORD = re.compile(r"[^\W\d]\w+")


class _File(NamedTuple):
    digest: str
    version: tuple[int, int]


class Inputs:
    def __init__(self, texts: Iterable[str], is_command: bool = False) -> None:
        """Read the files named in a command's arguments, or in the strings of Python code."""
        # Every word of those texts and scripts, since any may name an environment variable.
        self.words: set[str] = set()
        self._files: dict[str, _File] = {}
        # Shortest first, since long texts are seldom paths.
        short = sorted(
            (each for each in texts if len(each) < _LONGEST_TEXT),
            key=lambda each: (len(each), each),
        )
        named = [path for text in short[:_MOST_TEXTS] for path in (text, *self._paths_in(text))]
        pending = [path for path in dict.fromkeys(named) if not path.startswith(_ON_A_NETWORK)]
        folders = list(filter(os.path.isdir, pending))[:_MOST_FOLDERS]
        pending += [os.path.join(each, path) for each in folders for path in pending if "." in path]
        pending += _matches(short[:_MOST_TEXTS], folders)
        if is_command or "-m" in short:
            pending += _code_named(short[:_MOST_TEXTS], [os.curdir, *folders])
        for path in pending:  # which grows
            if path.endswith("*.py") and os.path.isdir(folder := path.removesuffix("*.py")):
                pending += sorted(map(str, Path(folder).rglob("*.py")))[:_MOST_FILES]
            elif len(self._files) < _MOST_FILES:
                with contextlib.suppress(OSError, ValueError):
                    pending += self._read(os.path.abspath(os.path.expanduser(path)))

    def digests(self) -> frozenset[str]:
        """Digests of the files' contents, as they were at the start."""
        return frozenset(file.digest for file in self._files.values())

    def unwritten_digests(self) -> frozenset[str]:
        """Return the digests of the unchanged files. The others are the simulator's own logs."""
        digests = set()
        for path, file in self._files.items():
            with contextlib.suppress(OSError):
                if _version(os.stat(path)) == file.version:
                    digests.add(file.digest)
        return frozenset(digests)

    def _read(self, path: str) -> list[str]:
        """Note the file, and return the paths that it may name."""
        if path in self._files or not stat.S_ISREG((status := os.stat(path)).st_mode):
            return []
        # Closing a SQLite file would release the locks that this process holds on it.
        is_skimmed = status.st_size > _LARGEST_READ or _is_database(path)
        content = repr(_version(status)).encode() if is_skimmed else Path(path).read_bytes()
        digest = blake2b(os.fsencode(os.path.basename(path)) + content, digest_size=8)
        self._files[path] = _File(digest.hexdigest(), _version(status))
        folder, suffix = os.path.dirname(path), os.path.splitext(path)[1]
        if len(content) > _LARGEST_SCRIPT or b"\0" in content or suffix.lower() in _DATA_SUFFIXES:
            return []
        return list(self._named_by(content.decode(errors="replace"), folder, suffix))

    def _named_by(self, script: str, folder: str, suffix: str) -> Iterator[str]:
        for path in self._paths_in(script):
            yield from (path, os.path.join(folder, path))
        # `import helper` in Python, or a call of `helper` in MATLAB, names a file beside it.
        words = set(_WORD.findall(script))
        for name in sorted(os.listdir(folder)):
            if suffix and name.endswith(suffix) and name.removesuffix(suffix) in words:
                yield os.path.join(folder, name)
            elif suffix == ".py" and name in words:
                yield os.path.join(folder, name, "*.py")

    def _paths_in(self, text: str) -> list[str]:
        self.words.update(_WORD.findall(text))
        return sorted({each for each in _PATH.findall(text) if not each.startswith(_ON_A_NETWORK)})


def patterns_from(pieces: Sequence[str]) -> Iterator[str]:
    """File names that code may join from its texts: f"day_{n}.csv" holds "day_" and ".csv"."""
    for place, piece in enumerate(pieces):
        if _ENDING.fullmatch(piece):
            # Keys may lie between, as in f"day_{params['n']}.csv".
            for start in pieces[max(0, place - 3) : place]:
                yield f"{start}/*{piece}" if _is_folder(start) else f"{start}*{piece}"


def _matches(texts: Iterable[str], folders: list[str]) -> list[str]:
    """The files that fit a name with a blank or a wildcard in it."""
    starred = (_BLANK.sub("*", text) for text in texts)
    found = [each for text in starred if "*" in text for each in _PATTERN.findall(text)]
    found += [os.path.join(folder, each) for folder in folders for each in found]
    patterns = [each for each in dict.fromkeys(found) if not each.startswith(_ON_A_NETWORK)]
    paths = (path for each in patterns[:_MOST_PATTERNS] for path in sorted(glob.glob(each)))
    return list(islice(paths, _MOST_MATCHES))


def _code_named(texts: Sequence[str], folders: list[str]) -> Iterator[str]:
    """Yield the files of code that has no suffix in `python -m ward`, `java Ward` or `ward(3)`."""
    for folder, text in product(folders, texts):
        yield from (os.path.join(folder, f"{word}.m") for word in _WORD.findall(text))
        if all(map(str.isidentifier, parts := text.split("."))):
            module = os.path.join(folder, parts[0])
            yield from (f"{module}.py", os.path.join(module, "*.py"))
            if os.path.isfile(main_class := os.path.join(folder, *parts) + ".class"):
                yield from sorted(map(str, Path(main_class).parent.glob("*.class")))


def _is_folder(text: str) -> bool:
    return not text.startswith(_ON_A_NETWORK) and os.path.isdir(text)


def _is_database(path: str) -> bool:
    return path.endswith(("-wal", "-shm")) or any(
        os.path.exists(path + ending) for ending in ("-wal", "-journal")
    )


def _version(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns
