"""The source that can end up in a compiled function.

Numba notices an edit only in the function's own file, but it compiles callees and constants from
other files into it too.
"""

import functools
import re
import sys
from collections.abc import Iterable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path

_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_IMPORT = re.compile(rb"^(?:from (\S+) )?import (\([^)]*|.*)", re.MULTILINE)


def with_imports(sources: Iterable[bytes]) -> list[bytes]:
    """These, and the source of all that they import, however indirectly."""
    found = list(dict.fromkeys(sources))
    for source in found:
        found += [other for other in _imported_by(source) if other not in found]
    return found


def source_of(module: str, file: str | None = None) -> bytes:
    """Nothing for a library, or for code that is in no file."""
    if module in _OURS or module.partition(".")[0] in _LIBRARIES:
        return _OURS.get(module, b"")
    path = Path(file or getattr(sys.modules.get(module), "__file__", None) or "")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _imported_by(source: bytes) -> list[bytes]:
    modules = []
    for package, names in _IMPORT.findall(source):
        modules += [package, *(package + b"." + name for name in re.findall(rb"[\w.]+", names))]
    return list(dict.fromkeys(source_of(module.decode().lstrip(".")) for module in modules))


def _read(folder: Traversable, package: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.name.endswith(".py") and entry.is_file():
            yield f"{package}.{entry.name[:-3]}".removesuffix(".__init__"), entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _read(entry, f"{package}.{entry.name}")


# Read on import, so that a later edit is not taken for the source of the code that is running.
_OURS = dict(_read(resources.files("blockmix"), "blockmix"))
