"""Output files: checked before the work starts, and written whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from blockmix._runtime.errors import InputError
from blockmix._runtime.termination import temporary

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_SIGNED_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]|^[#%\s]|\s$|^$')


def check_output(
    path: str | os.PathLike[str],
    *,
    inputs: Iterable[str | os.PathLike[str]] = (),
    suffixes: Collection[str] | None = None,
) -> None:
    """Refuse a `path` that `atomic` could not write, or that is one of the `inputs`.

    `suffixes`, such as ``(".npy", ".csv")``, lists the endings allowed.
    """
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(f"Cannot write {str(path)!r}: it names a folder. Give a file's name.")
    if suffixes is not None and Path(path).suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    if _is_stream(path):
        return
    target = Path(os.path.realpath(path))
    for other in inputs:
        if target == Path(os.path.realpath(other)) or _same_file(target, other):
            raise InputError(f"Cannot write {path}: it would overwrite {other}. Use another name.")
    if not os.path.isdir(target.parent):
        raise InputError(
            f"Cannot write {path}: there is no folder {Path(path).parent}. Create it first."
        )
    with _reporting(path):
        with suppress(FileNotFoundError):
            os.close(os.open(target, os.O_WRONLY))
        # Permission bits can mislead, on network and read-only file systems; trying cannot.
        with temporary(_beside(target)) as trial:
            trial.touch(exist_ok=False)


def require_disk(path: str | os.PathLike[str], size: float) -> None:
    """Refuse to start on an output of `size` bytes that its disk cannot hold."""
    if _is_stream(path):
        return
    with _reporting(path):
        free = shutil.disk_usage(Path(os.path.realpath(path)).parent).free
    if size > free:
        raise InputError(
            f"Cannot write {path}: it needs {size / 1e9:,.1f} GB, and the disk has "
            f"{free / 1e9:,.1f} GB free. Ask for less, or write elsewhere."
        )


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` if the block ends well, and vanishes otherwise."""
    with _reporting(path):
        if _is_stream(path):
            with open(path, "wb") as stream:
                yield stream
            return
        # Through a symbolic link, the file that it points to is replaced and the link is kept.
        target = Path(os.path.realpath(path))
        with temporary(_beside(target)) as draft:
            with draft.open("xb") as file:
                with suppress(FileNotFoundError):
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)


def write_csv(path: str | os.PathLike[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write the `rows` whole or not at all. None is a blank, and other cells go by `csv_cell`."""
    with atomic(path) as file:
        file.writelines(f"{csv_line(row)}\n".encode() for row in rows)


def csv_line(row: Iterable[Any]) -> str:
    """One row of `write_csv`, without its line break."""
    return ",".join("" if value is None else csv_cell(value) for value in row)


def csv_cell(value: Any) -> str:
    """A number as it is, and anything else as text that is `guarded`, in quotes if need be."""
    if isinstance(value, int | float):
        return str(value)
    text = guarded(str(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def guarded(text: str) -> str:
    """Text that no spreadsheet takes for a formula."""
    runs = text.lstrip(" ").startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(text)
    return "'" + text if runs else text


def _beside(target: Path) -> Path:
    return target.with_name(f".blockmix-{secrets.token_hex(8)}.part")


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """A pipe or device, such as /dev/null, is written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _same_file(target: Path, other: str | os.PathLike[str]) -> bool:
    return os.path.exists(target) and os.path.exists(other) and target.samefile(other)


@contextmanager
def _reporting(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from error
