"""From a path to bytes, and from bytes in any encoding to UTF-8 with plain line ends."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeAlias

from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError, warn

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 4 * 10**9
"""The most that a file may hold once decompressed."""

_CHUNK = 2**24
_COPIES = 2
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ": ("xz", lzma.open),
    b"BZh[1-9](?:1AY|\x17rE)": ("bzip2", bz2.open),
}
_FOREIGN = {
    b"\x80[\x02-\x05]": "a Python pickle, which is never loaded because it can run code",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"MATLAB 7.3": "a MATLAB file of version 7.3 (in MATLAB, save with -v7)",
    b"(?s:.{512}){0,8}\x89HDF\r": "an HDF5 file (read it with h5py)",
    b"PAR1\x15": "a Parquet file",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, but not with gzip, xz or bzip2",
    b"|".join(_COMPRESSIONS): "compressed twice",
    b"(?s:.{257})ustar": "a tar archive",
    b"%PDF-": "a PDF document",
    b"version https://git-lfs": "a Git LFS pointer, not the data (run git lfs pull)",
}
_MARKUP = {
    rb"\s*<(?i:\?xml|!doctype|html|graphml)": "XML or a web page",
    rb"(?:Creator .*)?\s*graph\s*\[": "a graph in GML",
    rb"\s*(?:strict )?(?:di)?graph\b[^\n{]*\{\s": "a graph in DOT",
    rb"\*(?i:vertices|network) ": "a graph in Pajek's format",
    rb'\s*\{\s*"': "a JSON object",
}


def load(path: PathLike) -> bytes:
    """The content of a file or pipe, decompressed if it is gzip, xz or bzip2."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected the path of a file, not {path!r:.60}.")
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe.
            require_bytes(size)
            data = file.read() if size else _read_within_limits(file)
    except OSError as error:
        raise InputError(f"Cannot read the file: {error.strerror}. Check the path.") from error
    for start, (name, opener) in _COMPRESSIONS.items():
        if re.match(start, data):
            with damaged(f"{name} file"):
                return _read_within_limits(opener(io.BytesIO(data)))
    return data


def require_bytes(size: int, task: str = "Reading the file") -> None:
    """Refuse content of `size` bytes if it is beyond the limit or beyond memory."""
    if size > MAX_BYTES:
        raise InputError(
            f"The content is larger than the limit of {MAX_BYTES / 1e9:g} GB, decompressed. "
            "Save the matrix with scipy.sparse.save_npz, which is far smaller."
        )
    if size > _CHUNK:
        require_memory(_COPIES * size, task, "Use a sparse .npz or a larger machine.")


def zip_members(data: bytes) -> list[str] | None:
    """The names in a zip archive whose content is within the limits; None if it is no zip."""
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with damaged("zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_bytes(sum(member.file_size for member in archive.infolist()))
        return archive.namelist()


@contextmanager
def damaged(what: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at all on a damaged file."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"The {what} is truncated or damaged ({cause}). Save it again.") from error


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Start every refusal with the file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


def refusing(data: bytes, formats: dict[bytes, str] = _MARKUP) -> bytes:
    """The same `data`, unless it opens as one of the `formats` does."""
    for start, what in formats.items():
        if re.match(start, data):
            raise InputError(f"This is {what}. Save the data as CSV, .mtx, .npz or .xlsx.")
    return data


def decoded(data: bytes, encoding: str | None) -> bytes:
    """Text as UTF-8, with no byte-order mark and with every line ending in a line feed."""
    encoding = _marked_encoding(refusing(data, _FOREIGN)) or encoding
    if encoding is not None:
        data = _recoded(data, encoding)
    if b"\0" in data:
        raise InputError(
            "This is neither text nor a known binary format. Save the data as CSV, .mtx, .npz "
            "or .xlsx; for text in an unusual encoding, pass --encoding."
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():
        # Files that were joined end to end have a mark in the middle too.
        data = _legacy_recoded(data.replace(codecs.BOM_UTF8, b""))
    if b"```" in data[:100]:
        data = re.sub(rb"(?m)^```\w*$", b"", data)  # Copied from a page with its code fence.
    return data.removesuffix(b"\x1a")


def _read_within_limits(file: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        content.write(chunk)
        require_bytes(content.tell(), f"Going on beyond the first {content.tell() / 1e9:.1f} GB")
    return content.getvalue()


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF8, codecs.BOM_LE, codecs.BOM_BE, codecs.BOM_UTF32_BE)):
        return json.detect_encoding(data)
    # Without a mark, UTF-16 shows in the zero half of each digit, delimiter and Latin letter.
    even, odd = data[:2000:2], data[1:2000:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 3 + 4 * other.count(0):
            return encoding
    return None


def _recoded(data: bytes, encoding: str) -> bytes:
    try:
        data = data.decode(encoding).encode()
    except UnicodeError as error:
        raise InputError(
            f"The text is not valid {encoding} ({getattr(error, 'reason', error)}). "
            "Save it as UTF-8, or name its encoding with --encoding."
        ) from error
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"Unknown encoding {encoding!r}. Examples are utf-8, cp1252 and shift_jis."
        ) from error
    require_bytes(len(data))
    return data


def _legacy_recoded(data: bytes) -> bytes:
    """A code page cannot be told from its bytes, but a wrong guess changes only names."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        # Byte by byte, since a file that was edited on two systems may be partly UTF-8.
        data = data.decode(errors="surrogateescape").translate(_WINDOWS_1252).encode()
        require_bytes(len(data))
        warn(
            f"Line {line:,} is not UTF-8, so its bytes were read as Windows-1252. If names look "
            "wrong, pass --encoding."
        )
    return data
