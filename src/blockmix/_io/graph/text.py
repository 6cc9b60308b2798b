"""The text of a model or evidence file, and the numbers in it."""

import json
import re
from contextlib import suppress

import numpy as np

from blockmix._io.source import PathLike, load
from blockmix._listed.chain.names import quoted
from blockmix._runtime.arrays import Floats
from blockmix._runtime.checks import require_memory
from blockmix._runtime.errors import InputError, warn
from blockmix._targets.graph.model.networks import table_of

_BYTES_PER_CHARACTER = 12
_FAR_EXPONENT = re.compile(r"-0*[1-9]\d\d")
_DECLARED_ENCODING = re.compile(rb"""\s*+<\?xml[^>]{0,100}encoding=["']([\w-]{1,40})""")
_NONZERO = re.compile(r"[^eE]*[1-9]")


class NumberError(ValueError):
    """A word that is no number, at `offset` in the text that was parsed."""

    def __init__(self, problem: str, offset: int) -> None:
        super().__init__(problem)
        self.offset = offset


def read_text(path: PathLike) -> str:
    """The content of a file, perhaps compressed, with every line ending in a line feed."""
    data = load(path)
    require_memory(_BYTES_PER_CHARACTER * len(data), "Reading the file", "Use a larger machine.")
    encoding = json.detect_encoding(data)  # By a byte-order mark, or by where the zero bytes are.
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8") or b"\0" in data:
            raise InputError("This is not text, or is damaged. Save it as UTF-8.") from error
        text = _legacy_text(data.removeprefix("\ufeff".encode()))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def _legacy_text(data: bytes) -> str:
    if declared := _DECLARED_ENCODING.match(data):
        with suppress(LookupError, ValueError):
            text = data.decode(declared[1].decode())
            text.encode()  # Some of Python's codecs can give halves of characters.
            return text
    warn("The file is not UTF-8, so it was read as Windows-1252. Check the names in it.")
    return data.decode("cp1252", errors="replace")


def at_line(text: str, offset: int, problem: str) -> InputError:
    """A refusal that begins with the line in which `offset` lies."""
    line = text.count("\n", 0, offset) + 1
    return InputError(f"Line {line:,}: {problem}")


def parse_numbers(text: str) -> list[float]:
    """The numbers between white space. None that is not zero is read as zero."""
    try:
        values = list(map(float, text.split()))
        if "_" not in text and not ("-" in text and _FAR_EXPONENT.search(text)):
            return values
    except ValueError:
        pass
    return [_number(word) for word in re.finditer(r"\S+", text)]


def table_entries(text: str, child: str) -> Floats:
    """The numbers in the text of a child's table."""
    try:
        return np.array(parse_numbers(text))
    except NumberError as error:
        raise InputError(f"{table_of(child)}: {error}") from None


def _number(word: re.Match[str]) -> float:
    try:
        value = float(word[0].replace("_", "?"))  # Python would read 1_0 as 10.
    except ValueError:
        hint = " Use decimal points, and spaces between numbers." if "," in word[0] else ""
        raise NumberError(f"{quoted(word[0])} is not a number.{hint}", word.start()) from None
    if value == 0 and _NONZERO.match(word[0]):
        raise NumberError(
            f"{quoted(word[0])} is too small for double precision. Rescale its table, or write 0.",
            word.start(),
        )
    return value
