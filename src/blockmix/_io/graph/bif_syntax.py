"""The blocks of a BIF file, and the lists of names in them.

One grammar covers bnlearn's dialect and that of JavaBayes, which adds quotes, comments and
properties, and may leave out commas and the bar after the child.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from blockmix._io.graph.text import at_line
from blockmix._listed.chain.names import quoted
from blockmix._runtime.errors import warn

_QUOTED = r'"[^"\n]*+"'
_COMMENT = r"//[^\n]*+|/\*.*?(?:\*/|\Z)"
_PROPERTY = r'property(?<![^\s{};]property)(?=[\s"])(?!\s*+[,{})|])(?:"[^"]*+"|[^;])*+;?'
_ASIDES = re.compile(f"{_QUOTED}|{_COMMENT}|{_PROPERTY}", re.DOTALL)
_PLAIN = rf'(?:[^{{}}"]++|{_QUOTED})*+'
_KEYWORD = r"(network|variable|probability)\b"
_BLOCK = re.compile(
    rf"{_KEYWORD}({_PLAIN})\{{({_PLAIN}(?:\{{{_PLAIN}\}}{_PLAIN})?)\}}", re.IGNORECASE
)
_GAP = re.compile(r"[\s;]*+")
_STRAY = re.compile(rf"(?:(?![ \t]*+{_KEYWORD})[^{{}}\n]*+\n)++", re.IGNORECASE)
_INTERVAL_OR_WORD = re.compile(r"[][(][^][(),]*+,[^][(),]*+[][)]|[^\s,]++")
_NAME = re.compile(r'"([^"]*)"|([^\s,|"]+)')

OPENING = re.compile(rf"(?:\s|{_COMMENT})*+{_KEYWORD}", re.DOTALL | re.IGNORECASE)
TYPE = re.compile(
    rf"\s*+type\s++discrete\s*+\[\s*+([0-9]{{1,18}})\s*+\]\s*+\{{({_PLAIN})\}}[\s;]*+", re.I
)
# A row's label ends at the bracket before its numbers, and its states may hold semicolons.
_LABEL = rf'\((?:[^)"\n]++|{_QUOTED}|\)(?!\s*+[-+.\w]))*+'
# Empty at the end of a body.
STATEMENT = re.compile(rf'[\s;]*+((?:{_LABEL})?+(?:[^;"]++|{_QUOTED})*+)')


class Block(NamedTuple):
    """``keyword head { body }``, with the offsets of the keyword and of the body."""

    keyword: str
    head: str
    body: str
    start: int
    body_start: int


def without_asides(text: str) -> str:
    """Remove comments and properties, but not their line breaks."""
    if not any(mark in text for mark in ("//", "/*", "property")):
        return text
    return _ASIDES.sub(lambda m: m[0] if m[0][0] == '"' else " " + "\n" * m[0].count("\n"), text)


def blocks(text: str) -> Iterator[Block]:
    """Each block of a text that has no comments or properties."""
    at, skipped = 0, []
    while (gap := _GAP.match(text, at)) and (at := gap.end()) < len(text):
        block = _BLOCK.match(text, at)
        if block is None and (stray := _STRAY.match(text, at)):
            skipped.append(at)
            at = stray.end()
            continue
        if block is None:
            raise at_line(text, at, _problem(text[at:]))
        yield Block(block[1].lower(), block[2].strip(), block[3], at, block.start(3))
        at = block.end()
    if skipped:
        words = quoted(text[skipped[0] :][:100].partition("\n")[0].strip())
        more = f", as was other text in {len(skipped) - 1:,} more places" * (len(skipped) > 1)
        warn(str(at_line(text, skipped[0], f"{words} is in no block, and was skipped{more}.")))


def names_in(text: str, fits: Callable[[list[str]], bool]) -> list[str]:
    """A list of names. Spaces part them, unless only another reading `fits`.

    The others part them by commas alone, or keep intervals such as (0,5] whole.
    """
    if '"' in text:
        return [inside or bare for inside, bare in _NAME.findall(text)]
    words = text.replace(",", " ").split()
    if fits(words):
        return words
    phrases = [phrase.strip() for phrase in text.split(",")]
    readings = phrases, _INTERVAL_OR_WORD.findall(text)
    return next((names for names in readings if all(names) and fits(names)), words)


def _problem(rest: str) -> str:
    opening = quoted(rest[:100].partition("\n")[0].strip())
    if "}" not in rest or rest.count("{") == rest.count("}") + 1 == 2:
        return f"The file is truncated: it ends inside {opening}. Copy it again."
    if re.match(_KEYWORD, rest, re.IGNORECASE):
        return f"The block {opening} is not closed. Check its braces and quotes."
    return f"Expected a network, variable or probability block, not {opening}."
