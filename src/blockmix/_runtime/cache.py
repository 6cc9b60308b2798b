"""Numba's disk cache, made so that any fault in it costs one compilation and nothing else.

Numba names its files after the function. So each signature is compiled from a copy of the function,
whose name holds a digest of its sources. Numba would load damaged machine code, and crash, so the
files count only while they match the checksum beside them.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from blockmix._runtime import progress, sources


def load_or_compile(
    decorator: Any, signature: Any, function: Callable[..., Any], **options: Any
) -> Any:
    """What `decorator`, which is `numba.njit` or `numba.cfunc`, makes of `function`."""
    classes = [kind for kind in sources.reachable([signature]) if isinstance(kind, type)]
    stem = f"{function.__name__}_{_short_hash(repr((signature, classes)).encode())}"
    name = f"{stem}_{_short_hash(sources.fingerprint([function, signature]))}"
    copy = FunctionType(function.__code__, function.__globals__, name, None, function.__closure__)
    copy.__qualname__ = name
    try:
        folder = Path(numba.njit(copy, cache=True).stats.cache_path)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return decorator(signature, **options)(copy)
    record = folder / f"blockmix.{name}.checksum"
    try:
        recorded = record.read_bytes() if record.is_file() else None
        if recorded != _checksum(folder, name):
            for stale in folder.glob(f"*.{stem}_*"):
                if stale.suffix in (".nbi", ".nbc", ".checksum"):  # Others are being written.
                    stale.unlink(missing_ok=True)
        result = decorator(signature, cache=True, **options)(copy)
        if recorded != (checksum := _checksum(folder, name)):
            record.write_bytes(checksum)
    except OSError as error:
        _say_unsaved(error.strerror)
        return decorator(signature, **options)(copy)
    return result


def _checksum(folder: Path, name: str) -> bytes:
    files = sorted(folder.glob(f"*.{name}-*.nb[ic]"))
    return _short_hash(b"".join(file.read_bytes() for file in files)).encode()


def _short_hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _say_unsaved(cause: str | None) -> None:
    progress.note(
        f"blockmix cannot save its compiled loops ({cause}), so the next run will compile them "
        "again. Set NUMBA_CACHE_DIR to a folder with room."
    )
