"""Numba's disk cache, made so that any fault in it costs one compilation and nothing else."""

import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import numba
from numba.core import caching, serialize

from blockmix._runtime import progress


class CheckedCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache of one function. Raises RuntimeError if no folder for it is writable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba looks only at the function's own file, but its callees are compiled into it.
        stamp = (self._impl.locator.get_source_stamp(), _package_digest())
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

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
        super().save(key, (self._checksum(entry), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != self._checksum(entry):
            return None
        saved_key, data = pickle.loads(entry)
        return data if saved_key == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # The next save replaces it.
            return {}

    def _checksum(self, entry: bytes) -> bytes:
        origin = repr((numba.__version__, self._source_stamp))
        return hashlib.sha256(origin.encode() + entry).digest()


@functools.cache
def _package_digest() -> bytes:
    return hashlib.sha256(b"\0".join(_sources(resources.files("blockmix")))).digest()


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py") and entry.is_file():
            yield entry.name.encode(errors="replace")
            yield entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry)


@functools.cache
def _say_unsaved(cause: str | None) -> None:
    progress.note(
        f"blockmix cannot save its compiled loops ({cause}), so the next run will compile them "
        "again. Set NUMBA_CACHE_DIR to a folder with room."
    )
