"""Numba's disk cache, made so that any fault in it costs one compilation and nothing else.

Numba names its files after the function. So each signature is compiled from a copy of the function,
whose name holds a digest of its sources. Numba would load damaged machine code, and crash, so the
files count only while they match the checksum beside them.
"""

import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from blockmix._runtime import progress
from blockmix._runtime.sources import source_of, with_imports


def load_or_compile(
    decorator: Any, signature: Any, function: Callable[..., Any], **options: Any
) -> Any:
    """What `decorator`, which is `numba.njit` or `numba.cfunc`, makes of `function`."""
    # Compiled code calls the methods of the named tuples that it is given.
    classes = list(_classes_in(signature))
    roots = [source_of(function.__module__ or "", function.__code__.co_filename)]
    roots += [source_of(kind.__module__) for kind in classes if kind is not tuple]
    stem = f"{function.__name__}_{_short_hash(repr((signature, classes)).encode())}"
    name = f"{stem}_{_short_hash(b''.join(with_imports(roots)))}"
    copy = FunctionType(function.__code__, function.__globals__, name, None, function.__closure__)
    copy.__qualname__ = name
    if not all(roots) or any(map(_is_local, classes)):  # Nothing would show an edit of such code.
        return decorator(signature, **options)(copy)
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


def _classes_in(kinds: Any) -> Iterator[type]:
    for kind in kinds:
        if isinstance(kind, numba.types.BaseTuple):
            yield getattr(kind, "instance_class", tuple)
            yield from _classes_in(kind)


def _is_local(kind: type) -> bool:
    return getattr(sys.modules.get(kind.__module__), kind.__name__, None) is not kind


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
