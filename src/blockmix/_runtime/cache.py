"""Numba's disk cache, made so that any fault in it costs one compilation and nothing else."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, serialize

from blockmix._runtime import progress, sources


class CheckedCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache of one function. Raises RuntimeError if no folder for it is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)
        self._cache_file.function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError as error:
            _say_unsaved(error.strerror)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each entry carries its key, and a checksum of its machine code and its sources' stamp.

    Damaged machine code still unpickles, and then crashes. And Numba writes the index before the
    entry, so after a failed write or a race the index points to older code or another signature.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((key, data))
        super().save(key, (self._checksum(key, entry), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != self._checksum(key, entry):
            return None
        saved_key, data = pickle.loads(entry)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # The next save replaces it.
            return {}

    def _checksum(self, key: Any, entry: bytes) -> bytes:
        roots = [self.function, *getattr(key[0], "args", key[0])]
        origin = repr((numba.__version__, self._source_stamp, sources.digest(roots)))
        return hashlib.sha256(origin.encode() + entry).digest()


@functools.cache
def _say_unsaved(cause: str | None) -> None:
    progress.note(
        f"blockmix cannot save its compiled loops ({cause}), so the next run will compile them "
        "again. Set NUMBA_CACHE_DIR to a folder with room."
    )
