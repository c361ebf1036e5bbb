"""A temporary copy of a SQLite file that cannot be read where it lies.

Reading may need writes: SQLite makes an index beside the file, and an old format is migrated.
"""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from simselect_protos.errors import StorageError
from simselect_server.storage.checkpoint import log_of

_ATTEMPTS = 5


class PrivateCopy:
    def __init__(self, original: Path) -> None:
        self._originals = (str(original), log_of(original))
        self.path = Path(tempfile.mkdtemp(prefix="simselect-"), "copy.db")
        try:
            self._copy()
        except BaseException as error:
            self.remove()
            if not isinstance(error, OSError):
                raise
            raise StorageError(
                f"{original} cannot be written, nor copied to be read ({error.strerror}). "
                f"Check that you may read it, and that {self.path.parents[1]} has room."
            ) from None

    def is_current(self) -> bool:
        return self._copied_state == self._state()

    def remove(self) -> None:
        shutil.rmtree(self.path.parent, ignore_errors=True)

    def _copy(self) -> None:
        database, log = self._originals
        for _ in range(_ATTEMPTS):
            self._copied_state = self._state()
            shutil.copyfile(database, self.path)
            Path(log_of(self.path)).unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                shutil.copyfile(log, log_of(self.path))
            if self.is_current():
                return
        raise StorageError(
            f"{database} keeps changing, and you may not write to it. "
            "Ask its owner for a copy made by `simselect backup`."
        )

    def _state(self) -> dict[str, tuple[int, int]]:
        state = {}
        for name in self._originals:
            with suppress(FileNotFoundError):
                status = os.stat(name)
                state[name] = (status.st_size, status.st_mtime_ns)
        return state
